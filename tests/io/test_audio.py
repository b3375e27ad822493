import os
import tracemalloc

import av
import numpy as np
import pytest
import soundfile
import soxr

from wfst_asr.io.audio.read import read_audio, stream_audio
from wfst_asr.io.errors import InputError


def chirp(rate=16000, seconds=9):
    time = np.arange(int(rate * seconds)) / rate
    return (0.4 * np.sin(2 * np.pi * (200 * time + 20 * time**2))).astype(np.float32)


def snr(samples, reference):
    inner = slice(800, min(len(samples), len(reference)) - 800)
    noise = np.mean((samples[inner] - reference[inner]) ** 2)
    return 10 * np.log10(np.mean(reference[inner] ** 2) / (noise + 1e-20))


def encode(path, container, codec, video=False, options=None):
    with av.open(str(path), "w", format=container, options=options) as output:
        pictures = output.add_stream("mpeg4", rate=1) if video else None
        if codec:
            stream = output.add_stream(codec, rate=48000, layout="stereo")
            frame = av.AudioFrame.from_ndarray(np.stack([chirp(48000)] * 2), "fltp", "stereo")
            frame.sample_rate, frame.pts = 48000, 0
            output.mux(stream.encode(frame) + stream.encode(None))
        if video:
            picture = av.VideoFrame.from_ndarray(np.zeros((480, 640, 3), np.uint8))
            output.mux(pictures.encode(picture) + pictures.encode(None))


@pytest.mark.parametrize(
    ("container", "subtype", "rate", "least_snr"),
    [
        ("WAV", "PCM_16", 8000, 60),
        ("WAV", "PCM_24", 96000, 60),
        ("WAV", "PCM_U8", 11025, 30),
        ("WAV", "FLOAT", 44100, 60),
        ("WAV", "ULAW", 8000, 30),
        ("FLAC", "PCM_16", 22050, 60),
        ("MP3", "MPEG_LAYER_III", 48000, 35),
        ("OGG", "VORBIS", 16000, 25),
        ("OGG", "OPUS", 16000, 20),
    ],
)
def test_formats_and_rates_whatever_the_extension(tmp_path, container, subtype, rate, least_snr):
    path = tmp_path / "录音.raw"
    soundfile.write(path, chirp(rate), rate, subtype, format=container)
    samples = read_audio(path)
    assert samples.dtype == np.float32
    assert len(samples) == 9 * 16000
    assert snr(samples, chirp()) > least_snr
    assert snr(read_audio(path, start=2, end=7), chirp()[32000:112000]) > least_snr


@pytest.mark.parametrize(("container", "video"), [("ipod", False), ("mp4", True)])
def test_m4a_and_video(tmp_path, container, video):
    encode(path := tmp_path / "a.wav", container, "aac", video)
    assert snr(read_audio(path), chirp()) > 20
    part = read_audio(path, start=2, end=7)
    assert len(part) == 80000
    assert snr(part, chirp()[32000:112000]) > 20


def test_mp3_without_a_length_header_is_read_to_its_end(tmp_path):
    encode(path := tmp_path / "a.mp3", "mp3", "mp3", options={"write_xing": "0"})
    assert 9 <= len(read_audio(path)) / 16000 < 9.1


@pytest.mark.parametrize("gains", [(1, 0), (0, 1), (1, 1), (1, -1), (0, 0, 1, 0, 0, 0)])
def test_dead_and_inverted_channels(tmp_path, gains):
    hiss = np.random.default_rng(0).normal(0, 1e-4, (9 * 16000, 1)) * np.equal(gains, 0)
    soundfile.write(path := tmp_path / "a.wav", np.outer(chirp(), gains) + hiss, 16000, "FLOAT")
    np.testing.assert_allclose(read_audio(path), chirp(), atol=1e-6)


