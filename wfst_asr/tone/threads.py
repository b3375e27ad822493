"""Shares a set of segments among threads. The compiled loops and BLAS release the GIL."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from wfst_asr.tone.hcrf import Hcrf

Result = TypeVar("Result")


@cache
def _pool(jobs: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(jobs)


def share(work: Callable[[np.ndarray], Result], rows: np.ndarray, jobs: int) -> list[Result]:
    """Call `work` on `jobs` parts of `rows` at once."""
    if jobs == 1:
        return [work(rows)]
    return list(_pool(jobs).map(work, np.array_split(rows, min(jobs, len(rows)))))


def add_up(counts: list[Hcrf]) -> Hcrf:
    return Hcrf(*(sum(parts[1:], parts[0]) for parts in zip(*counts, strict=True)))
