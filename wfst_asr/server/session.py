"""One live client, whatever its protocol. The methods block, and are called one at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.raw import Converter
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.recognition.keywords.spotter import Hit, KeywordStream, Spotter
from wfst_asr.recognition.live.streaming import Stream
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.errors import Refusal
from wfst_asr.server.options import Options
from wfst_asr.server.rates import TELEPHONE, RateGuess
from wfst_asr.server.service import Service

STEP = 32_000
"""The bytes of a long message to feed at once, after which other streams get a turn."""

_KEPT = 30 * SAMPLE_RATE  # more than the longest utterance


class Session:
    """It takes mono 16-bit samples. `partial` is the text of the utterance that is going on."""

    def __init__(self, service: Service, options: Options):
        self._service, self._options, self._alternatives = service, options, 0
        self._recognizer: Recognizer | None = None
        self._stream: Stream | KeywordStream | None = None
        self._spotter: Spotter | None = None
        self._recent = np.zeros(0, np.float32)  # for the spotter
        self._converter = Converter(service.settings.rate or TELEPHONE)
        self._guess = RateGuess(service.rate_judge) if service.rate_judge else None
        self._start = self._seconds = 0.0  # of audio before this stream, and up to now
        self._finals: list[Any] = []
        self.partial = ""

    def configure(
        self, options: Options, rate: float | None, alternatives: int = 0, spot: Sequence[str] = ()
    ) -> None:
        """Whatever was being said ends here. Without a `rate`, it stays as it is.

        Speech that the grammar rejects is searched for the phrases to `spot`.
        """
        self.end()
        if rate:
            self._converter, self._guess = Converter(round(rate)), None
        self._recognizer, self._alternatives = self._service.recognizer(options), alternatives
        model, speech_only = self._recognizer.model, self._recognizer.speech_only
        self._spotter = Spotter(model, spot, speech_only=speech_only) if spot else None

    def feed(self, data: bytes) -> None:
        known = len(self._finals)
        self._hear(data)
        if self._converter.has_header:
            self._guess = None
        if self._guess:
            self._guess.add(data)
            self._check_rate(self._guess, known)

    def end(self) -> None:
        """End the utterance. More audio may follow, and its times carry on."""
        known = len(self._finals)
        self._finish()
        if self._guess and self._check_rate(self._guess, known):
            self._finish()

    def take_finals(self) -> list[Any]:
        """The utterances that have ended since the last call."""
        finals, self._finals = self._finals, []
        return finals

    def _hear(self, data: bytes) -> None:
        self._stream = self._stream or self._open()
        samples = self._counted(self._converter.feed(data))
        if self._seconds > (limit := self._service.limits.stream_seconds):
            raise Refusal(413, f"the stream is longer than the limit of {limit:g} s")
        self._note(self._stream.feed(samples))

    def _finish(self) -> None:
        if self._stream:
            last = self._counted(self._converter.finish())
            self._note([*self._stream.feed(last), *self._stream.finish()])
            self._converter = Converter(self._converter.rate)
        self._stream, self._start, self.partial = None, self._seconds, ""

    def _counted(self, samples: np.ndarray) -> np.ndarray:
        self._seconds += len(samples) / SAMPLE_RATE
        if self._spotter:
            self._recent = np.concatenate([self._recent[-_KEPT:], samples])
        return samples

    def _check_rate(self, guess: RateGuess, known: int) -> bool:
        """Whether it was wrong. The finals after the `known` ones are then made again."""
        has_ended = len(self._finals) > known or not self._stream
        rate = guess.rate(may_wait=not has_ended) if has_ended or guess.is_due else TELEPHONE
        if guess.is_settled:
            self._guess = None
        if rate == TELEPHONE:
            if has_ended:
                guess.forget(keep=0)
            return False
        del self._finals[known:]
        self._converter, self._stream, self.partial = Converter(rate), None, ""
        self._start = self._seconds = guess.forgotten_samples / rate
        self._hear(guess.data)
        return True

    def _open(self) -> Stream | KeywordStream:
        self._recognizer = self._recognizer or self._service.recognizer(self._options)
        endpointing = self._service.settings.endpointing
        return self._recognizer.stream(endpointing, alternatives=self._alternatives)

    def _note(self, updates: Iterable[Any]) -> None:
        for update in updates:
            self.partial = update.text if update.final is None else ""
            if update.final is not None:
                self._finals.append(self._searched(update.final.delayed(self._start)))

    def _searched(self, final: Transcript) -> Transcript:
        if not (self._spotter and final.rejected):
            return final
        own = self._recent[-round((self._seconds - final.start) * SAMPLE_RATE) :]
        hits: list[Hit] = []
        found = self._spotter.spot(own[: round(final.duration * SAMPLE_RATE)])
        for hit in sorted(found, key=lambda hit: hit.start - hit.end):  # 客厅的灯 hides its 客厅
            if not any(own.start < (hit.start + hit.end) / 2 < own.end for own in hits):
                hits.append(hit)
        words = _transcript(sorted(hits, key=lambda hit: hit.start)).delayed(final.start).words
        return replace(final, words=words, alternatives=())


class WakeSession(Session):
    """Its finals are the hits of the server's keywords."""

    def _open(self) -> KeywordStream:
        if not self._service.spotter:
            raise InputError("this server has no wake words; start it with --keywords")
        return self._service.spotter.stream()

    def _note(self, updates: Iterable[Any]) -> None:
        self._finals += updates


def _transcript(hits: Sequence[Hit]) -> Transcript:
    """The words of a phrase share its time."""
    words = []
    for hit in hits:
        parts = hit.keyword.split()
        edges = (np.linspace(hit.start, hit.end, len(parts) + 1) * FRAMES_PER_SECOND).round()
        spans = zip(parts, map(int, edges), map(int, edges[1:]), strict=False)
        words += [Word(*span, confidence=hit.confidence) for span in spans]
    return Transcript(tuple(words), 0.0)
