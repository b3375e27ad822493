"""Long recordings and streams, with the bundled model and a list of the examples' sentences."""

import io
import json
import sys
from dataclasses import replace

import av
import numpy as np
import pytest
import soxr
from threadpoolctl import threadpool_info, threadpool_limits

from scripts.benchmarks.sounds import RATE, sound
from tests import toy
from wfst_asr import Endpointing, InputError, Recognizer
from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.acoustic.live import LiveScores
from wfst_asr.cli.main import main
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.running import RunningFeatures
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.models.archive import Model
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.search.decoder import Decoder

SAID = {"light": "请打开客厅的灯", "weather": "今天北京的天气非常好"}
TEXTS = list(SAID.values())
ONSET = 65  # the frame in which the waveform of the second clip first exceeds 0.02


@pytest.fixture(scope="module")
def phrases(tmp_path_factory):
    path = tmp_path_factory.mktemp("grammar") / "phrases.txt"
    path.write_text("\n".join([*TEXTS, "关闭空调"]), "utf-8")
    return path


@pytest.fixture(scope="module")
def recognizer(phrases):
    return Recognizer.load(grammar=phrases)


@pytest.fixture(scope="module")
def clips(examples):
    return [read_audio(examples / f"{name}.flac") for name in SAID]


def placed(clips, starts, seconds):
    samples = sound("pink noise", seconds, level=3e-4)
    for clip, start in zip(clips, starts, strict=True):
        samples[start * RATE :][: len(clip)] += clip
    return samples


def streamed(recognizer, samples, size=4000, endpointing=None):
    stream = recognizer.stream(endpointing)
    chunks = (samples[at : at + size] for at in range(0, len(samples), size))
    return [update for chunk in chunks for update in stream.feed(chunk)] + stream.finish()


def finals(updates):
    return [update.text for update in updates if update.final]


def test_word_times_run_on_across_cuts(recognizer, clips):
    samples = placed(clips, [3, 50], 65)
    samples[15 * RATE : 40 * RATE] += sound("band", 25)
    result = recognizer.transcribe(samples)
    assert (result.text, result.duration) == ("".join(TEXTS), pytest.approx(65))
    alone = [
        word.end + 100 * start
        for clip, start in zip(clips, [3, 50], strict=True)
        for word in recognizer.transcribe(clip).words
    ]
    assert [word.end for word in result.words] == pytest.approx(alone, abs=20)
    assert all(w.phones[0].start == w.start and 0 < w.confidence < 1 for w in result.words)
    assert recognizer.transcribe(samples, jobs=2) == result


@pytest.mark.parametrize("kind", ["silence", "gusts", "chords"])
def test_no_words_are_invented(recognizer, kind):
    assert recognizer.transcribe(sound(kind, 5)).words == ()
    assert streamed(recognizer, sound(kind, 5)) == []


