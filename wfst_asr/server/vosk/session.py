"""The recognition behind one WebSocket. Its methods block, and are called one at a time."""

from collections.abc import Iterable
from typing import Any

from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.raw import Converter
from wfst_asr.recognition.live.streaming import Stream, Update
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.errors import Refusal
from wfst_asr.server.service import Service
from wfst_asr.server.vosk.config import Config
from wfst_asr.server.vosk.results import Record, final_result


class Session:
    def __init__(self, service: Service):
        self._service = service
        settings = service.settings
        defaults = {"written": settings.written, "script": settings.script}
        self.config = Config.model_validate({"sample_rate": settings.rate, **defaults})
        self._recognizer: Recognizer | None = None
        self._stream: Stream | None = None
        self._converter = Converter(settings.rate)
        self._start = self._seconds = 0.0  # of audio before this stream, and up to now
        self._partial = ""
        self._finals: list[Transcript] = []

    def changed(self, values: dict[str, Any]) -> Config:
        return Config.read(dict(self.config) | values, self._service.limits.characters)

    def configure(self, config: Config) -> None:
        """Whatever was being said ends here, and its result is the next reply."""
        self.end()
        self.config, self._converter = config, Converter(round(config.sample_rate))
        self._recognizer = self._service.recognizer(config.with_list_as_grammar())

    def feed(self, data: bytes) -> None:
        self._stream = self._stream or self._open()
        samples = self._converter.feed(data)
        self._seconds += len(samples) / SAMPLE_RATE
        if self._seconds > (limit := self._service.limits.stream_seconds):
            raise Refusal(413, f"the stream is longer than the limit of {limit:g} s")
        self._note(self._stream.feed(samples))

    def end(self) -> None:
        """End the utterance. More audio may follow, and its times carry on."""
        if self._stream:
            self._seconds += len(last := self._converter.finish()) / SAMPLE_RATE
            self._note(self._stream.feed(last) + self._stream.finish())
            self._converter = Converter(self._converter.rate)
        self._stream, self._start, self._partial = None, self._seconds, ""

    def reply(self, final: bool = False) -> Record:
        if not (final or self._finals):
            return {"partial": self._partial}
        utterances, self._finals = self._finals, []
        return final_result([each for each in utterances if each.words], self.config)

    def _open(self) -> Stream:
        self._recognizer = self._recognizer or self._service.recognizer(self.config)
        endpointing, count = self._service.settings.endpointing, self.config.max_alternatives
        return self._recognizer.stream(endpointing, alternatives=count)

    def _note(self, updates: Iterable[Update]) -> None:
        for update in updates:
            self._partial = update.text if update.final is None else ""
            if update.final is not None:
                self._finals.append(update.final.delayed(self._start))
