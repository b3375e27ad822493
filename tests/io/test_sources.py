"""Arrays, bytes and open files give the samples that the same audio gives from a path."""

import io

import av
import numpy as np
import pytest
import soundfile

from tests.io.making import encoded, tone
from wfst_asr import InputError
from wfst_asr.io.audio import read_audio
from wfst_asr.io.audio.raw import Converter
from wfst_asr.io.audio.sources import audio_blocks

RATE = 44100
PCM = (9000 * np.sin(np.arange(2 * RATE) / 20)).astype("<i2")


class Pipe:
    """It cannot seek, and gives less than it is asked for."""

    def __init__(self, data):
        self._file = io.BytesIO(data)

    def read(self, size):
        return self._file.read(min(size, 4097))


def samples(audio, rate=None):
    return np.concatenate(list(audio_blocks(audio, rate)))


@pytest.fixture(scope="module")
def wav(tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "a.wav"
    soundfile.write(path, PCM, RATE)
    return path


def test_raw_samples_in_any_form(wav):
    data = PCM.tobytes()
    wav.with_suffix(".pcm").write_bytes(data)
    forms = [PCM, PCM.astype(">i2"), PCM / 32768, np.repeat(PCM, 2)[::2], memoryview(PCM), data]
    for audio in (*forms, bytearray(data), Pipe(data), wav.with_suffix(".pcm")):
        np.testing.assert_allclose(samples(audio, RATE), read_audio(wav), atol=1e-6)


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "m4a"])
def test_encoded_files_in_any_form(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "m4a":
        with av.open(path, "w") as file:
            track = file.add_stream("aac", rate=RATE, layout="mono")
            frame = av.AudioFrame.from_ndarray(PCM[None], "s16", "mono")
            frame.sample_rate = RATE
            file.mux([*track.encode(frame), *track.encode()])
    else:
        soundfile.write(path, PCM, RATE)
    data = path.read_bytes()
    behind = io.BytesIO(b"other" + data)
    behind.seek(5)
    with path.open("rb") as file:
        for audio in (data, file, Pipe(data), behind):
            np.testing.assert_array_equal(samples(audio), read_audio(path))
        assert not file.closed
    np.testing.assert_array_equal(samples(data, 8000), read_audio(path))


def test_a_playlist_opens_nothing(wav, monkeypatch):
    monkeypatch.chdir(wav.parent)
    hls = f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{wav}\n#EXT-X-ENDLIST\n"
    for text in ("ffconcat version 1.0\nfile a.wav\n", hls):
        with pytest.raises(InputError, match="not audio"):
            samples(text.encode())


def fed(data, size, rate=None):
    converter = Converter(rate)
    parts = [converter.feed(data[at : at + size]) for at in range(0, len(data), size)]
    return np.concatenate([*parts, converter.finish()])


@pytest.mark.parametrize("size", [7, 20, 45, 1001, 10**6])
def test_chunks_may_be_cut_anywhere_and_a_wav_header_sets_the_rate(wav, size):
    plain = wav.read_bytes()
    tagged = plain[:36] + b"LIST\x83\0\0\0" + bytes(132) + plain[36:]
    for data, rate in ((PCM.tobytes(), RATE), (plain, RATE), (plain, None), (tagged, 8000)):
        np.testing.assert_allclose(fed(data, size, rate), read_audio(wav), atol=1e-6)


@pytest.mark.parametrize("size", [1, 20, 10**6])
def test_other_files_are_refused_however_they_are_cut(size):
    for format in ("flac", "lame", "mp3", "aac", "ts", "m4a", "webm", "opus", "aiff"):
        with pytest.raises(InputError, match="an audio file, not raw samples"):
            fed(encoded(tone(400), format), size)
    with pytest.raises(InputError, match="2 channel"):
        fed(encoded(np.column_stack([tone(400)] * 2), "wav"), size)


def test_samples_that_start_like_a_frame_or_are_very_few_are_kept():
    for data in (b"\xff\xfb" + PCM.tobytes(), b"\xff\xfb\0\0", b"\1\0"):
        np.testing.assert_array_equal(fed(data, 20), np.frombuffer(data, "<i2") / 32768)


def test_mistakes_are_named(wav):
    for audio, rate, message in [
        (PCM.tobytes(), None, "raw samples need a rate"),
        (b"", None, "empty"),
        (PCM, 16, "sample rate"),
        (PCM, "16000", "sample rate"),
        (PCM.astype(np.int32), RATE, "not int32"),
        (io.StringIO("a"), None, "binary mode"),
    ]:
        with pytest.raises(InputError, match=message):
            samples(audio, rate)
