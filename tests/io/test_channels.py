import shutil
import subprocess

import numpy as np
import pytest

from tests.io.making import encoded, heard, muxed, spans, tone
from wfst_asr import InputError
from wfst_asr.io.audio import count_channels, read_audio


@pytest.fixture(scope="module")
def voices(examples):
    return [read_audio(examples / f"{name}.flac")[:48000] for name in ("weather", "light")]


@pytest.mark.parametrize("format", ["wav", "flac", "lame", "m4a", "webm"])
def test_one_channel_of_a_file(format):
    data = encoded(np.column_stack([tone(400), tone(1000)]), format)
    assert [list(spans(heard(data, channel))) for channel in (1, 2)] == [[400], [1000]]
    for channel, cause in ((3, "has 2 channels"), (0, "count from 1"), ("each", "are numbers")):
        with pytest.raises(InputError, match=cause):
            heard(data, channel)


@pytest.mark.parametrize("format", ["m4a", "mka", "ogg", "ts"])
def test_channels_count_on_through_the_tracks(format, tmp_path, caplog):
    tracks = [[(0, np.column_stack([tone(400)] * 2))], [(0, tone(1000))]]
    (path := tmp_path / "tracks").write_bytes(muxed(tracks, format))
    assert count_channels(path) == 3
    assert [list(spans(read_audio(path, channel=n))) for n in (1, 2, 3)] == [[400], [400], [1000]]
    assert not caplog.text
    assert list(spans(read_audio(path))) == [400]
    assert "2 audio tracks" in caplog.text and "channels 1 to 2 of 3" in caplog.text


@pytest.mark.parametrize("format", ["mp4", "mkv"])
def test_the_default_track_is_heard(format, tmp_path, caplog):
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg marks the track")
    tracks = [[(0, tone(hertz))] for hertz in (400, 600, 1000)]
    (tmp_path / "in").write_bytes(muxed(tracks, "m4a"))
    marks = ["-disposition:a:0", "0", "-disposition:a:1", "default", "-disposition:a:2", "0"]
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-i",
        "in",
        "-map",
        "0",
        "-c",
        "copy",
        *marks,
        f"a.{format}",
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    path = tmp_path / f"a.{format}"
    assert list(spans(read_audio(path))) == list(spans(read_audio(path, channel="mix"))) == [600]
    assert "channel 2 of 3" in caplog.text
    assert list(spans(read_audio(path, channel=1))) == [400]


def test_a_mono_part_of_a_joined_file_keeps_its_time_on_other_channels():
    data = encoded(tone(400), "wav") + encoded(np.column_stack([tone(600), tone(1000)]), "wav")
    assert spans(heard(data, 2)) == {1000: (1, 2)}


def test_a_dead_channel_with_an_offset_does_not_displace_quiet_speech(voices):
    speech = voices[0] / 20
    mixed = heard(encoded(np.column_stack([np.full(48000, 0.3), speech]), "wav"))
    np.testing.assert_allclose(mixed, speech, atol=1e-4)
