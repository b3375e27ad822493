"""What all requests share: the recogniser, the threads that run it, and the clients."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from starlette.requests import ClientDisconnect, Request

from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import Part, Result, Shared, available_cores
from wfst_asr.server.clients import Clients
from wfst_asr.server.options import Options
from wfst_asr.server.rates import RateJudge
from wfst_asr.server.settings import Settings
from wfst_asr.tools.tones.check import ToneListener


class Lane:
    """Threads that take short steps of work in the order of their arrival."""

    def __init__(self, name: str, threads: int):
        self._pool = ThreadPoolExecutor(threads, name)

    async def run(self, step: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._pool, step, *arguments)

    async def each(self, items: Iterator[Result], request: Request) -> AsyncIterator[Result]:
        """An item a step, so that clients take turns, and one who has left costs no more."""
        while (item := await self.run(lambda: next(items, None))) is not None:
            if await request.is_disconnected():
                raise ClientDisconnect
            yield item

    def map(
        self, task: Callable[[Shared, Part], Result], shared: Shared, parts: Iterable[Part]
    ) -> Iterator[Result]:
        """As an executor, for a thread that waits. Each part is a step."""
        return (self._pool.submit(task, shared, part).result() for part in parts)


class Service:
    def __init__(self, recognizer: Recognizer, settings: Settings):
        self.model, self.settings, self.limits = recognizer.model, settings, settings.limits
        self.clients = Clients(settings.limits)
        self._recognizer = recognizer
        self.rate_judge = None if settings.rate else RateJudge(self.model)
        # Apart, so that a live stream never queues behind an upload or someone's grammar.
        jobs = settings.jobs or available_cores()
        self.live, self.files = Lane("live", jobs), Lane("files", jobs)
        self.batches = Lane("batches", self.limits.clients)  # These mostly wait for `files`.
        self._compiler = Lane("compiler", 2)  # so that one large grammar holds up no other

    @cached_property
    def tone_listener(self) -> ToneListener:
        return ToneListener.of(self.model)

    def recognizer(self, options: Options, hints: Sequence[str] = ()) -> Recognizer:
        """Slow for a grammar or list that is new. `hints` are hot words, where those can be had."""
        chosen = self._recognizer
        reject = self.settings.reject if options.reject is None else options.reject
        if options.grammar.strip():
            grammar = Grammar.from_text(options.grammar, self.limits.arcs)
            chosen = chosen.with_grammar(grammar)
        hotwords = options.hotwords + ([] if chosen.has_grammar else self._sayable(hints))
        chosen = chosen.with_lists(options.slots or None, hotwords or None)
        return replace(chosen, reject=reject, written=options.written, script=options.script)

    def lane_to_prepare(self, options: Options) -> Lane:
        return self._compiler if any(options.texts()) else self.live

    def warm_up(self) -> None:
        """Load the compiled code and the punctuation model before a client has to wait for them."""
        recognizer = replace(self._recognizer, written=bool(self.model.writing), speech_only=False)
        Rejector(self.model)  # builds the free loop that clients' grammars need
        buzz = np.arange(SAMPLE_RATE, dtype=np.float32) % 100 / 400
        with suppress(InputError):  # a grammar whose slots are for clients to fill
            stream = recognizer.stream()
            stream.feed(buzz)
            stream.finish()

    def _sayable(self, phrases: Sequence[str]) -> list[str]:
        sayable = []
        for phrase in phrases:
            with suppress(InputError):
                Vocabulary.of(self.model).spell(phrase)
                sayable.append(phrase)
        return sayable
