import numpy as np
import soundfile

from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.tools.validate import validate


def test_the_examples_are_clean(examples):
    report = validate(examples, examples.parent / "lexicon/mandarin-small.txt")
    [warning] = report.warnings  # Eight sentences cannot have all the phones.
    assert not report.errors and "no transcript has these phones" in warning.message
    assert "corpus: 8 utterances, 8 speakers" in report.summary


def test_all_problems_come_at_once(tmp_path):
    tone = np.sin(np.arange(16000) / 20)
    audio = {"ok": tone / 2, "short": tone[:800], "mute": 0 * tone, "loud": np.sign(tone)}
    for name, samples in audio.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, 16000)
    listed = "".join(f"{name} {name}.wav\n" for name in [*audio, "gone"])
    (tmp_path / "wav.scp").write_text(listed + "piped sox a.wav - |\n")
    (tmp_path / "text").write_text("ok 你好龘\nshort 你好\nmute 你好\ngone 你好\n")
    (tmp_path / "lexicon").write_text("你好 n i3 h ao3\n空\n猫 m ao1\n")
    (tmp_path / "lm").write_text("not a model")
    report = validate(tmp_path, tmp_path / "lexicon", tmp_path / "lm", ["n", "i3", "h", "ao3"])
    expected = [
        "lexicon:2: 空 has no pronunciation",
        "lexicon:3: 猫 has phones that the model lacks: m, ao1",
        "lm: is not an ARPA model",
        "wav.scp:6: piped is a shell pipeline",
        "龘 is not in the lexicon",
        "short lasts 0.05 s, too short for the 4 phones",
        "mute is completely silent",
        "gone.wav: cannot be read",
        "no transcript: loud",
        "loud is clipped",
    ]
    assert len(report.warnings) == 2
    for problem, cause in zip(report.errors + report.warnings, expected, strict=True):
        assert cause in str(problem)


def test_an_lm_that_misses_the_lexicon_is_explained(tmp_path):
    (tmp_path / "lexicon").write_text("YES a\nNO b\n学校 c\n开会 d\n")
    write_lm(train_lm([["yes", "no"]], 2), tmp_path / "lm")
    report = validate(lexicon=tmp_path / "lexicon", lm=tmp_path / "lm")
    assert not report.errors and not report.warnings
    write_lm(train_lm([["學校", "開會"]], 2), tmp_path / "lm")
    (error,) = validate(lexicon=tmp_path / "lexicon", lm=tmp_path / "lm").errors
    assert "traditional" in error.message and "學校" in error.message


def test_every_faulty_line_of_an_lm_is_listed(tmp_path):
    lines = ["\\data\\", "ngram 1=4", "ngram 2=2", "\\1-grams:", "-1 a", "x b", "-1 </s>", "2 c"]
    (tmp_path / "lm").write_text("\n".join([*lines, "\\2-grams:", "-1 a", "-1 a a", "\\end\\"]))
    report = validate(lm=tmp_path / "lm")
    assert [error.line for error in report.errors] == [6, 8, 10]
    assert report.summary == ["language model: order 2, 1 words"]
