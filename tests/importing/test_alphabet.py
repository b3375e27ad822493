import io
import re

import pytest
import sentencepiece

from tests.conftest import ROOT
from wfst_asr.lexicon.alphabet import Alphabet
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation


def spellings(tokens, word):
    return [" ".join(v.phones) for v in Alphabet(["<blk>", *tokens.split()], 0).spell(word)]


@pytest.mark.parametrize(
    ("tokens", "word", "expected"),
    [
        ("| A B '", "ab’a", ["A B ' A |"]),
        ("| a b -", "A-b", ["a b |", "a | b |"]),
        ("| a b", "abc", []),
        ("| u n k", "<unk>", []),
        ("| v i ệ t", "VIE\u0323\u0302T", ["v i ệ t |"]),
        ("| v i e \u0323 \u0302 t", "việt", ["v i e \u0323 \u0302 t |"]),
        ("▁ a b", "ab", ["a b |"]),
        ("| 你 好 A", "你好a", ["你 好 A"]),
        ("▁你 你 好 ▁a a", "你好", ["你 好"]),
        ("▁你 ▁a a", "你A", ["你 ▁a", "你 a"]),
        ("一 二 十 3", "12", ["十 二", "一 二"]),
        ("一 m p 3", "MP3", ["m p {3}"]),
        ("▁ ▁a 好 <0x80> <0xE4> <0xB8>", "一好", ["<0xE4> <0xB8> <0x80> 好"]),
        ("▁ ▁The ▁the, x", "THE", ["▁The"]),
    ],
)
def test_spellings(tokens, word, expected):
    assert spellings(tokens, word) == expected


@pytest.mark.parametrize("phonetic", [False, True])
def test_every_phone_can_stand_in_a_lexicon(phonetic):
    tokens = ["<blk>", "▁a", "1", "1e5", "#", "#0", "SIL", "sil", "Ａ", "a,b", "<s>", "٣", "\u3000"]
    phones = Alphabet(tokens, 0, phonetic=phonetic).phones[1:]
    lexicon = Lexicon({f"w{i}": [Pronunciation((phone,))] for i, phone in enumerate(phones)})
    assert phones and Lexicon.from_text(lexicon.to_text()).entries == lexicon.entries


@pytest.mark.parametrize("kind", ["unigram", "bpe"])
def test_pieces_are_those_of_sentencepiece(kind):
    """Exactly with its model. From the tokens alone, for nearly all words."""
    text = (ROOT / "LICENSE").read_text().upper()
    lines, model = [" ".join(re.findall("[A-Z]+", line)) for line in text.split("\n")], io.BytesIO()
    options = {"vocab_size": 250, "model_type": kind, "minloglevel": 2, "num_threads": 1}
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines), model_writer=model, **options
    )
    theirs = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())
    tokens = list(map(theirs.id_to_piece, range(theirs.vocab_size())))
    right = {word: tuple(theirs.encode(word, out_type=str)) for word in " ".join(lines).split()}
    right = {word: pieces for word, pieces in right.items() if set(pieces) <= set(tokens)}
    told, guessing = Alphabet(tokens, 0, model.getvalue()), Alphabet(tokens, 0)
    assert all(told.spell(word.lower()) == (Pronunciation(own),) for word, own in right.items())
    found = [Pronunciation(own) in guessing.spell(word) for word, own in right.items()]
    assert sum(found) > 0.98 * len(found) > 300
