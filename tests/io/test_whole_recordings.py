"""No sound is lost or misplaced: joined files, stale headers, the clock and damage."""

import io
import random
import struct

import numpy as np
import pytest

from tests.io.making import FORMATS, encoded, heard, muxed, spans, tone
from wfst_asr import InputError
from wfst_asr.features.pauses import cut_at_pauses
from wfst_asr.io.audio import read_audio
from wfst_asr.io.audio.raw import read_raw
from wfst_asr.io.audio.sources import audio_blocks

LOW, HIGH = tone(400), tone(1000)
ID3V1 = b"TAG" + "会议录音".encode("gbk").ljust(125, b"\0")
LIST = b"LIST\x10\0\0\0INFOINAM\x04\0\0\0abc\0"


@pytest.fixture(scope="module")
def files():
    return {name: (encoded(LOW, name), encoded(HIGH, name)) for name in FORMATS}


def assert_spans(samples, expected, within=0.2):
    assert spans(samples) == {k: pytest.approx(v, abs=within) for k, v in expected.items()}


@pytest.mark.parametrize("format", FORMATS)
def test_joined_files_of_one_format(files, format, tmp_path, caplog):
    low, high = files[format]
    assert_spans(heard(low), {400: (0, 1)})
    (path := tmp_path / "joined").write_bytes(low + high)
    assert_spans(whole := read_audio(path), {400: (0, 1), 1000: (1, 2)})
    assert not caplog.text
    assert_spans(part := read_audio(path, start=0.5, end=1.75), {400: (0, 0.5), 1000: (0.5, 1.25)})
    assert len(part) == pytest.approx(20000, abs=2)
    assert len(read_audio(path, start=1.5)) == pytest.approx(len(whole) - 24000, abs=2)


