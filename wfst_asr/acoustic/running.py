"""About to go: use `LiveScores(model, endless=True)`."""

from functools import partial

from wfst_asr.acoustic.live import LiveScores

RunningScores = partial(LiveScores, endless=True)
