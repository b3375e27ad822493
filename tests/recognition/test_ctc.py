"""CTC decoding against an enumeration of every frame-by-frame labelling."""

from itertools import groupby, product

import numpy as np
import pytest

from wfst_asr import CtcRecognizer, InputError, Recognizer
from wfst_asr.acoustic import ctc
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.search.decoder import SearchConfig

WORDS = ["a", "b", "aa", "ab", "bba"]
LM = train_lm([WORDS], 1)
UNPRUNED = SearchConfig(beam=1000, lattice_beam=1000, weights=Weights(lm_weight=1))


def peaks(frames, tokens="_ab|"):
    return np.array([[0.0 if token == frame else -15.0 for token in tokens] for frame in frames])


def best_labellings(logs, tokens):
    """The cost of the best labelling that collapses to each string."""
    costs = {}
    for path in product(range(len(tokens)), repeat=len(logs)):
        text = "".join(tokens[i] for i, _ in groupby(path)).replace("_", "")
        costs[text] = min(costs.get(text, np.inf), -logs[range(len(logs)), path].sum())
    return costs


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("tokens", "delimiter"), [("_ab", None), ("ab_", None), ("_ab|", "|")])
def test_lattice_holds_exactly_what_ctc_allows(tokens, delimiter, seed):
    logs = np.log(np.random.default_rng(seed).dirichlet(np.ones(len(tokens)), 5))
    costs, expected = best_labellings(logs, tokens), {}
    for words in (words for n in range(6) for words in product(WORDS, repeat=n)):
        text = (delimiter or "").join(words)
        spellings = [text, text + delimiter] if delimiter and words else [text]
        if found := [costs[spelling] for spelling in spellings if spelling in costs]:
            expected[words] = min(found)
    recognizer = CtcRecognizer(
        tokens, lm=LM, blank=tokens.index("_"), delimiter=delimiter, search=UNPRUNED
    )
    found = {tuple(h.tokens): h.acoustic_cost for h in recognizer.nbest(logs, 1000)}
    assert found == pytest.approx(expected, abs=2e-3)


def test_word_times_leave_out_blanks():
    recognizer = CtcRecognizer({"_": 0, "B": 2, "A": 1, "|": 3}, lm=LM, delimiter="|")
    result = recognizer.transcribe(peaks("___aa_a|____ab") + 7)
    assert [word[:3] for word in result.words] == [("aa", 6, 16), ("ab", 24, 28)]
    assert result.duration == pytest.approx(0.28)
    assert recognizer.transcribe(np.zeros((0, 4))).text == ""


def test_a_grammar_and_a_lexicon_of_pieces(tmp_path):
    (tmp_path / "phrases.txt").write_text("lights on\nlights off\n")
    lexicon = Lexicon.from_text("lights ▁light s\non ▁on\noff ▁of f\n")
    tokens = ["_", "▁light", "s", "▁on", "▁of", "f", "SIL"]
    recognizer = CtcRecognizer(
        tokens, grammar=tmp_path / "phrases.txt", lexicon=lexicon, frame_seconds=0.04, reject=False
    )
    result = recognizer.transcribe(peaks(["SIL", "▁light", "_", "_", "▁of", "f"], tokens))
    assert (result.text, result.words[0].start) == ("lights off", 4)


def test_speech_outside_a_grammar_is_rejected(tmp_path):
    (tmp_path / "phrases.txt").write_text("ab\nba\n")
    strict, forced = (
        CtcRecognizer("_abcd", grammar=tmp_path / "phrases.txt", reject=own)
        for own in (True, False)
    )
    inside, outside = (peaks(said, "_abcd") for said in ("_a_b_", "_c_d_c_"))
    assert strict.transcribe(inside).text == "ab" and forced.transcribe(outside).text
    assert (strict.transcribe(outside).text, strict.transcribe(outside).rejected) == ("", True)


@pytest.mark.parametrize("most", [1, 1000])
def test_a_held_token_is_read_once_however_many_tokens_there_are(monkeypatch, most):
    monkeypatch.setattr(ctc, "MAX_STRICT_TOKENS", most)
    recognizer = CtcRecognizer("_ab|", lm=train_lm([["bba"]] * 9 + [["ba"]], 1))
    assert [recognizer.transcribe(peaks(said)).text for said in ("bba", "b_ba")] == ["ba", "bba"]


def test_a_model_keeps_the_grammar(tmp_path):
    class Network:
        def scores(self, sound):
            return peaks("_ba|_ab|___")

    (tmp_path / "phrases.txt").write_text("ab ba\nba\n")
    face = CtcRecognizer("_ab|", grammar=tmp_path / "phrases.txt", delimiter="|")
    face.to_model().save(tmp_path / "m")
    recognizer = Recognizer.load(tmp_path / "m", scorer=Network(), speech_only=False, reject=False)
    assert recognizer.transcribe(np.zeros(3520, np.float32), 16000).text == "ba"


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (np.zeros((1, 5, 4)), "frames by 4 tokens"),
        (np.full((5, 4), 0.25), "logarithm"),
        (np.full((5, 4), np.nan), "NaN"),
    ],
)
def test_bad_output_is_refused(output, message):
    with pytest.raises(InputError, match=message):
        CtcRecognizer("_ab|", lm=LM).transcribe(output)


@pytest.mark.parametrize(
    ("tokens", "options", "message"),
    [
        ("_xy", {}, "cannot spell"),
        ("_aab", {}, "must differ"),
        ("_ab", {"delimiter": "|"}, "delimiter"),
        ("_ab", {"blank": 3}, "blank"),
        ("_ab", {"frame_seconds": 0.025}, "multiple of 10 ms"),
    ],
)
def test_bad_settings_are_refused(tokens, options, message):
    with pytest.raises(InputError, match=message):
        CtcRecognizer(tokens, lm=LM, **options)