def test_a_video_is_transcribed(clips, phrases, tmp_path, capsys):
    with av.open(tmp_path / "talk.mp4", "w") as file:
        video = file.add_stream("mpeg4", rate=1, width=16, height=16)
        audio = file.add_stream("aac", rate=RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(placed(clips, [1, 30], 35)[None], "flt", "mono")
        frame.sample_rate = RATE
        picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
        file.mux([*video.encode(picture), *video.encode(), *audio.encode(frame), *audio.encode()])
    with pytest.raises(SystemExit, match="0"):
        main(["transcribe", str(tmp_path / "talk.mp4"), "--grammar", str(phrases)])
    assert capsys.readouterr().out == "".join(TEXTS) + "\n"


def test_a_stream_gives_partials_then_finals_for_any_chunk_size(recognizer, clips):
    samples = placed(clips, [1, 9], 13)
    updates = streamed(recognizer, samples)
    assert finals(updates) == TEXTS
    first, second = (update for update in updates if update.final)
    assert first.time < 1 + len(clips[0]) / RATE + 2
    assert second.final.words[0].start == pytest.approx(900 + ONSET, abs=20)
    assert any(not u.final and u.time < first.time and u.text.startswith("请") for u in updates)
    for size in (137, len(samples)):
        assert streamed(recognizer, samples, size) == updates


def waits(updates):
    return [update.time - update.final.words[-1].end / 100 for update in updates if update.final]


def test_a_sentence_that_cannot_go_on_ends_sooner(recognizer, clips):
    samples, patient = placed(clips[:1], [0], 6), Endpointing(silence=1)
    [closed] = waits(streamed(recognizer, samples, endpointing=patient))
    longer = recognizer.with_grammar([TEXTS[0], TEXTS[0] + "和空调"])
    [opened] = waits(streamed(longer, samples, endpointing=patient))
    assert 0.4 < closed < 0.7 and 1 < opened < 1.3


def test_a_very_quiet_stream_is_heard(recognizer, clips):
    assert finals(streamed(recognizer, placed(clips, [1, 6], 10) / 1000)) == TEXTS


def test_an_utterance_with_no_endpoint_is_cut(recognizer, clips):
    samples = placed(clips, [0, 4], 8)
    updates = streamed(recognizer, samples, endpointing=Endpointing(silence=10, longest=5))
    assert finals(updates)[0] == TEXTS[0]
    assert next(update.time for update in updates if update.final) == pytest.approx(5, abs=0.25)


@pytest.mark.parametrize("own", [True, False])
def test_live_scores_equal_those_of_the_whole(recognizer, clips, own):
    model = recognizer.model.acoustic
    if not own:
        config = FeatureConfig("fbank", deltas=0)
        model = replace(model, features=config, scorer=toy.network(config.dim), subsampling=3)
    running, chunks = RunningFeatures(model.features), np.array_split(clips[1], 23)
    features = np.vstack([running.feed(chunk) for chunk in chunks])
    scorer = model.scorer.networks[0] if isinstance(model.scorer, Ensemble) else model.scorer
    whole, live = scorer.score(features), LiveScores(model)
    rows = np.vstack([live.feed(chunk) for chunk in chunks])
    assert 0 <= (len(whole) - len(rows)) * model.subsampling <= 60
    np.testing.assert_allclose(rows, whole[: len(rows)], rtol=1e-4, atol=1e-3)


def test_live_scores_wait_for_under_400_ms_of_audio(recognizer, clips):
    live, rows, waits = LiveScores(recognizer.model.acoustic), 0, []
    for end in range(80, 24000, 80):
        if new := len(live.feed(clips[1][end - 80 : end])):
            middle_frame_ends = (3 * rows + 1) * 160 + 400
            waits.append((end - middle_frame_ends) / RATE)
            rows += new
    assert len(waits) > 30 and max(waits) < 0.4


def run_stream(monkeypatch, data, *options):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    with pytest.raises(SystemExit) as stop:
        main(["stream", *map(str, options)])
    return stop.value.code


def test_raw_samples_on_standard_input(clips, phrases, monkeypatch, capsys):
    samples = soxr.resample(placed(clips, [0, 5], 9), RATE, 44100)
    data = (samples * 30000).astype("<i2").tobytes() + b"\0"
    options = ("--grammar", phrases, "--rate", 44100, "--format", "json")
    assert run_stream(monkeypatch, data, *options) == 0
    out, err = capsys.readouterr()
    records = [json.loads(line) for line in out.splitlines()]
    assert [record["text"] for record in records if record["final"]] == TEXTS
    assert not records[0]["final"]
    assert 100 * records[-1]["words"][0]["start"] == pytest.approx(500 + ONSET, abs=20)
    assert "middle of a sample" in err


def test_an_audio_file_on_standard_input_is_refused(examples, phrases, monkeypatch, capsys):
    data = (examples / "light.flac").read_bytes()
    assert run_stream(monkeypatch, data, "--grammar", phrases) == 2
    assert "not raw samples" in capsys.readouterr().err


def blas_threads():
    return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.mark.parametrize("recognise", [Recognizer.transcribe, streamed])
def test_blas_has_one_thread_only_while_recognising(recognizer, clips, monkeypatch, recognise):
    seen, advance = set(), Decoder.advance

    def watched(*arguments):
        seen.add(blas_threads())
        return advance(*arguments)

    monkeypatch.setattr(Decoder, "advance", watched)
    with threadpool_limits(2):
        recognise(recognizer, clips[0])
        assert (seen, blas_threads()) == ({1}, 2)


def test_blas_gets_its_threads_back_when_the_last_caller_leaves():
    with threadpool_limits(2):
        with one_blas_thread:
            with pytest.raises(InputError), one_blas_thread:
                raise InputError("bad audio")
            assert blas_threads() == 1
        assert blas_threads() == 2


def test_misuse_is_refused(recognizer, examples):
    flac = (examples / "light.flac").read_bytes()
    stream = recognizer.stream()
    for samples in (np.zeros(9, np.int32), np.zeros((9, 2)), np.array([np.nan]), flac, "a"):
        with pytest.raises(InputError, match="samples"):
            stream.feed(samples)
    assert stream.finish() == []
    with pytest.raises(InputError, match="finished"):
        stream.feed(np.zeros(9))
    with pytest.raises(InputError, match="at most 120 s"):
        recognizer.lattice(np.zeros(121 * RATE))


def test_the_calibration_is_stored_with_the_model(recognizer, tmp_path):
    settings = replace(recognizer.model.settings, calibration=Calibration(0.5, -1, 0.3, 0.2, 0.1))
    recognizer.model.with_settings(settings).save(tmp_path / "model.zip")
    assert Model.load(tmp_path / "model.zip").settings == settings


def test_a_stored_graph_of_the_models_own_lm_keeps_the_rescoring_lms(clips, tmp_path):
    recognizer = Recognizer.load()
    recognizer.first_pass.graph.save(tmp_path / "graph")
    stored = Recognizer.load(graph=tmp_path / "graph")
    assert {"ngram", "neural"} <= {member.name for member in stored.second_pass.members}
    assert stored.transcribe(clips[0]) == recognizer.transcribe(clips[0])
