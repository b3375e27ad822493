"""Where shards of work run."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from wfst_asr.io.errors import require
from wfst_asr.runtime.blas import one_blas_thread

Shared = TypeVar("Shared")
Part = TypeVar("Part")
Result = TypeVar("Result")


class Executor(Protocol):
    def map(
        self, task: Callable[[Shared, Part], Result], shared: Shared, parts: Iterable[Part]
    ) -> Iterator[Result]:
        """Yield `task(shared, part)` in the order of `parts`, holding only a few at a time."""
        ...


def make_executor(jobs: int | None = None, scheduler: str | None = None) -> Executor:
    """The workers of a Dask scheduler if its address is given, or else threads."""
    if scheduler is None:
        return LocalExecutor(jobs or available_cores())
    from wfst_asr.runtime.cluster import DaskExecutor

    return DaskExecutor(scheduler)


def threads(jobs: int) -> Executor:
    """Where one job is the caller's own thread."""
    return INLINE if jobs == 1 else LocalExecutor(jobs)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class InlineExecutor:
    """The caller's own thread, which does each part only when its result is asked for."""

    def map(
        self, task: Callable[[Shared, Part], Result], shared: Shared, parts: Iterable[Part]
    ) -> Iterator[Result]:
        return (task(shared, part) for part in parts)


INLINE = InlineExecutor()


@dataclass(frozen=True)
class LocalExecutor:
    """Threads: the hot loops release the GIL, and models and graphs are not copied."""

    jobs: int = field(default_factory=available_cores)

    def __post_init__(self) -> None:
        require(self.jobs >= 1, "the number of jobs must be at least 1")

    def map(
        self, task: Callable[[Shared, Part], Result], shared: Shared, parts: Iterable[Part]
    ) -> Iterator[Result]:
        pending: deque[Future[Result]] = deque()
        with one_blas_thread, ThreadPoolExecutor(self.jobs) as pool:
            try:
                for part in parts:
                    pending.append(pool.submit(task, shared, part))
                    if len(pending) > 2 * self.jobs:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                pool.shutdown(cancel_futures=True)
