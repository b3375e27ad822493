"""Keeping numpy's matrix products on the thread that asks for them.

Recognition makes many small products. BLAS's own threads spin between them, and when another
program holds a core, they wait for each other for longer than the products take.
"""

import sys
import threading
from contextlib import ContextDecorator, ExitStack
from functools import lru_cache

from threadpoolctl import ThreadpoolController


class _OneThread(ContextDecorator):
    """The limit is process-wide, so the first caller in sets it and the last out lifts it."""

    def __init__(self) -> None:
        self._lock, self._callers, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit.enter_context(_libraries(len(sys.modules)).limit(limits=1))
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes too long to repeat for each block of a stream. Only an import adds one."""
    return ThreadpoolController().select(user_api="blas")


one_blas_thread = _OneThread()
