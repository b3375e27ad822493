"""Vosk's WebSocket protocol: every message but `config` gets one reply."""

import asyncio
import json
import logging
from contextlib import suppress
from time import monotonic

from starlette.types import Message
from starlette.websockets import WebSocket, WebSocketDisconnect

from wfst_asr.io.errors import InputError, require
from wfst_asr.server.clients import Dismissal
from wfst_asr.server.errors import explained
from wfst_asr.server.options import parsed_json
from wfst_asr.server.service import Service
from wfst_asr.server.session import STEP, Session
from wfst_asr.server.vosk.config import Config
from wfst_asr.server.vosk.results import Record, final_result

log = logging.getLogger(__name__)

_READ_AHEAD = 4  # messages
_DONE, _GOING_AWAY, _REFUSED = 1000, 1001, 1008
_CLOSE_CODES = {413: 1009, 500: 1011, 503: _GOING_AWAY}
_REASON_BYTES = 123  # all that a close frame holds


async def converse(socket: WebSocket) -> None:
    service: Service = socket.app.state.service
    inbox = asyncio.Queue[Message](_READ_AHEAD)
    with service.clients.admitted(), suppress(WebSocketDisconnect, TimeoutError):
        await socket.accept()
        reading = asyncio.create_task(_read(socket, inbox))
        answering = asyncio.create_task(_Conversation(socket, inbox, service).run())
        done, _ = await asyncio.wait((reading, answering), return_when=asyncio.FIRST_COMPLETED)
        reading.cancel()
        answering.cancel()
        await asyncio.gather(*done)


async def _read(socket: WebSocket, inbox: asyncio.Queue[Message]) -> None:
    """Until the client leaves, which thus shows while its audio is still being recognised."""
    while (message := await socket.receive())["type"] != "websocket.disconnect":
        await inbox.put(message)


class _Conversation:
    def __init__(self, socket: WebSocket, inbox: asyncio.Queue[Message], service: Service):
        self._socket, self._inbox, self._service = socket, inbox, service
        self._config = Config.model_validate({"written": service.settings.written})
        self._session = Session(service, self._config)

    async def run(self) -> None:
        try:
            await self._answer_all()
            code, reason = _DONE, ""
        except (WebSocketDisconnect, TimeoutError):
            raise  # The client has left, or does not read: there is nobody to tell.
        except Exception as error:
            status, reason = explained(error)
            if status == 500:
                log.exception("a stream failed")
            code = _CLOSE_CODES.get(status, _REFUSED)
            is_blameless = isinstance(error, Dismissal)
            await (self._end_utterance() if is_blameless else self._send({"error": reason}))
        async with asyncio.timeout(self._service.limits.timeout):
            await self._socket.close(code, reason.encode()[:_REASON_BYTES].decode(errors="ignore"))

    async def _answer_all(self) -> None:
        while True:
            message = await self._service.clients.wait_for(self._inbox.get, self._answers_pings)
            if message.get("text") is None:
                await self._hear(message["bytes"])
            elif await self._obey(message["text"]):
                return

    def _answers_pings(self) -> bool:
        return monotonic() - self._socket.scope["connection"].heard < self._service.limits.timeout

    async def _hear(self, audio: bytes) -> None:
        for start in range(0, len(audio), STEP):
            await self._service.live.run(self._session.feed, audio[start : start + STEP])
        await asyncio.sleep(0)  # Even a flood of empty messages lets others in.
        finals, partial = self._session.take_finals(), {"partial": self._session.partial}
        await self._send(final_result(finals, self._config) if finals else partial)

    async def _obey(self, text: str) -> bool:
        """Whether the conversation is over."""
        match parsed_json(text):
            case {"config": values}:
                require(isinstance(values, dict), "config must be a JSON object")
                await self._configure(self._config.changed(values, self._service.limits.characters))
            case {"eof": _}:
                await self._end_utterance()
                return True
            case {"reset": _}:
                await self._end_utterance()
            case _:
                raise InputError("a text message must have config, eof or reset; audio is binary")
        return False

    async def _configure(self, config: Config) -> None:
        if config != self._config:
            options, lane = config.with_list_as_grammar(), self._service.lane_to_prepare(config)
            more = (config.sample_rate, config.max_alternatives, config.phrases_to_spot())
            await lane.run(self._session.configure, options, *more)
            self._config = config

    async def _end_utterance(self) -> None:
        await self._service.live.run(self._session.end)
        await self._send(final_result(self._session.take_finals(), self._config))

    async def _send(self, record: Record) -> None:
        # Laid out as Vosk's are, because some clients search the text instead of parsing it.
        text = json.dumps(record, ensure_ascii=False, separators=(", ", " : "))
        async with asyncio.timeout(self._service.limits.timeout):
            await self._socket.send_text(text)
