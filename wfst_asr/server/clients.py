"""The clients being served: how many there may be, and how long each is waited for."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from math import inf

from wfst_asr.server.errors import Refusal
from wfst_asr.server.settings import Limits

_TIMEOUT_WHEN_STOPPING = 2.0


class Clients:
    """For the event loop's thread only."""

    def __init__(self, limits: Limits):
        self._limits = limits
        self._waits: set[asyncio.Timeout] = set()
        self._last_moment = inf
        self.count = 0

    @property
    def stopping(self) -> bool:
        return self._last_moment < inf

    @contextmanager
    def admitted(self) -> Iterator[None]:
        if self.stopping:
            raise Refusal(503, "the server is stopping")
        if self.count >= self._limits.clients:
            raise Refusal(503, f"the server is at its limit of {self.count} clients; try again")
        self.count += 1
        try:
            yield
        finally:
            self.count -= 1

    @asynccontextmanager
    async def patience(self) -> AsyncIterator[None]:
        """Raises TimeoutError if a stream keeps us waiting, and sooner once we are stopping."""
        if asyncio.get_running_loop().time() >= self._last_moment:
            raise TimeoutError  # even if the next message is already here
        async with asyncio.timeout_at(self._deadline()) as wait:
            self._waits.add(wait)
            try:
                yield
            finally:
                self._waits.discard(wait)

    def stop(self) -> None:
        self._last_moment = asyncio.get_running_loop().time() + self._limits.grace
        for wait in self._waits:
            if not wait.expired():
                wait.reschedule(self._deadline())

    def _deadline(self) -> float:
        seconds = min(self._limits.timeout, _TIMEOUT_WHEN_STOPPING if self.stopping else inf)
        return min(asyncio.get_running_loop().time() + seconds, self._last_moment)
