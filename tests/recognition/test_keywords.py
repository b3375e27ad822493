"""Spotting with the bundled model, on the example clips."""

import numpy as np
import pytest
import soxr

from scripts.benchmarks.sounds import RATE, sound
from wfst_asr import InputError, Recognizer
from wfst_asr.io.audio import read_audio
from wfst_asr.models.archive import Model
from wfst_asr.recognition.keywords import Spotter
from wfst_asr.recognition.keywords.listing import read_keywords

KEYWORDS = ["北京的天气", "天气非常好", "客厅的灯", "卧室的灯", "下午3点", "小智同学"]


@pytest.fixture(scope="module")
def model():
    return Model.load()


@pytest.fixture(scope="module")
def spotter(model):
    return Spotter(model, KEYWORDS)


@pytest.fixture(scope="module")
def clip(examples):
    return lambda name: read_audio(examples / f"{name}.flac")


def heard(hits):
    return [hit.keyword for hit in hits]


def streamed(spotter, samples, size, rate=None):
    stream = spotter.stream(rate=rate)
    chunks = (samples[i : i + size] for i in range(0, len(samples), size))
    timed = [(hit, stream.time) for chunk in chunks for hit in stream.feed(chunk)]
    return timed + [(hit, stream.time) for hit in stream.finish()]


def test_hits_are_as_typed_and_at_the_times_of_the_transcript(model, spotter, clip):
    assert heard(spotter.spot(clip("meeting"))) == ["下午3点"]
    first, second = spotter.spot(clip("weather"))
    assert heard([first, second]) == KEYWORDS[:2] and 0.5 <= first.confidence <= 1
    words = {word.text: word for word in Recognizer(model).transcribe(clip("weather")).words}
    assert first[1:3] == pytest.approx(
        (words["北京"].start / 100, words["天气"].end / 100), abs=0.07
    )


def test_each_occurrence_in_a_long_recording_is_reported_once(spotter, clip):
    light = clip("light")
    recording = sound("pink noise", 40, level=0.001)
    for second in (1, 4, 35):
        recording[second * RATE : second * RATE + len(light)] += light
    (alone,), hits = spotter.spot(light), spotter.spot(recording, jobs=2)
    assert heard(hits) == ["客厅的灯"] * 3
    assert [hit.start - alone.start for hit in hits] == pytest.approx([1, 4, 35], abs=0.07)


def test_a_phrase_outside_the_vocabulary_is_found_by_its_sound(model, clip):
    assert heard(Spotter(model, ["北鲸的添汽"]).spot(clip("weather"))) == ["北鲸的添汽"]


def test_of_rivals_only_the_likelier_is_reported(model, clip):
    rivals = ["我想买一本", "我想卖一本"]
    spotter = Spotter(model, rivals, threshold=0.05)
    assert [heard(spotter.spot(clip(name))) for name in ("buy", "sell")] == [rivals[:1], rivals[1:]]
    assert len(Spotter(model, rivals, threshold=0.05, rivalry=False).spot(clip("buy"))) == 2


@pytest.mark.parametrize(
    ("name", "said", "near"),
    [
        ("weather", "北京的天气", ["北京的天空", "南京的天气", "天气非常差"]),
        ("light", "打开客厅的灯", ["打开客厅的门", "打开客房的灯", "打开客厅大台灯"]),
    ],
)
def test_every_syllable_must_be_there(model, clip, name, said, near):
    spotter = Spotter(model, [said, *near], rivalry=False)
    assert heard(spotter.spot(clip(name))) == [said]
    assert heard(hit for hit, _ in streamed(spotter, clip(name), 1600)) == [said]


def test_a_stream_hears_what_spot_does(model, data):
    if not (path := data.parent / "faults" / "wake.opus").exists():
        pytest.skip("no folder of faults")
    spotter, samples = Spotter(model, ["你好世界"]), read_audio(path)
    assert len(spotter.spot(samples)) == len(streamed(spotter, samples, 1600)) == 1
    assert len(streamed(spotter, np.tile(samples, 10), 1600)) == 10


