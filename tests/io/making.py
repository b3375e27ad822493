"""Audio files of many formats, made in memory."""

import io
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import soundfile

from wfst_asr.io.audio.sources import audio_blocks

# As soundfile's format and subtype, or as FFmpeg's muxer and codec.
_PLAIN = ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "NIST")
FORMATS = {
    **{name.lower(): (name, "PCM_16") for name in _PLAIN},
    "adpcm": ("WAV", "IMA_ADPCM"),
    "flac": ("FLAC", "PCM_16"),
    "vorbis": ("OGG", "VORBIS"),
    "opus": ("OGG", "OPUS"),
    "lame": ("MP3", "MPEG_LAYER_III"),
    "mp3": ("mp3", "mp3"),
    "aac": ("adts", "aac"),
    "m4a": ("mp4", "aac"),
    "mka": ("matroska", "flac"),
    "webm": ("webm", "libopus"),
    "ogg": ("ogg", "libopus"),
    "wma": ("asf", "wmav2"),
    "avi": ("avi", "mp3"),
    "ts": ("mpegts", "aac"),
    "flv": ("flv", "aac"),
}


def tone(hertz, seconds=1.0, rate=16000):
    return (0.3 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)).astype("f4")


def encoded(samples, format, rate=16000, **options):
    container, codec = FORMATS[format]
    if container.islower():
        return muxed([[(0, samples)]], format, rate, **options)
    soundfile.write(file := io.BytesIO(), samples, rate, codec, format=container)
    return file.getvalue()


def muxed(tracks, format, rate=16000, video=False, title=None, **options):
    """A track is a list of (second on the clock, samples)."""
    container, codec = FORMATS[format]
    with av.open(file := io.BytesIO(), "w", format=container, options=options) as output:
        output.metadata.update({"title": title} if title else {})
        layouts = ["stereo" if track[0][1].ndim > 1 else "mono" for track in tracks]
        streams = [output.add_stream(codec, rate, layout=name, bit_rate=32000) for name in layouts]
        if video:
            pictures = output.add_stream("flv" if format == "flv" else "mpeg4", rate=25)
            pictures.width = pictures.height = 16
            picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
            picture.pts = 0
            output.mux(pictures.encode(picture) + pictures.encode(None))
        for stream, layout, track in zip(streams, layouts, tracks, strict=True):
            whole = np.concatenate([samples for _, samples in track]).astype("f4")
            frame = av.AudioFrame.from_ndarray(whole.reshape(1, -1), "flt", layout)
            frame.sample_rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
            starts = np.cumsum([0, *(len(samples) / rate for _, samples in track[:-1])])
            for packet in stream.encode(frame) + stream.encode(None):
                if packet.pts is not None:
                    run = max(
                        np.searchsorted(starts, packet.pts * packet.time_base, "right") - 1, 0
                    )
                    shift = round((track[run][0] - starts[run]) / packet.time_base)
                    packet.pts = packet.dts = packet.pts + shift
                output.mux(packet)
    return file.getvalue()


def heard(data, channel=None):
    return np.concatenate(list(audio_blocks(data, channel=channel)))


def spans(samples):
    """When each tone sounds, as {hertz: (first second, last second)}, in steps of 50 ms."""
    frames = samples[: len(samples) // 800 * 800].reshape(-1, 800)
    peaks = np.abs(np.fft.rfft(frames)).argmax(axis=1) * 20 * (frames.std(axis=1) > 0.1)
    edges = np.flatnonzero(np.diff(peaks, prepend=-1, append=-1)).tolist()
    runs = [(start, end) for start, end in pairwise(edges) if peaks[start] and end - start > 2]
    found = {}
    for start, end in runs:
        found[int(peaks[start])] = (found.get(peaks[start], [start / 20])[0], end / 20)
    return found
