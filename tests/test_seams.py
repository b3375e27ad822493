"""A user's own scorer, rescorers and text steps, and the work that the parts share."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests import toy
from wfst_asr import CtcRecognizer, InputError, Recognizer, Sound
from wfst_asr.acoustic.live import LiveScores
from wfst_asr.cli.main import main
from wfst_asr.features import sound as sound_module
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import compute_features
from wfst_asr.io.audio import read_audio
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.tools.tones.check import ToneListener

WEATHER = "今天北京的天气非常好"


@pytest.fixture(scope="module")
def weather(examples):
    return read_audio(examples / "weather.flac")


@pytest.fixture(scope="module")
def model():
    return Model.load()


def finals(recognizer, samples):
    stream = recognizer.stream()
    updates = stream.feed(samples) + stream.finish()
    return [u.text for u in updates if u.final], [u.text for u in updates if not u.final]


def test_spectra_and_pitch_are_computed_once(model, weather, monkeypatch):
    calls = Counter()
    for name in ("power_spectrum", "track_pitch"):
        real = getattr(sound_module, name)

        def counted(samples, name=name, real=real):
            calls[name] += 1
            return real(samples)

        for module in ("sound", "extract"):
            monkeypatch.setattr(f"wfst_asr.features.{module}.{name}", counted)
    assert Recognizer(model).transcribe(weather).text == WEATHER
    assert calls == {"power_spectrum": 1, "track_pitch": 1}


@pytest.mark.parametrize("config", [FeatureConfig(), FeatureConfig("lpcc", pitch=False)])
def test_a_sound_gives_the_usual_features(weather, config):
    quiet = weather / 300
    np.testing.assert_array_equal(Sound(quiet).features(config), compute_features(quiet, config))


class Wrapped:
    def __init__(self, acoustic):
        self.scores = acoustic.scores


def test_a_users_scorer_serves_files_and_streams(model, weather):
    recognizer = Recognizer.load(scorer=Wrapped(model.acoustic.live))
    assert recognizer.transcribe(weather).text == WEATHER
    texts, partial = finals(recognizer, weather)
    assert texts == [WEATHER] and any(text.startswith("今天") for text in partial)
    with pytest.raises(InputError, match="cannot store"):
        recognizer.model.save("never-written")


class RunningSum:
    """A row is the sum of the frames' first samples, from `before` frames back."""

    step = 2

    def __init__(self, before, declared):
        self.before = before
        if declared:
            self.context = (before, 0)

    def scores(self, sound):
        firsts = sound.samples[::160]
        rows = range(0, len(firsts), self.step)
        return np.array([[firsts[max(t - self.before, 0) : t + 1].sum()] for t in rows])