def test_a_wake_word_comes_once_and_soon_whatever_the_chunks(spotter, clip):
    once = np.pad(clip("light"), (2 * RATE, 0))
    (true,), samples = spotter.spot(once), np.concatenate([once, once])
    timed = streamed(spotter, samples, 320)
    assert heard(hit for hit, _ in timed) == ["客厅的灯"] * 2
    for (hit, time), offset in zip(timed, (0, len(once) / RATE), strict=True):
        assert hit.start == pytest.approx(true.start + offset, abs=0.1)
        assert hit.end < time <= true.end + offset + 0.5
    assert [hit for hit, _ in streamed(spotter, samples, 7777)] == [hit for hit, _ in timed]


def test_a_wake_word_at_the_very_end_of_quiet_16_bit_audio_is_heard(spotter, clip):
    (true,) = spotter.spot(clip("light"))
    cut = soxr.resample(clip("light")[: round(true.end * RATE)], RATE, 44100)
    ((hit, time),) = streamed(spotter, (cut * 3000).astype("<i2").tobytes(), 1001, rate=44100)
    assert hit.keyword == true.keyword and hit.end <= round(time, 2)


@pytest.mark.parametrize("seconds", [0, 0.01, 3])
def test_silence_and_noise_give_nothing(spotter, seconds):
    size = int(seconds * RATE)
    for samples in (np.zeros(size, np.float32), sound("pink noise", 3)[:size]):
        assert spotter.spot(samples) == streamed(spotter, samples, 999) == []


def test_a_gmm_listens_too(clip):
    spotter = Spotter.load(["北京的天气", "小智同学"], "gmm")
    assert heard(hit for hit, _ in streamed(spotter, clip("weather"), 1600)) == ["北京的天气"]


def test_a_file_as_people_save_it(model, tmp_path):
    path = tmp_path / "keywords.txt"
    path.write_bytes("# 注释\r\n\r\n　小智同学：0.9\r\n你好，小智\r\n你好，小智\r\n".encode("gbk"))
    read = read_keywords(path, model, 0.3)
    assert [(k.typed, k.threshold) for k in read] == [("小智同学", 0.9), ("你好，小智", 0.3)]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (["# nothing"], "at least one"),
        (["你好", "小智 :2"], "keywords:2: .* between 0 and 1"),
        (["你好", "？！"], "keywords:2: "),
        (["好" * 31], "at most 30"),
        ([f"{n}号" for n in range(5001)], "5,000"),
    ],
)
def test_bad_lists_are_refused(model, keywords, cause):
    with pytest.raises(InputError, match=cause):
        Spotter(model, keywords)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("k è t īng d e d ēng @客厅的灯", "客厅的灯"),
        ("k è t īng d e d ēng :2.0 #0.3 @light_on\r", "light_on"),
        ("kè tīng de dēng @灯 #0.25 :1.5", "灯"),
        ("k è t īng d e d ēng", "k è t īng d e d ēng"),
        ("k e t ing d e d eng @客厅的灯", "客厅的灯"),
        ("客 厅 的 灯 :1.5 #0.35", "客厅的灯"),
        ("客厅的灯 :2.0 @台灯", "台灯"),
    ],
)
def test_sherpas_keywords_are_found_under_their_names(model, clip, line, name):
    lines = ["x iǎo ài t óng x ué @小爱同学", line, "你好问问 :3.0", "▁HE LL O ▁WORLD :1.5 #0.4"]
    spotter = Spotter(model, lines)
    assert [hit.keyword for hit in spotter.spot(clip("light"))] == [name]
    assert spotter.spot(clip("weather")) == []


def test_sherpas_reading_and_threshold_hold_beside_our_own_lines(model):
    lines = ["zh ǎng ān #0.7 @长安", "长安街 :0.9 # ours", "L AY1 T AH1 P :2 @LIGHT_UP"]
    given, own, english = read_keywords(lines, model, 0.5)
    phones = model.acoustic.units.phones
    assert [[phones[id] for id in group] for group in given.readings[0]][0] == ["zh", "ang3"]
    assert [keyword.threshold for keyword in (given, own, english)] == [0.7, 0.9, 0.5]
    assert english.readings == read_keywords(["LIGHT UP"], model, 0.5)[0].readings
