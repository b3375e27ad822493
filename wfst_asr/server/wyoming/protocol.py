"""Wyoming's events, for speech to text, wake words and intents."""

import asyncio
import logging
import socket
from contextlib import closing, suppress
from typing import Any

from pydantic import TypeAdapter
from wyoming import asr, audio, intent, wake
from wyoming.error import Error
from wyoming.event import Eventable, async_read_event, async_write_event
from wyoming.info import Describe
from wyoming.ping import Ping, Pong

from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.raw import check_rate
from wfst_asr.io.errors import InputError, require
from wfst_asr.server.connections import address_of, is_loopback
from wfst_asr.server.errors import Refusal, explained
from wfst_asr.server.options import Options
from wfst_asr.server.service import Service
from wfst_asr.server.session import STEP, Session
from wfst_asr.server.settings import MESSAGE_BYTES
from wfst_asr.server.wyoming.info import described
from wfst_asr.server.wyoming.requests import Detection, Transcription

log = logging.getLogger(__name__)

_REQUESTS = (Describe, Ping, asr.Transcribe, wake.Detect, intent.Recognize, asr.Transcript)
_KINDS: tuple[Any, ...] = (audio.AudioChunk, audio.AudioStart, audio.AudioStop, *_REQUESTS)
_CHECKS = {kind: TypeAdapter(kind) for kind in _KINDS}  # The library checks no types.
_LONGEST = 300


class _Reader(asyncio.StreamReader):
    """The library would read as much as a header announces."""

    async def readexactly(self, n: int) -> bytes:
        if n > MESSAGE_BYTES:
            raise Refusal(413, f"an event is larger than the limit of {MESSAGE_BYTES:,} bytes")
        return await super().readexactly(n)


async def start(service: Service, listener: socket.socket) -> None:
    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):  # The client has left, or does not read.
            await _Conversation(reader, writer, service).run()

    await asyncio.get_running_loop().create_server(
        lambda: asyncio.StreamReaderProtocol(_Reader(), converse), sock=listener
    )
    log.info("Wyoming is at tcp://%s", address := address_of(listener))
    if not is_loopback(listener):
        log.warning("Wyoming has no key, so anyone who can reach %s may use this server", address)


class _Conversation:
    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, service: Service
    ):
        self._reader, self._writer, self._service = reader, writer, service
        self._request: Any = Transcription(asr.Transcribe())
        self._session: Session | None = None
        self._rate = SAMPLE_RATE

    async def run(self) -> None:
        try:
            with self._service.clients.admitted():
                while message := await self._service.clients.wait_for(self._receive):
                    await self._answer(message)
                    await asyncio.sleep(0)  # Even a flood of pings lets others in.
        except OSError:
            raise
        except Exception as error:
            status, reason = explained(error)
            if status == 500:
                log.exception("a Wyoming stream failed")
            await self._send(Error(reason, str(status)))

    async def _receive(self) -> Any:
        """None once the client has left. An event of another kind stays as it is."""
        try:
            if (event := await async_read_event(self._reader)) is None:
                require(self._reader.at_eof(), "it is not JSON")
                return None
            kind = next((kind for kind in _KINDS if kind.is_type(event.type)), None)
            return _CHECKS[kind].validate_python(vars(kind.from_event(event))) if kind else event
        except asyncio.IncompleteReadError:
            return None
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"an event is not as Wyoming has it: {error}") from error

    async def _answer(self, message: Any) -> None:
        match message:
            case Describe():
                await self._send(described(self._service))
            case Ping(text):
                await self._send(Pong(text))
            case asr.Transcribe():
                self._request, self._session = Transcription(message), None
            case wake.Detect():
                self._request, self._session = Detection(message), None
            case audio.AudioStart(rate):
                await self._begin(rate)
            case audio.AudioChunk(rate):
                await self._hear(self._session or await self._begin(rate), message)
            case audio.AudioStop(timestamp):
                session, self._session = self._session or await self._begin(self._rate), None
                await self._service.live.run(session.end)
                await self._send(*self._request.news(session, timestamp), *self._request.stop())
            case intent.Recognize(text) | asr.Transcript(text):  # Home Assistant sends the latter.
                await self._understand(text)

    async def _begin(self, rate: int) -> Session:
        check_rate(rate)
        service, fields = self._service, self._request.options
        options = Options.read(
            fields | {"written": service.settings.written}, service.limits.characters
        )
        self._session, self._rate = (session := self._request.session(service, options)), rate
        await service.lane_to_prepare(options).run(session.configure, options, rate)
        await self._send(*self._request.start())
        return session

    async def _hear(self, session: Session, chunk: audio.AudioChunk) -> None:
        require(chunk.rate == self._rate, "the sample rate may change only at audio-start")
        is_known = chunk.width in (1, 2, 3, 4) and chunk.channels in (1, 2)
        require(is_known, "audio has samples of 1 to 4 bytes, in 1 or 2 channels")
        require(not len(chunk.audio) % (chunk.width * chunk.channels), "a chunk ends in mid-sample")
        samples = audio.AudioChunkConverter(width=2, channels=1).convert(chunk).audio
        for at in range(0, len(samples), STEP):
            await self._service.live.run(session.feed, samples[at : at + STEP])
            await self._send(*self._request.news(session, chunk.timestamp))

    async def _understand(self, text: str) -> None:
        """The answer has no `text`, which Home Assistant would run as a template."""
        require(len(text) <= _LONGEST, f"a sentence has at most {_LONGEST} characters")
        meaning = await self._service.compiler.run(self._service.meaning_of, text)
        if meaning.intent:
            entities = [intent.Entity(*slot) for slot in meaning.slots.items()]
            await self._send(intent.Intent(meaning.intent, entities))
        else:
            await self._send(intent.NotRecognized())

    async def _send(self, *messages: Eventable) -> None:
        async with asyncio.timeout(self._service.limits.timeout):
            for message in messages:
                await async_write_event(message.event(), self._writer)