@pytest.mark.parametrize("declared", [True, False])
def test_a_stream_gives_a_scorer_its_context(model, weather, declared):
    acoustic = model.acoustic.with_scorer(RunningSum(45, declared))
    live = LiveScores(acoustic)
    rows = np.vstack([r for r in map(live.feed, np.array_split(weather, 29)) if len(r)])
    whole = acoustic.scores(Sound(weather))
    assert len(whole) - len(rows) <= (2 if declared else 17)
    np.testing.assert_allclose(rows, whole[: len(rows)], atol=1e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_scores_that_are_no_numbers_are_refused(model, weather, bad):
    scores = model.acoustic.scores(Sound(weather))
    scores[17, 3] = bad

    class Broken:
        def scores(self, sound):
            return scores

    with pytest.raises(InputError, match="NaN"):
        Recognizer.load(scorer=Broken()).transcribe(weather)
    with pytest.raises(InputError, match="NaN"):
        Recognizer(model).first_pass.search(scores)


class Dislikes:
    def __init__(self, text, **attributes):
        self.text = text
        vars(self).update(attributes)

    def costs(self, hypotheses, samples):
        assert isinstance(samples, np.ndarray)
        return [50.0 * ("".join(h.tokens) == self.text) for h in hypotheses]


def test_a_rescorer_of_hypotheses_reranks_the_best(model, examples):
    clip = examples / "buy.flac"
    first, second, *_ = ("".join(h.tokens) for h in Recognizer(model).nbest(clip))
    assert Recognizer(model, rescorers=[Dislikes(first)]).transcribe(clip).text == second
    assert Recognizer(model, rescorers=[Dislikes(first, weight=0)]).transcribe(clip).text == first
    both = [Dislikes(first, weight=0.5), Dislikes(second, name="other")]
    found = {"".join(h.tokens): h for h in Recognizer(model, rescorers=both).nbest(clip, 50)}
    assert (found[first].costs["Dislikes"], found[first].costs["other"]) == (50, 0)
    plain = Recognizer(model).nbest(clip, 1)[0]
    assert found[first].graph_cost == pytest.approx(plain.graph_cost + 25)
    assert found[first].lm_cost == pytest.approx(plain.lm_cost)


@pytest.mark.parametrize(
    ("rescorers", "message"),
    [
        ([object()], "no method"),
        ([Dislikes("a"), Dislikes("b")], "distinct names"),
        ([Dislikes("a", costs=lambda *_: [1.0] * 99)], "one cost for each"),
        ([Dislikes("a", costs=lambda found, _: [np.nan] * len(found))], "finite"),
    ],
)
def test_a_faulty_rescorer_is_named(model, weather, rescorers, message):
    with pytest.raises(InputError, match=message):
        Recognizer(model, rescorers=rescorers).transcribe(weather)


def test_text_steps_follow_files_and_final_results(model, weather):
    def first_word(transcript):
        return replace(transcript, words=transcript.words[:1])

    def marked(transcript):
        return replace(
            transcript, words=tuple(w._replace(text=w.text + "!") for w in transcript.words)
        )

    recognizer = Recognizer(model, text_steps=[first_word, marked])
    assert recognizer.transcribe(weather).text == "今天!"
    assert finals(recognizer, weather)[0] == ["今天!"]


def test_nbest_files_report_each_rescorer(examples, tmp_path):
    def run(*words):
        with pytest.raises(SystemExit) as end:
            main(list(map(str, words)))
        return end.value.code

    def listed(*flags):
        assert run("rescore", tmp_path / "first", "--out", tmp_path / "second", *flags) == 0
        return json.loads((tmp_path / "second" / "nbest.jsonl").read_text())

    (tmp_path / "a.flac").write_bytes((examples / "weather.flac").read_bytes())
    (tmp_path / "a.txt").write_text(WEATHER)
    assert run("decode", tmp_path, "--out", tmp_path / "first") == 0
    one, two = (listed("--nbest", "1", "--weight", f"neural={weight}") for weight in (1, 2))
    assert (one["weights"]["neural"], two["weights"]["neural"]) == (1, 2)
    one, two = one["hypotheses"][0], two["hypotheses"][0]
    assert {"ngram", "neural"} <= set(one["rescorers"]) and one["rescorers"]["neural"]
    assert two["total"] - one["total"] == pytest.approx(one["rescorers"]["neural"], abs=1e-3)
    for wrong in ("nothing=1", "neural", "neural=-1"):
        assert run("rescore", tmp_path / "first", "--out", tmp_path / "x", "--weight", wrong) == 2


def test_a_ctc_model_is_stored_and_used_like_any_other(weather, tmp_path):
    config = FeatureConfig("fbank", deltas=0)
    network = toy.network(config.dim)
    face = CtcRecognizer(
        "_abc|", lm=train_lm([["ab", "c", "ba"]], 1), delimiter="|", frame_seconds=0.03
    )
    face.to_model(network, config).save(tmp_path / "whole")
    face.to_model().save(tmp_path / "bare")
    stored = Model.load(tmp_path / "whole").acoustic.scorer.network  # in 16 bits

    class Network:
        def scores(self, sound):
            return stored.score(sound.features(config))

    expected = face.transcribe(Network().scores(Sound(weather))).text
    assert expected
    for name, scorer in (("whole", None), ("bare", Network())):
        assert Recognizer.load(tmp_path / name, scorer=scorer).transcribe(weather).text == expected
    with pytest.raises(InputError, match="no network"):
        Recognizer.load(tmp_path / "bare").transcribe(weather)


def test_listening_to_tones_holds_blas_to_one_thread(model, weather, monkeypatch):
    seen, real = [], sound_module.power_spectrum

    def watched(samples):
        seen.extend(lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas")
        return real(samples)

    monkeypatch.setattr(sound_module, "power_spectrum", watched)
    with threadpool_limits(2, "blas"):
        ToneListener.of(model).check(weather, WEATHER)
    assert set(seen) == {1}
