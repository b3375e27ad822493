"""What a client may ask of its audio, and the events that answer from its start to its stop."""

from collections.abc import Iterator
from typing import Any

from wyoming import asr, wake
from wyoming.event import Eventable

from wfst_asr.corpus.normalise import join_words
from wfst_asr.server.session import Session, WakeSession


class Transcription:
    """A client that does not show text as it comes waits for the `transcript` alone."""

    session = Session

    def __init__(self, asked: asr.Transcribe):
        hints = [*(asked.transcript_names or ()), *(asked.transcript_terms or ())]
        self.options = {"language": asked.language, "model": asked.name, "keywords": hints}

    def start(self) -> Iterator[Eventable]:
        self._finished, self._shown = "", ""
        yield asr.TranscriptStart()

    def news(self, session: Session, timestamp: int | None) -> Iterator[Eventable]:
        self._finished = join_words([self._finished, *map(str, session.take_finals())]).strip()
        if (text := join_words([self._finished, session.partial]).strip()) != self._shown:
            self._shown = text
            yield asr.TranscriptChunk(text)

    def stop(self) -> Iterator[Eventable]:
        yield from (asr.Transcript(self._finished), asr.TranscriptStop())


class Detection:
    session = WakeSession

    def __init__(self, asked: wake.Detect):
        self._names, self.options = asked.names, dict[str, Any]()

    def start(self) -> Iterator[Eventable]:
        self._has_woken = False
        yield from ()

    def news(self, session: WakeSession, timestamp: int | None) -> Iterator[Eventable]:
        for hit in session.take_finals():
            if not self._names or hit.keyword in self._names:
                self._has_woken = True
                time = round(1000 * hit.end) if timestamp is None else timestamp
                yield wake.Detection(hit.keyword, time)

    def stop(self) -> Iterator[Eventable]:
        if not self._has_woken:
            yield wake.NotDetected()
