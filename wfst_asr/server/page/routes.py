"""The page's own routes. They change with it, and are not for other programs."""

import json
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Receive, Scope, Send

from wfst_asr.formats.paragraphs import ends_sentence, is_punctuated
from wfst_asr.formats.transcripts import meaning_record, render_transcript, word_records
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.lattice.turns import in_time, text_of, turns
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.server.openai.upload import decoded, measured, read_json, read_upload, transcribed
from wfst_asr.server.options import Options
from wfst_asr.server.service import Service

_FOLDER = Path(__file__).parent / "static"
_POLICY = (
    "default-src 'self'; media-src blob:; img-src data:; base-uri 'none'; frame-ancestors 'none'"
)
_PAUSE, _LONGEST = FRAMES_PER_SECOND // 2, 25 * FRAMES_PER_SECOND  # of unpunctuated sentences

_Write = Callable[[bytes], Awaitable[None]]


@dataclass
class _Streamed:
    """A route that writes its reply bit by bit. Until the first, it may still refuse."""

    answer: Callable[[Service, Request, _Write], Awaitable[None]]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = [{"type": "http.response.start", "status": 200}]

        async def write(body: bytes, more: bool = True) -> None:
            if start:
                await send(start.pop())
            await send({"type": "http.response.body", "body": body, "more_body": more})

        service: Service = scope["app"].state.service
        with service.clients.admitted(), suppress(ClientDisconnect):
            await self.answer(service, Request(scope, receive), write)
        await write(b"", False)


async def _transcribe(service: Service, request: Request, write: _Write) -> None:
    """Lines of JSON: the duration, each piece, and then the whole, which is better punctuated."""

    async def tell(record: dict[str, Any]) -> None:
        await write(json.dumps(record, ensure_ascii=False).encode() + b"\n")

    async def show(piece: Transcript) -> None:
        heard = {"spoken": word_records(piece.words), "start": piece.start, "end": piece.end}
        await tell({"piece": heard | await service.files.run(record_of, piece)})

    def record_of(piece: Transcript) -> dict[str, Any]:
        """One that seems to be in another language waits for the verdict on the whole."""
        return _record(recognizer.finished(piece)) if piece.foreignness <= 0 else {"sentences": []}

    async with read_upload(request, service.limits) as (audio, fields):
        options = Options.read(fields, service.limits.characters)
        duration = await measured(service, audio, [None], request)
        recognizer = await service.lane_to_prepare(options).run(service.recognizer, options)
        await tell({"duration": duration, "warnings": audio.warnings})
        try:
            (whole,) = await transcribed(service, recognizer, audio, [None], request, show)
            await tell(
                {"whole": await service.files.run(_record, whole), "warnings": audio.warnings}
            )
        except InputError as error:
            await tell({"error": str(error)})


def _record(transcript: Transcript) -> dict[str, Any]:
    found = sorted(_sentences(transcript), key=lambda words: words[0].start)
    sentences = [{"text": text_of(words), "words": word_records(words)} for words in found]
    return {"sentences": sentences, **meaning_record(transcript)}


def _sentences(transcript: Transcript) -> Iterator[list[Word]]:
    pause = _PAUSE * (3 if is_punctuated(transcript.words) else 1)
    commands = {command.start for command in transcript.commands}
    for first, *rest in turns(transcript.words):
        own = [first]
        for word in rest:
            is_far = word.start - own[-1].end >= pause or word.end - own[0].start > _LONGEST
            if is_far or ends_sentence(own[-1]) or word.start_seconds in commands:
                yield own
                own = []
            own.append(word)
        yield own


async def _samples(service: Service, request: Request, write: _Write) -> None:
    """The recording as the server hears it, since a browser cannot play every format."""
    async with read_upload(request, service.limits) as (audio, _):
        await measured(service, audio, [None], request)
        blocks = decoded(audio, service.limits.upload_seconds)
        async for block in service.files.each(blocks, request):
            await write((block * 32767).astype("<i2").tobytes())


class _TimedWord(BaseModel):
    word: str = Field(min_length=1, max_length=1000)
    start: float = Field(ge=0, le=1e7)
    end: float = Field(ge=0, le=1e7)
    channel: int | None = None

    def in_frames(self) -> Word:
        start, end = (round(time * FRAMES_PER_SECOND) for time in (self.start, self.end))
        return Word(self.word, start, end, channel=self.channel)


class _Export(Options, frozen=True):
    format: Literal["text", "srt", "vtt"]
    duration: float = Field(ge=0, le=1e7)
    words: list[_TimedWord]


async def _export(request: Request) -> Response:
    service: Service = request.app.state.service
    with service.clients.admitted():
        asked = _Export.read(await read_json(request, service.limits), service.limits.characters)
        transcript = Transcript(in_time(word.in_frames() for word in asked.words), asked.duration)
        text = await service.files.run(render_transcript, asked.format, "", transcript)
    return PlainTextResponse(text)


async def _grammar(request: Request) -> Response:
    """The slots for the user to fill, or null if no grammar would be in force."""
    service: Service = request.app.state.service
    with service.clients.admitted():
        options = Options.read(await read_json(request, service.limits), service.limits.characters)
        return JSONResponse(await service.lane_to_prepare(options).run(service.open_slots, options))


async def _index(request: Request) -> Response:
    return FileResponse(_FOLDER / "index.html", headers={"Content-Security-Policy": _POLICY})


ROUTES = [
    Route("/", _index),
    Mount("/static", StaticFiles(directory=_FOLDER)),
    Route("/page/transcribe", _Streamed(_transcribe), methods=["POST"]),
    Route("/page/samples", _Streamed(_samples), methods=["POST"]),
    Route("/page/export", _export, methods=["POST"]),
    Route("/page/grammar", _grammar, methods=["POST"]),
]
