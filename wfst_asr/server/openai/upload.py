"""Reading a form with a recording in it within the limits, and recognising the recording."""

import asyncio
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData, UploadFile
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message, Receive

from wfst_asr.corpus.channels import Choice, Side
from wfst_asr.io.audio.read import SAMPLE_RATE, AudioFile, Channel
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.text import decode_text
from wfst_asr.recognition.batch import transcribe_all
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.errors import Refusal
from wfst_asr.server.options import parsed_json
from wfst_asr.server.service import Service
from wfst_asr.server.settings import Limits

_SLOWEST = 4000  # bytes a second, on average
_JSON_MB = 10  # holds the timed words of four hours
_MAX_FIELDS, _MAX_FILES = 10_000, 32
_BYTES_PER_CHARACTER = 16  # as escaped JSON, with its quotes and comma
_FIELD = re.compile(r"(\w+)(?:\[(?!\d+\])([^\[\]]+)\])?(?:(\[\d*\])|\[(.+)\])?")


@asynccontextmanager
async def read_upload(
    request: Request, limits: Limits
) -> AsyncIterator[tuple[AudioFile, dict[str, Any]]]:
    """The recording, in a temporary file without a name, and the other fields."""
    is_form = request.headers.get("content-type", "").lower().startswith("multipart/form-data")
    require(is_form, "send multipart/form-data, with the recording as the field `file`")
    _check_size(int(request.headers.get("content-length", 0)), limits)
    longest = max(_BYTES_PER_CHARACTER * limits.characters, 1 << 16)
    watched = Request(request.scope, _watched(request.receive, limits))
    try:
        form = await watched.form(
            max_files=_MAX_FILES, max_fields=_MAX_FIELDS, max_part_size=longest
        )
    except FormParserError as error:  # Older versions of Starlette let it through.
        raise InputError(f"the body is not multipart/form-data: {error}") from error
    try:
        files = form.getlist("file")
        if len(files) != 1 or not isinstance(files[0], UploadFile):
            raise InputError("the field `file` must hold one recording itself, not its name")
        yield AudioFile("the audio", files[0].file), await _fields(form, longest)
    finally:
        await form.close()


async def read_json(request: Request, limits: Limits) -> dict[str, Any]:
    receive = _watched(request.receive, replace(limits, upload_mb=_JSON_MB))
    fields = parsed_json((await Request(request.scope, receive).body()).decode(errors="replace"))
    require(isinstance(fields, dict), "send a JSON object")
    return fields


def _check_size(size: int, limits: Limits) -> None:
    if size > limits.upload_mb * 1e6:
        raise Refusal(413, f"the upload is larger than the limit of {limits.upload_mb:g} MB")


def _watched(receive: Receive, limits: Limits) -> Receive:
    clock = asyncio.get_running_loop().time
    start, size = clock(), 0

    async def watched() -> Message:
        nonlocal size
        try:
            # The second bound is for a client that would keep its place with a trickle.
            async with asyncio.timeout_at(min(clock(), start + size / _SLOWEST) + limits.timeout):
                message = await receive()
        except TimeoutError:
            raise Refusal(408, "the upload stalled", {"Connection": "close"}) from None
        size += len(message.get("body", b""))
        _check_size(size, limits)
        return message

    return watched


async def _fields(form: FormData, longest: int) -> dict[str, Any]:
    """OpenAI's clients send a list as `name[]` or `name[0]`, and a dictionary's entries as
    `name[key]`. So a slot's names with ids come as `slots[room][name]`."""
    grouped: dict[tuple[str, str | None], list[str]] = {}
    lists, ids = set(), dict[tuple[str, str | None], dict[str, str]]()
    for label, value in form.multi_items():
        if label != "file" and (match := _FIELD.fullmatch(label)):
            text = value if isinstance(value, str) else await _text(value, label, longest)
            grouped.setdefault((match[1], match[2]), []).append(text)
            if match[3]:
                lists.add((match[1], match[2]))
            if match[4]:
                ids.setdefault((match[1], match[2]), {})[match[4]] = text
    fields: dict[str, Any] = {}
    for (name, key), texts in grouped.items():
        entry = texts if len(texts) > 1 or (name, key) in lists else texts[0].strip() and texts[0]
        require(key is None or (name, None) not in grouped, f"{name} is given in two ways")
        if key is not None:
            fields.setdefault(name, {})[key] = ids.get((name, key), entry)
        elif entry:
            fields[name] = entry
    return fields


async def _text(file: UploadFile, label: str, longest: int) -> str:
    data = await file.read(longest + 1)
    if len(data) > longest:
        raise Refusal(413, f"{label} is larger than the limit of {longest:,} bytes")
    require(not data.startswith(b"\x1f\x8b"), f"{label} is compressed; send it as plain text")
    text = decode_text(data, label)
    # A browser's form sends an empty file without a name where none was chosen.
    require(text.strip() or label != "grammar" or not file.filename, "the grammar's file is empty")
    return text


def channels_of(audio: AudioFile, choice: Choice) -> list[Channel]:
    return list(range(1, audio.count_channels() + 1)) if choice == "each" else [choice]


def decoded(
    audio: AudioFile, most_seconds: float, channels: Sequence[Channel] = (None,)
) -> Iterator[np.ndarray]:
    """Each channel's samples in blocks. A small file may hold hours, and not say so."""
    samples = 0
    for channel in channels:
        for block in audio.blocks(channel):
            samples += len(block)
            if samples > most_seconds * SAMPLE_RATE:
                what = "its channels together are" if len(channels) > 1 else "the recording is"
                raise Refusal(413, f"{what} longer than the limit of {most_seconds:g} s")
            yield block


async def measured(
    service: Service, audio: AudioFile, channels: Sequence[Channel], request: Request
) -> float:
    """Its seconds. Decoding is quick, so they are checked before any recognition is spent."""
    blocks = service.files.each(decoded(audio, service.limits.upload_seconds, channels), request)
    return sum([len(block) async for block in blocks]) / SAMPLE_RATE


async def transcribed(
    service: Service,
    recognizer: Recognizer,
    audio: AudioFile,
    channels: Sequence[Channel],
    request: Request,
    show: Callable[[Transcript], Awaitable[None]] | None = None,
) -> list[Transcript]:
    """One for each channel. Meanwhile `show` gets each piece, before the text steps."""
    loop = asyncio.get_running_loop()
    sides = [Side("", Path(), channel, "", upload=audio) for channel in channels]

    async def report(piece: Transcript) -> None:
        if await request.is_disconnected():
            raise ClientDisconnect
        if show:
            await show(piece)

    def progress(side: Side, piece: Transcript) -> None:
        asyncio.run_coroutine_threadsafe(report(piece), loop).result()

    results = transcribe_all(
        recognizer.pipeline, sides, piece_executor=service.files, progress=progress
    )
    transcripts = []
    async for result in service.batches.each(results, request):
        if isinstance(result, InputError):
            raise result
        transcripts.append(result)
    return transcripts
