"""Recordings of any format, rate and channel count, as mono samples."""

from wfst_asr.io.audio.read import SAMPLE_RATE, count_channels, read_audio, stream_audio

__all__ = ["SAMPLE_RATE", "count_channels", "read_audio", "stream_audio"]
