"""About to go: use `acoustic.live`."""

from wfst_asr.acoustic.live import LiveScores

__all__ = ["LiveScores"]
