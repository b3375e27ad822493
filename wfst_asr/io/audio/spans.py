"""Picking out and silencing stretches of audio that comes in blocks."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from wfst_asr.io.audio.read import BOUNDARY, SAMPLE_RATE

Spans = tuple[tuple[float, float], ...]
"""Starts and ends in seconds, in order."""


def cut_at_spans(blocks: Iterable[np.ndarray], spans: Spans) -> Iterator[tuple[bool, np.ndarray]]:
    """The same samples, and with each block whether it lies in a span."""
    edges, done = np.rint(np.ravel(spans) * SAMPLE_RATE).astype(int), 0
    for block in blocks:
        first, last = np.searchsorted(edges, [done, done + len(block) - 1], "right")
        parts = np.split(block, edges[first:last] - done) if len(block) else [block]
        yield from ((bool(place % 2), part) for place, part in enumerate(parts, first))
        done += len(block)


def muting(blocks: Iterable[np.ndarray], spans: Spans) -> Iterator[np.ndarray]:
    """With silence in the spans, and a boundary on either side of each."""
    if not spans:
        yield from blocks
        return
    for is_muted, run in groupby(cut_at_spans(blocks, spans), lambda item: item[0]):
        yield BOUNDARY
        yield from (np.zeros_like(part) if is_muted else part for _, part in run)
