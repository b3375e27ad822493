"""What the default recogniser hears, what `tone_beam` does, and what `train --dev` stores."""

import math
from dataclasses import replace
from pathlib import Path

import pytest

from tests.release.observe import CLIP, run
from tests.train import beeps
from wfst_asr import Recognizer
from wfst_asr.corpus.read import read_transcripts
from wfst_asr.models.archive import Model

FILES = Path(__file__).parent / "files"

# Mistakes and all. A line may change only where a better model makes fewer errors in it.
HEARD = {
    "buy": "我想买一本中文书",
    "city": "这座城市有很长的历史",
    "light": "请打开客厅的灯",
    "meeting": "我们明天下午三点在学校开会",
    "sell": "我想买一本中文属",
    "thanks": "谢谢你帮助我解决这个问题",
    "train": "请问去上海的火车几点出发",
    "weather": "今天北京的天气非常好",
}


def test_the_default_recogniser_hears_the_examples_as_before(examples):
    recognizer = Recognizer.load()
    assert {name: recognizer.transcribe(examples / f"{name}.flac").text for name in HEARD} == HEARD


def with_settings(model, tone_beam, **weights):
    rescoring = replace(model.settings.rescoring, **weights)
    return model.with_settings(replace(model.settings, tone_beam=tone_beam, rescoring=rescoring))


def test_tone_beam_keeps_the_paths_that_are_close_after_the_large_lm(tmp_path, monkeypatch):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path))
    model = Model.load(FILES / "version-1.model")

    def totals(tone_beam):
        with_settings(model, tone_beam).save(tmp_path / "model")
        entries = Recognizer.load(tmp_path / "model", speech_only=False).nbest(FILES / CLIP, 99)
        assert all(entry.tone_cost for entry in entries)
        return {tuple(e.tokens): e.total(model.settings.rescoring) for e in entries}

    # The paths differ only in homophones, so their tones cost the same.
    everything = totals(None)
    best = min(everything.values())
    close = {words for words, total in everything.items() if total < best + 0.6}
    assert 1 < len(close) < len(everything)
    assert close <= set(totals(0.6)) < set(everything)
    assert list(totals(0.01)) == list(everything)[:1]
    assert totals(100) == pytest.approx(everything)


def test_tones_cannot_bring_back_a_path_outside_tone_beam(examples):
    model = Model.load().with_parts(neural_lm=None)

    def heard(tone_beam, tone_weight):
        recognizer = Recognizer(with_settings(model, tone_beam, tone_weight=tone_weight))
        return [recognizer.transcribe(examples / f"{name}.flac").text for name in ("light", "sell")]

    assert heard(0.001, 5) == heard(None, 0) != heard(None, 5)


def test_dev_stores_weights_that_put_both_passes_right(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WFST_ASR_CACHE", "cache")
    beeps.write_corpus(Path("train"), 20)
    beeps.write_corpus(Path("dev"), 8, seed=1)
    # "x y" sounds like "ab" and costs 1.2 less, its extra chance of silence included.
    # Only a penalty above that, for each word, puts it right.
    Path("lexicon").write_text(beeps.LEXICON + "x a\ny b\n")
    chances = {"<s>": 1e-99, "</s>": 0.1, "ca": 0.1, "bc": 0.1, "x": 0.3, "y": 0.3}
    chances["ab"] = 0.3 * 0.3 / 2 * math.exp(-1.2)
    lines = "".join(f"{math.log10(chance):.4f} {word}\n" for word, chance in chances.items())
    Path("lm.arpa").write_text(f"\\data\\\nngram 1=7\n\n\\1-grams:\n{lines}\n\\end\\\n")
    said = read_transcripts("dev")

    def right_in_each_pass(options):
        run(f"train train --lexicon lexicon --lm lm.arpa --stage mono --passes 8 {options} --out m")
        run("decode dev --model m --out first")
        recognizer = Recognizer.load("m")
        second = {name: recognizer.transcribe(f"dev/{name}.wav").text for name in said}
        return read_transcripts("first/text") == said, second == said

    assert right_in_each_pass("") == (False, False)
    untuned = Model.load("m").settings
    assert right_in_each_pass("--dev dev") == (True, True)
    tuned = Model.load("m").settings
    assert min(tuned.search.weights.insertion_penalty, tuned.rescoring.insertion_penalty) > 1.2
    assert replace(tuned.search, weights=untuned.search.weights) == untuned.search
