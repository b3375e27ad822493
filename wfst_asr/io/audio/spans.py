"""Picking out and silencing stretches of audio that comes in blocks."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from wfst_asr.io.audio.read import BOUNDARY, SAMPLE_RATE, Channel, Source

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


class _Muted(Source):
    """A channel with silence in the spans, and a boundary on either side of each."""

    def __init__(self, source: Source, spans: Spans):
        self._source, self._spans = source, spans

    def blocks(self, channel: Channel = None) -> Iterator[np.ndarray]:
        parts = cut_at_spans(self._source.blocks(channel), self._spans)
        for is_muted, run in groupby(parts, lambda item: item[0]):
            yield BOUNDARY
            yield from (np.zeros_like(part) if is_muted else part for _, part in run)


def muted(source: Source, spans: Spans) -> Source:
    return _Muted(source, spans) if spans else source