def test_a_channel_that_starts_late_is_heard(tmp_path):
    both = np.zeros((9 * 16000, 2))
    both[:80000, 0], both[80000:, 1] = chirp()[:80000], chirp()[80000:]
    soundfile.write(path := tmp_path / "call.wav", both, 16000)
    assert snr(2 * read_audio(path)[80000:], chirp()[80000:]) > 60


def test_float_files_out_of_range(tmp_path, caplog):
    path = tmp_path / "a.wav"
    soundfile.write(path, 32768 * chirp(), 16000, "FLOAT")
    np.testing.assert_allclose(read_audio(path), chirp(), atol=1e-6)
    soundfile.write(path, np.array([0.5, 3, -3, np.nan, np.inf]), 16000, "FLOAT")
    assert read_audio(path).tolist() == [0.5, 1, -1, 0, 0]
    assert "not numbers" in caplog.text


@pytest.mark.parametrize("rate", [16000, 44100])
@pytest.mark.parametrize("scale", [1, 32768])
@pytest.mark.parametrize(("height", "width"), [(65, 1), (-1e30, 1), (5000.5, 300)])
def test_a_click_in_a_float_file_costs_only_its_own_samples(tmp_path, rate, scale, height, width):
    samples = scale * chirp(rate)
    samples[rate : rate + width] = scale * height
    soundfile.write(path := tmp_path / "a.wav", samples, rate, "FLOAT")
    error = np.abs(read_audio(path) - chirp())[100:-100]
    assert error.max() < 0.6 and (error > 0.01).sum() <= width + 40


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "ogg"])
def test_a_cut_off_file_gives_what_is_there(tmp_path, caplog, suffix):
    noisy = chirp() + np.random.default_rng(0).normal(0, 0.01, 9 * 16000)
    soundfile.write(path := tmp_path / f"a.{suffix}", noisy, 16000)
    assert len(read_audio(path)) == 9 * 16000
    assert not caplog.text
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    samples = read_audio(path)
    assert 5 < len(samples) / 16000 < 7
    assert snr(samples, chirp()) > 15
    assert "cut off" in caplog.text


@pytest.mark.parametrize("size", [b"\0\0\0\0", b"\xff\xff\xff\xff"])
def test_a_wav_whose_recorder_never_wrote_the_length(tmp_path, size):
    soundfile.write(path := tmp_path / "a.wav", chirp(), 16000)
    data = path.read_bytes()
    path.write_bytes(data[:4] + size + data[8:40] + size + data[44:])
    samples = read_audio(path)
    assert len(samples) == 9 * 16000
    assert snr(samples, chirp()) > 60


@pytest.mark.parametrize("length", [0, 30])
def test_no_samples_or_very_few(tmp_path, length):
    soundfile.write(path := tmp_path / "a.wav", np.zeros(length), 48000)
    assert len(read_audio(path)) == length // 3


def test_refusals_name_the_file_and_the_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.mp3").write_text("not audio at all\n" * 50)
    encode(tmp_path / "mute.mp4", "mp4", None, video=True)
    soundfile.write(tmp_path / "short.wav", chirp(seconds=1), 16000)
    os.mkfifo(tmp_path / "pipe.wav")
    causes = {
        "pipe.wav": "is a pipe",
        "missing.wav": "cannot be read",
        "empty.wav": "is empty",
        "text.mp3": "is not audio",
        "mute.mp4": "has no audio track",
        "short.wav": "ends at 1.00 s",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            read_audio(tmp_path / name, start=2)


def test_a_playlist_does_not_open_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("other.wav", chirp(), 16000)
    (tmp_path / "list.wav").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="is not audio"):
        read_audio("list.wav")


def test_streaming_is_seamless_and_holds_little(tmp_path):
    long = np.tile(chirp(22050), 20)
    soundfile.write(path := tmp_path / "a.wav", long, 22050, "FLOAT")
    np.testing.assert_allclose(read_audio(path), soxr.resample(long, 22050, 16000), atol=1e-5)
    tracemalloc.start()
    total = sum(len(block) for block in stream_audio(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 180 * 16000
    assert peak < long.nbytes / 5
