"""The clients being served: how many there may be, and how long each is waited for."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from math import inf
from typing import TypeVar

from wfst_asr.server.errors import Refusal
from wfst_asr.server.settings import Limits

_TIMEOUT_WHEN_STOPPING = 2.0

Message = TypeVar("Message")


class Dismissal(Refusal):
    """A stream is no longer waited for, through no mistake in what it sent."""


class Clients:
    """For the event loop's thread only."""

    def __init__(self, limits: Limits):
        self._limits = limits
        self._waits: dict[object, asyncio.Timeout] = {}
        self._on_hold: dict[object, None] = {}  # the longest first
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
            if not self._on_hold:
                raise Refusal(503, f"the server is at its limit of {self.count} clients; try again")
            del self._on_hold[longest := next(iter(self._on_hold))]
            self._hurry(self._waits[longest], 0)
        self.count += 1
        try:
            yield
        finally:
            self.count -= 1

    async def wait_for(
        self,
        receive: Callable[[], Awaitable[Message]],
        is_there: Callable[[], bool] = lambda: False,
    ) -> Message:
        """A stream's next message. One that sends none, but `is_there`, is put on hold."""
        clock, stream = asyncio.get_running_loop().time, object()
        start, is_held = clock(), False
        try:
            while clock() < self._last_moment:  # even if the next message is already here
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(self._deadline()) as self._waits[stream]:
                        return await receive()
                if self.stopping:
                    break
                if is_held and stream not in self._on_hold:
                    raise Dismissal(503, "the server is full, and this stream was idle longest")
                if not is_there():
                    raise Dismissal(408, f"nothing came for {self._limits.timeout:g} s")
                if clock() - start >= self._limits.hold_seconds:
                    raise Dismissal(408, f"no audio came for {self._limits.hold_seconds:g} s")
                self._on_hold[stream], is_held = None, True
            raise Dismissal(503, "the server is stopping")
        finally:
            self._waits.pop(stream, None)
            self._on_hold.pop(stream, None)

    def stop(self) -> None:
        self._last_moment = asyncio.get_running_loop().time() + self._limits.grace
        for wait in self._waits.values():
            self._hurry(wait, self._deadline())

    def _hurry(self, wait: asyncio.Timeout, deadline: float) -> None:
        if not wait.expired():
            wait.reschedule(deadline)

    def _deadline(self) -> float:
        seconds = min(self._limits.timeout, _TIMEOUT_WHEN_STOPPING if self.stopping else inf)
        return min(asyncio.get_running_loop().time() + seconds, self._last_moment)