def test_joined_files_of_mixed_formats_and_rates_are_the_sum_of_their_parts(files, caplog):
    parts = [low for name, (low, _) in files.items()]
    parts += [encoded(tone(600, 0.5, 44100), name, 44100) for name in ("wav", "lame", "flac")]
    parts += [files["lame"][1] + ID3V1, files["wav"][1] + LIST, files["flac"][1] + bytes(300)]
    parts.append(encoded(HIGH, "webm", live="1"))
    alone = {part: heard(part) for part in parts}
    for seed in range(3):
        random.Random(seed).shuffle(parts)
        expected = np.concatenate([alone[part] for part in parts])
        np.testing.assert_allclose(heard(b"".join(parts)), expected, atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("second", ["wav", "flac", "lame", "aac", "ts"])
def test_a_short_file_after_one_of_another_format(files, second):
    for first, (low, _) in files.items():
        assert list(spans(heard(low + files[second][1]))) == [400, 1000], first


def test_joined_amr_files(files, caplog):
    amr = b"#!AMR\n" + (b"\x3c" + bytes(31)) * 50  # a second of empty frames
    assert_spans(
        heard(amr + amr + files["aac"][1] + amr + files["wav"][0]), {1000: (2, 3), 400: (4, 5)}
    )
    assert not caplog.text


def test_joined_transport_streams_whose_tracks_have_other_ids(files):
    second = encoded(HIGH, "ts", mpegts_start_pid="300")
    assert_spans(heard(files["ts"][0] + second), {400: (0, 1), 1000: (1, 2)})


@pytest.mark.parametrize("counted", [(True, False), (False, True), (False, False)])
def test_joined_mp3s_with_no_tags_between_them(counted):
    first, second = (
        encoded(samples, "mp3", write_xing=str(int(has_count)), id3v2_version="0")
        for samples, has_count in zip((LOW, HIGH), counted, strict=True)
    )
    assert_spans(heard(first + second), {400: (0, 1), 1000: (1.1, 2.1)})


@pytest.mark.parametrize("format", ["wav", "flac", "lame", "mp3", "aac", "mka", "m4a"])
def test_a_part_that_is_cut_off_costs_only_itself(files, format):
    low, high = files[format]
    first, last = spans(heard(low[: len(low) * 2 // 3 | 1] + high))[1000]
    assert last - first == pytest.approx(1, abs=0.11)


@pytest.mark.parametrize("format", ["wav", "wavex", "rf64", "w64", "aiff", "caf", "au", "nist"])
def test_a_header_that_declares_only_the_start(format):
    short, whole = encoded(LOW, format), encoded(np.append(LOW, HIGH), format)
    stale = short[:-32000] + whole[-64000:]
    np.testing.assert_array_equal(heard(stale), heard(whole))
    np.testing.assert_array_equal(heard(stale + stale), np.tile(heard(whole), 2))
    if format == "wav":
        np.testing.assert_array_equal(heard(stale + ID3V1), heard(whole))


def test_stale_counts_in_compressed_files(caplog):
    both = np.append(LOW, HIGH)
    flac, mp3, adpcm = (bytearray(encoded(both, name)) for name in ("flac", "lame", "adpcm"))
    struct.pack_into(">I", flac, 22, 8000)
    struct.pack_into(">I", mp3, mp3.index(b"Xing") + 8, 10)
    struct.pack_into("<I", adpcm, adpcm.index(b"data") + 4, 2048)
    for data in (flac, mp3, adpcm):
        assert_spans(heard(data), {400: (0, 1), 1000: (1, 2)})
    assert "more audio than its header declares" in caplog.text


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_wav_from_a_pipe_is_whole(files, size, caplog):
    wav, field = files["wav"][0], struct.pack("<I", size)
    piped = wav[:4] + field + wav[8:36] + LIST + b"data" + field + wav[44:]
    np.testing.assert_array_equal(heard(piped + LIST), heard(wav))
    np.testing.assert_array_equal(heard(piped + piped), np.tile(heard(wav), 2))
    assert not caplog.text


@pytest.mark.parametrize("tail", [LIST, ID3V1, bytes(100_000), b"made by a recorder\n" * 40, b"?"])
def test_what_follows_the_samples_is_not_heard(files, tail, caplog):
    for name in ("wav", "lame"):
        np.testing.assert_array_equal(heard(files[name][0] + tail), heard(files[name][0]))
    assert not caplog.text


@pytest.mark.parametrize("format", ["m4a", "mka", "ts", "flv"])
def test_times_follow_the_clock(format, tmp_path):
    data = muxed([[(5, LOW), (9, HIGH)]], format, video=True)
    assert_spans(heard(data), {400: (5, 6), 1000: (9, 10)}, 0.3)
    (path := tmp_path / "late").write_bytes(data)
    assert_spans(read_audio(path, start=8.5), {1000: (0.5, 1.5)}, 0.3)


def test_where_the_clock_starts():
    assert_spans(heard(muxed([[(3, LOW)]], "m4a")), {400: (3, 4)})
    assert_spans(heard(muxed([[(3, LOW)]], "webm")), {400: (3, 4)})
    assert_spans(heard(muxed([[(5000, LOW)]], "ts")), {400: (0, 1)})


def test_a_gap_in_an_ogg_file():
    data = muxed([[(0, LOW), (4, HIGH)]], "ogg", page_duration="40000")
    assert_spans(heard(data), {400: (0, 1), 1000: (4, 5)})


def test_an_absurd_jump_is_named_and_closed(caplog):
    assert_spans(
        heard(muxed([[(0, LOW), (40_000, HIGH)]], "mka")), {400: (0, 1), 1000: (1, 2)}, 0.3
    )
    assert "jumps by 11.1 hours" in caplog.text


def test_damage_in_the_middle_loses_nothing_after_it(caplog):
    for format in ("m4a", "mp3", "aac", "ts"):
        data = bytearray(encoded(np.concatenate([LOW, tone(600), HIGH]), format))
        data[len(data) // 2 : len(data) // 2 + 400] = random.Random(0).randbytes(400)
        assert spans(heard(data))[1000] == pytest.approx((2, 3), abs=0.3), format


def test_pieces_end_at_boundaries_that_are_pauses():
    def starts(data):
        return [piece.start for piece in cut_at_pauses(audio_blocks(data))]

    fading, steady = encoded(np.pad(LOW, (0, 4000)), "wav"), encoded(HIGH, "wav")
    assert starts(fading + steady + steady) == [0, 1.25]
    late = muxed([[(5, LOW), (45, HIGH)]], "webm")
    assert {0, 5, 6, 45} <= {round(start) for start in starts(late)}


@pytest.mark.parametrize("format", ["mp3", "m4a", "mka"])
def test_tags_in_gbk(format):
    data = encoded(LOW, format, title="12345678").replace(b"12345678", "会议录音".encode("gbk"))
    assert_spans(heard(data), {400: (0, 1)})
    assert_spans(
        heard(encoded(LOW, "mp3", write_xing="0", id3v2_version="0") + ID3V1), {400: (0, 1)}
    )


@pytest.mark.parametrize("start", [b"\x02#!SILK_V3", b"#!SILK_V3"])
def test_silk_is_named(start):
    data = start + random.Random(0).randbytes(900)
    for rate in (None, 16000):
        with pytest.raises(InputError, match="is SILK.*to convert it"):
            list(audio_blocks(data, rate))
    with pytest.raises(InputError, match="an audio file, not raw samples"):
        list(read_raw(io.BytesIO(data)))


def test_damaged_headers_give_audio_or_one_clear_error(files):
    choose = random.Random(0)
    for low, _ in files.values():
        for _ in range(6):
            data = bytearray(low[: choose.choice([20, 50, 3000])])
            for _ in range(2):
                data[choose.randrange(min(len(data), 100))] = choose.choice([0, 1, 127, 255])
            try:
                assert all(np.isfinite(block).all() for block in audio_blocks(bytes(data) * 2))
            except InputError as error:
                assert error.path == "the audio"
