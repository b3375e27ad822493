"""`tones` on a sung language with six tones in Chao letters, whose diphthongs carry them twice."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from wfst_asr import ToneListener
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import UserScorer
from wfst_asr.acoustic.topology import left_to_right
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.cli import tones as cli
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import analyse
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.tone.sandhi import Syllable
from wfst_asr.train.tones.augment import Clip
from wfst_asr.train.tones.fit import train_on_clips

SHAPES = {"˥": (5, 5), "˧": (3, 3), "˩": (1, 1), "˩˥": (1, 5), "˥˩": (5, 1), "˧˩˧": (4, 1, 4)}
PHONES = ("SIL", "s", *(vowel + tone for vowel in "ai" for tone in SHAPES))
TONES = ToneSet.of(PHONES[1:])
LEXICON = Lexicon.from_text(
    "".join(f"sai{tone} s a{tone} i{tone}\n" for tone in SHAPES) + "pair s a˩ s a˩\nss s\n"
)


def sing(tones, hertz=150):
    """Each syllable is 100 ms of hiss and 300 ms of a buzz."""
    random, pieces = np.random.default_rng(0), []
    for tone in tones:
        levels = np.interp(
            np.linspace(0, 1, 4800), np.linspace(0, 1, len(SHAPES[tone])), SHAPES[tone]
        )
        phase = 2 * np.pi * np.cumsum(hertz * np.exp(0.12 * (levels - 3))) / 16000
        pieces += [random.normal(0, 0.02, 1600), sum(np.sin(k * phase) / 5 / k for k in (1, 2, 3))]
    return np.concatenate(pieces).astype(np.float32)


class Voicing:
    """Scores silence, the hiss and the vowels."""

    def scores(self, sound):
        voiced = sound.pitch.voiced
        return 9.0 * np.column_stack([0 * voiced, ~voiced, voiced])


@pytest.fixture(scope="module")
def listener():
    clips, random = [], np.random.default_rng(0)
    for _ in range(12):
        names = random.permutation(list(SHAPES))
        spans = [(40 * i, 40 * i + 38, (TONES.names.index(n) + 1,)) for i, n in enumerate(names)]
        clips.append(Clip(analyse(sing(names), ANALYSIS), [Syllable(*span) for span in spans]))
    roots = np.array([[-1], [-2], *[[-3]] * 12], np.int32)
    tree = Tree(roots, np.zeros((0, 4), np.int32), np.zeros((0, len(PHONES)), bool))
    units = Units(PHONES, (left_to_right(1),) * len(PHONES), tree)
    acoustic = AcousticModel(FeatureConfig(), units, UserScorer(Voicing()))
    return ToneListener(acoustic, LEXICON, train_on_clips(clips, "hmm", tones=TONES))


def test_all_six_tones_are_heard_and_only_the_wrong_one_is_marked(listener):
    text = "Sai˧˩˧, sai˥ sai˩˥ sai˩ sai˩˥ sai˧."
    said = ["˧˩˧", "˥", "˥˩", "˩", "˩˥", "˧"]
    syllables = listener.check(sing(said, 220), text).syllables
    assert [s.heard for s in syllables] == said
    assert [(s.syllable, s.expected) for s in syllables if s.marked] == [("sai˩˥", "˩˥")]
    assert [s.start for s in syllables] == pytest.approx(0.4 * np.arange(6), abs=0.04)


def test_a_level_tone_alone_is_placed_by_the_sample_of_the_voice(listener):
    for tone in ("˥", "˧", "˩"):
        check = listener.check(sing([tone]), "sai˧", voice=sing(list(SHAPES) * 2))
        assert check.syllables[0].heard == tone


def test_sandhi_follows_the_rules_of_the_model_if_it_has_any(listener, tmp_path):
    (tmp_path / "rules").write_text("˩ ˩ -> ˩˥\n", "utf-8")
    rules = replace(listener.tones, tones=TONES.with_sandhi(tmp_path / "rules"))
    audio, text = sing(["˥", "˩˥", "˩", "˧"]), "sai˥ pair sai˧"
    plain = listener.check(audio, text).syllables[1]
    changed = replace(listener, tones=rules).check(audio, text).syllables[1]
    assert (plain.syllable, plain.accepted, plain.marked) == ("sa˩", ("˩",), True)
    assert (changed.accepted, changed.marked) == (("˩˥",), False)


def test_words_without_tones_are_passed_over_and_unknown_ones_named(listener):
    audio = sing(["˥", "˩"])
    assert [s.word for s in listener.check(audio, "sai˥ ss sai˩").syllables] == ["sai˥", "sai˩"]
    for text, message in [("ss", "no word of the text has a tone"), ("ni3", "not in the lexicon")]:
        with pytest.raises(InputError, match=message):
            listener.check(audio, text)


def test_the_command_prints_the_tones_as_the_lexicon_writes_them(
    listener, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(ToneListener, "load", lambda _: listener)
    soundfile.write(tmp_path / "a.wav", sing(["˥˩", "˩˥"]), 16000)
    for as_json in (False, True):
        cli.command(tmp_path / "a.wav", "sai˥˩ sai˥", as_json=as_json)
    *_, row, listed = capsys.readouterr().out.splitlines()
    assert row.split()[3:5] == ["˥", "˩˥*"]
    assert [s["heard"] for s in json.loads(listed)] == ["˥˩", "˩˥"]
