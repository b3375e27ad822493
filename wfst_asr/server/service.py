"""What all requests share: the recognisers, the threads that run it, and the clients."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from starlette.requests import ClientDisconnect, Request

from wfst_asr.grammar.meaning import Meaning
from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.language import Language
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.hotwords import read_hotwords
from wfst_asr.recognition.keywords.spotter import Spotter
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import Part, Result, Shared, available_cores
from wfst_asr.server.clients import Clients
from wfst_asr.server.options import Options
from wfst_asr.server.rates import RateJudge
from wfst_asr.server.settings import Settings
from wfst_asr.tools.tones.check import ToneListener

log = logging.getLogger(__name__)

_LONGEST_HINT = 30  # characters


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
    """The first of the `recognizers` serves clients who ask for no other by language or name."""

    def __init__(self, recognizers: dict[str, Recognizer], settings: Settings):
        self._recognizers, self.settings, self.limits = recognizers, settings, settings.limits
        self._first = next(iter(recognizers))
        self.model, self.spotter = (first := recognizers[self._first]).model, None
        if settings.keywords:
            self.spotter = Spotter(self.model, settings.keywords, speech_only=first.speech_only)
            self.spotter.stream()  # opens what it needs before a client has to wait for that
        self.languages = {name: own.model.language.code for name, own in recognizers.items()}
        self.clients = Clients(settings.limits)
        self.rate_judge = None if settings.rate else RateJudge(self.model)
        # Apart, so that a live stream never queues behind an upload or someone's grammar.
        jobs = settings.jobs or available_cores()
        self.live, self.files = Lane("live", jobs), Lane("files", jobs)
        self.batches = Lane("batches", self.limits.clients)  # These mostly wait for `files`.
        self.compiler = Lane("compiler", 2)  # so that one large grammar holds up no other
        for recognizer in recognizers.values():
            _warm_up(recognizer)

    @cached_property
    def tone_listener(self) -> ToneListener:
        models = (own.model for own in self._recognizers.values())
        return ToneListener.of(next((model for model in models if model.tone), self.model))

    def model_for(self, options: Options) -> str:
        """The name of one of `languages`. Other services' clients send what suits those."""
        code = re.split("[-_]", options.language.strip().lower())[0]
        code = Language.named(code).code if code else None
        names = [name for name, own in self.languages.items() if own == code] or [*self.languages]
        return options.model if options.model in names else names[0]

    def recognizer(self, options: Options) -> Recognizer:
        """Slow for a grammar or list that is new."""
        chosen = self._recognizers[name := self.model_for(options)]
        if options.grammar.strip():
            chosen = chosen.with_grammar(self._clients_grammar(options))
        elif name == self._first and self.settings.slots:
            chosen = self._with_slot_files(chosen, options)
        hints = [] if chosen.has_grammar else _sayable(chosen.model, options.hints())
        chosen = chosen.with_lists(options.slots or None, options.hotwords + hints or None)
        reject = self.settings.reject if options.reject is None else options.reject
        fallback = self.settings.fallback if options.fallback is None else options.fallback
        script = options.script or (
            "traditional" if options.is_traditional() else self.settings.script
        )
        written = bool(chosen.model.writing) if options.written is None else options.written
        return replace(chosen, reject=reject, fallback=fallback, written=written, script=script)

    def _clients_grammar(self, options: Options) -> Grammar:
        """Not templates, since nothing bounds the time that hassil may take to match them."""
        return Grammar.from_text(options.grammar, self.limits.arcs, takes_templates=False)

    def _with_slot_files(self, last: Recognizer, options: Options) -> Recognizer:
        """They are read each time, and compiled when they have changed."""
        try:
            current = last.with_lists({**self.settings.slots, **options.slots})
        except InputError as error:
            current = last.with_lists(options.slots)  # raises it, if the mistake is the client's
            log.warning("%s; the list stays as it was", error, extra={"once": True})
        if not options.slots:
            self._recognizers[self._first] = current
        return current

    def meaning_of(self, text: str) -> Meaning:
        """Under the server's own grammar."""
        if not (grammar := self.recognizer(Options(written=False)).grammar):
            return Meaning(None, {}, ())
        return grammar.meaning_of(text)

    def open_slots(self, options: Options) -> list[str] | None:
        """Those for the client to fill. Without any grammar, None."""
        if options.grammar.strip():
            return list(self._clients_grammar(options).slots)
        own = self._recognizers[self.model_for(options)]
        slots = own.grammar.grammar.slots if own.grammar else ()
        return [name for name in slots if name not in own.slots] if own.has_grammar else None

    def lane_to_prepare(self, options: Options) -> Lane:
        return self.compiler if self.settings.slots or any(options.texts()) else self.live


def _warm_up(recognizer: Recognizer) -> None:
    """Load the compiled code and the punctuation model before a client has to wait for them."""
    recognizer = replace(recognizer, written=bool(recognizer.model.writing), speech_only=False)
    Rejector(recognizer.model)  # builds the free loop that clients' grammars need
    buzz = np.arange(SAMPLE_RATE, dtype=np.float32) % 100 / 400
    with suppress(InputError):  # a grammar whose slots are for clients to fill
        stream = recognizer.stream()
        stream.feed(buzz)
        stream.finish()


def _sayable(model: Model, phrases: Sequence[str]) -> list[str]:
    """Those that are hot words when they are read as a list, which #1 is not."""
    sayable = []
    for phrase in dict.fromkeys(own for own in phrases if len(own) <= _LONGEST_HINT):
        with suppress(InputError):
            entries = read_hotwords([phrase]).entries()
            if entries and all(Vocabulary.of(model).spell(entry.text) for entry in entries):
                sayable.append(phrase)
    return sayable
