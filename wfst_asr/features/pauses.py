"""Cutting a long recording at its pauses. No audio is dropped, however quiet."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.io.audio.read import BOUNDARY, SAMPLE_RATE

LONGEST_SECONDS = 30
"""A recording that is no longer stays whole unless it has boundaries, and no piece is longer."""

# In frames of 10 ms:
_PAUSE = 60
_MARGIN = 50  # of a pause stays with the speech on either side; the rest is a piece of its own
_SHORTEST = 200
_NEARBY = 150  # how far away the levels of speech and background are looked for
_DIP = 20  # where there is no pause, the quietest stretch of this length will do
_AT_BOUNDARY = 15  # of quiet, on either side of a boundary, make it a pause

_PAUSE_DEPTH_DB, _SILENT_DB = 20, -150


class Piece(NamedTuple):
    start: float
    samples: np.ndarray


def cut_at_pauses(blocks: Iterable[np.ndarray]) -> Iterator[Piece]:
    """Successive pieces, at least one. They do not depend on the sizes of the blocks.

    A pause at a boundary ends a piece however short the recording is, as what follows was recorded
    apart and would upset the normalisation of its features.
    """
    done = 0
    for samples in _pieces(blocks):
        yield Piece(done / SAMPLE_RATE, samples)
        done += len(samples)


def _pieces(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    longest, is_long = LONGEST_SECONDS * SAMPLE_RATE, False
    held, boundaries = np.zeros(0, np.float32), list[int]()
    for block in blocks:
        if block is BOUNDARY:
            boundaries.append(len(held))
        held = np.concatenate([held, block]) if len(held) else block
        while boundaries and boundaries[0] + _AT_BOUNDARY * FRAME_SHIFT <= len(held):
            if _is_pause(held, cut := boundaries.pop(0)):
                yield from _last_pieces(held[:cut], is_long)
                held, is_long = held[cut:], False
                boundaries = [boundary - cut for boundary in boundaries]
        while len(held) > longest:
            cut = _first_pause(held[:longest]) or quietest_point(held[:longest])
            yield held[:cut]
            held, is_long = held[cut:], True
            boundaries = [boundary - cut for boundary in boundaries]
    yield from _last_pieces(held, is_long)


def _last_pieces(held: np.ndarray, is_long: bool) -> Iterator[np.ndarray]:
    while is_long and (cut := _first_pause(held)):
        yield held[:cut]
        held = held[cut:]
    yield held


def _is_pause(samples: np.ndarray, boundary: int) -> bool:
    """Files may also have been split in the middle of a word, and joined again."""
    if boundary < _MARGIN * FRAME_SHIFT:
        return False
    levels = _levels(samples[boundary % FRAME_SHIFT : boundary + _AT_BOUNDARY * FRAME_SHIFT], 1)
    sides = levels[-2 * _AT_BOUNDARY :].reshape(2, -1).max(axis=1)
    return bool(sides.min() < max(levels.max() - _PAUSE_DEPTH_DB, _SILENT_DB))


def quietest_point(samples: np.ndarray) -> int:
    """The best place to cut without a pause: a frame's first sample, away from both ends."""
    levels = _levels(samples, _DIP)
    first, last = len(levels) // 3, len(levels) * 9 // 10
    return (first + int(levels[first:last].argmin())) * FRAME_SHIFT


def _first_pause(samples: np.ndarray) -> int:
    """Where to end the first piece, or 0."""
    levels = _levels(samples, 5)
    nearby = sliding_window_view(np.pad(levels, _NEARBY, "edge"), 2 * _NEARBY + 1)
    high = nearby.max(axis=1)
    low = np.maximum(nearby.min(axis=1), high - 35)  # digital silence is no measure of background
    quiet = levels < low + np.maximum(0.35 * (high - low), 6)
    for start, end in np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2):
        middle = (start + end) // 2
        # A pause that is under way has already lent its margin to the speech before it.
        cuts = [min(start + _MARGIN, middle)] if start else []
        cuts.append(max(end - _MARGIN, middle))
        for cut in cuts if end - start >= _PAUSE else []:
            if (_SHORTEST if start else _MARGIN) <= cut <= len(levels) - _NEARBY:
                return int(cut) * FRAME_SHIFT
    return 0


def _levels(samples: np.ndarray, width: int) -> np.ndarray:
    """In decibels, over `width` frames around each. Differencing takes out hum and rumble."""
    frames = samples[: len(samples) // FRAME_SHIFT * FRAME_SHIFT].reshape(-1, FRAME_SHIFT)
    energy = (frames[:, 1:] - np.float32(0.9) * frames[:, :-1]).var(axis=1)
    return 10 * np.log10(np.convolve(energy, np.ones(width), "same") + 1e-16)
