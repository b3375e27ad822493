"""A made-up language of beeps, in a field linguist's spelling."""

import json
from pathlib import Path

import numpy as np
import soundfile

from tests.train import beeps
from wfst_asr import Recognizer
from wfst_asr.corpus.read import read_corpus
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.train import assemble
from wfst_asr.train.data import prepare
from wfst_asr.train.heard import without_garbage
from wfst_asr.train.words import with_ties_broken

QUICK = "--stage tri --passes 5 --gaussians 30 --jobs 1"
SPELLED = {"ab": "fa:ɪv", "ca": "ทำ", "bc": "廣-東"}


def respell(spellings):
    for path in Path().glob("*/u*.txt"):
        path.write_text(" ".join(spellings[word] for word in path.read_text().split()) + ".")


def test_the_users_spelling_holds_in_every_command(run):
    respell(SPELLED)
    lines = (line.split(maxsplit=1) for line in beeps.LEXICON.splitlines())
    Path("lexicon").write_text("".join(f"{SPELLED[word]} {phones}\n" for word, phones in lines))
    assert "errors: 0" in run("validate north --lexicon lexicon --no-audio").out
    said = Path("north/u00.txt").read_text().split()
    Path("north/u00.txt").write_text(" ".join(["廣", *said[1:]]))
    log = run(f"train north --lexicon lexicon --out m {QUICK}").err
    assert "廣 (1)" in log
    assert "left out" not in log
    assert Path("m.work/unknown-words.txt").read_text() == "廣\t1\n"
    model = Model.load("m")
    assert (model.language.name, model.acoustic.units.phones[-1]) == ("other", "spn")

    run("decode test --model m --out decoded --jobs 1")
    report = json.loads(run("score test decoded/text --model m --unit word --json").out)
    words = sum(len(path.read_text().split()) for path in Path("test").glob("*.txt"))
    assert (report["error_rate"], report["reference_length"]) == (0, words)

    run("lm train north --lexicon lexicon --out own.arpa")
    assert all(f"\t{word}\t" in Path("own.arpa").read_text() for word in SPELLED.values())
    assert "0 unknown" in run("lm perplexity own.arpa test").out

    text = Path("test/u00.txt").read_text()
    grammar = Recognizer.load("m", grammar=[text, "ทำทำ 廣-東"], speech_only=False)
    hot = Recognizer.load("m", hotwords=["Fa:ɪv 廣-東"], speech_only=False)
    for recognizer in (grammar, hot):
        assert [w.text for w in recognizer.transcribe("test/u00.wav").words] == text[:-1].split()

    Path("new").write_text("'siks a c\n")
    Path("sentences").write_text("'siks, ทำ fa:ɪv!\n")
    assert run("add-words --model m --words new --sentences sentences --out n").out == "'siks a c\n"

    Path("lexicon").write_text("other a\n")
    assert "does not fit" in run("train north --lexicon lexicon --out o", 2).err


def test_a_model_without_a_garbage_phone_hears_an_unknown_word_in_its_own(run):
    run(f"train north --lexicon lexicon --out m {QUICK}")
    model, lexicon = Model.load("m"), Lexicon.from_text("ab a b\nca c a\n")
    corpus, features = read_corpus("test"), model.acoustic.features
    data = prepare(corpus, lexicon, features, "work", LocalExecutor(1), garbage=True)
    assert "spn" in data.phones
    data = without_garbage(data, model.acoustic, 12)
    expected = [u.text.replace("bc", "<unk> b c") for u in corpus]
    assert [" ".join(item.words) for item in data.items] == expected
    assert data.lexicon.phones == ["a", "b", "c"]


def test_a_tone_language_from_its_spelling(run, monkeypatch):
    """Six words differ in nothing but the pitch of their vowel."""
    monkeypatch.setattr(assemble, "_MIN_TONE_UTTERANCES", 10)
    random, words = np.random.default_rng(0), ["sa", "sà", "sá", "sả", "sã", "sạ"]
    contours = [(150, 150), (120, 100), (150, 230), (200, 110), (100, 170), (230, 220)]
    for part, count in ("speech", 16), ("unseen", 2):
        Path(part).mkdir()
        for number in range(count):
            tones, parts = random.permutation(6), [np.zeros(2400)]
            for tone in tones:
                phase = np.cumsum(np.linspace(*contours[tone], 3200)) * 2 * np.pi / 16000
                vowel = sum(np.sin(k * phase) / k for k in range(1, 9)) / 10
                parts += [random.normal(0, 0.03, 1200), vowel]
            samples = np.concatenate([*parts, np.zeros(2400)])
            samples += random.normal(0, 0.002, len(samples))
            soundfile.write(f"{part}/{number}.wav", samples, 16000)
            Path(f"{part}/{number}.txt").write_text(" ".join(words[tone] for tone in tones))
    run(f"train speech --spelling --out m {QUICK}")
    model = Model.load("m")
    assert model.acoustic.features.pitch
    assert model.lexicon.entries["sạ"][0].phones == ("s", "a6")
    assert model.tone.tones == model.language.tones
    assert model.tone.tones.names == tuple("123456")

    recognizer = Recognizer.load("m", speech_only=False)
    right, *others = recognizer.nbest("unseen/0.wav", 5)
    assert list(right.tokens) == Path("unseen/0.txt").read_text().split()
    assert right.tone_cost < 0
    Path("new").write_text("Sásạ\n")
    assert run("add-words --model m --words new --out n").out == "Sásạ s a3 s a6\n"


def test_of_homophones_that_the_lm_cannot_tell_apart_the_commoner_wins():
    lexicon = Lexicon.from_text("o ow\noh ow\nowe ow\nb iy\n")
    lm = train_lm([["o", "oh", "b", "owe", "owe", "owe"]], order=1)
    entries = with_ties_broken(lexicon, lm, ["o", "oh", "oh", "owe", "b"]).entries
    assert [word for word, (variant,) in entries.items() if variant.probability < 1] == ["o"]
