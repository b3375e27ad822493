"""Where shards of work run."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, TypeVar

from wfst_asr.io.errors import InputError, require
from wfst_asr.runtime.blas import one_blas_thread

Shared = TypeVar("Shared")
Part = TypeVar("Part")
Result = TypeVar("Result")

CAN_FORK = sys.platform == "linux"  # The system's libraries on macOS do not survive it.
_UNEVEN_AHEAD = 64  # parts for each job, so that the others have work while one has a long part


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


def batch_executor(jobs: int, parts: int, scheduler: str | None = None) -> Executor:
    """For parts of any length whose results are small. Processes never wait for the GIL."""
    if scheduler is not None:
        from wfst_asr.runtime.cluster import DaskExecutor

        return DaskExecutor(scheduler, ahead=_UNEVEN_AHEAD)
    if (jobs := min(jobs, parts)) <= 1:
        return INLINE
    is_safe = CAN_FORK and threading.active_count() == 1  # Another thread may be holding a lock.
    return (ProcessExecutor if is_safe else LocalExecutor)(jobs, _UNEVEN_AHEAD, waits=False)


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
    ahead: int = 2  # parts that are handed out for each job
    waits: bool = True  # after an interruption, for the parts that have begun

    def __post_init__(self) -> None:
        require(self.jobs >= 1, "the number of jobs must be at least 1")

    def map(
        self, task: Callable[[Shared, Part], Result], shared: Shared, parts: Iterable[Part]
    ) -> Iterator[Result]:
        pool = ThreadPoolExecutor(self.jobs)
        with one_blas_thread:
            try:
                yield from self._in_order(lambda part: pool.submit(task, shared, part), parts)
            finally:
                pool.shutdown(self.waits, cancel_futures=True)

    def _in_order(self, submit: Callable[[Part], Future], parts: Iterable[Part]) -> Iterator[Any]:
        pending: deque[Future] = deque()
        for part in parts:
            pending.append(submit(part))
            if len(pending) > self.ahead * self.jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class ProcessExecutor(LocalExecutor):
    """Forks of this process, which share its memory. Only parts and results are pickled."""

    def map(
        self, task: Callable[[Shared, Part], Result], shared: Shared, parts: Iterable[Part]
    ) -> Iterator[Result]:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        lifeline = os.pipe()
        given = partial(task, shared), *lifeline
        pool = ProcessPoolExecutor(self.jobs, get_context("fork"), _start_worker, given)
        try:
            with one_blas_thread:
                yield from self._in_order(lambda part: pool.submit(_work, part), parts)
        except BrokenExecutor as error:
            raise InputError("a worker process was ended; is memory short?") from error
        finally:
            for end in lifeline:
                os.close(end)
            pool.shutdown()


_task: Callable[[Any], Any]  # in a worker process


def _start_worker(task: Callable[[Any], Any], lifeline: int, parents_end: int) -> None:
    """It ends at once when its parent closes the pipe, or is killed."""
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.close(parents_end)

    def end_with_parent() -> None:
        os.read(lifeline, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _work(part: object) -> Any:
    return _task(part)
