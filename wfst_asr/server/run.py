"""Listening, and stopping without losing the work in hand."""

import asyncio
import ipaddress
import logging
import signal
import socket
from collections.abc import Callable
from typing import Any

import python_multipart  # noqa: F401  Starlette and uvicorn would miss these two only later.
import uvicorn
import websockets  # noqa: F401
from uvicorn.protocols.http.h11_impl import H11Protocol

from wfst_asr.io.errors import InputError
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.app import application
from wfst_asr.server.service import Service
from wfst_asr.server.settings import Settings

log = logging.getLogger(__name__)

_MESSAGE_BYTES = 4_000_000
_LAST_REPLIES = 5  # seconds for clients to read them


def serve(load: Callable[[], Recognizer], settings: Settings) -> None:
    """Until SIGTERM or SIGINT. The port is taken first, since `load` may need a minute."""
    with _listen(settings.host, settings.port) as listener:
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # drops a connection whose replies are never read
            patience = min(round(2000 * settings.limits.timeout), 2**31 - 1)
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, patience)
        service = Service(load(), settings)
        service.warm_up()
        server = _Server(service, listener)
        # uvicorn raises the signal again once it has stopped, which would fail the exit status.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        server.run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}, port {port}: {cause}") from error
    # Connections inherit it. Without it, a reply may wait 40 ms for the last one's receipt.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Server(uvicorn.Server):
    def __init__(self, service: Service, listener: socket.socket):
        host, port = listener.getsockname()[:2]
        loopback = ipaddress.ip_address(host).is_loopback
        if not loopback and service.settings.api_key is None:
            log.warning("anyone who can reach %s may use this server; see --api-key", host)
        self._address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._clients = service.clients
        config = uvicorn.Config(
            application(service, loopback),
            http=_impatient_http(service.limits.timeout),
            ws="websockets-sansio",
            ws_max_size=_MESSAGE_BYTES,
            ws_ping_interval=None,  # The answer to a ping would queue behind a client's audio.
            ws_per_message_deflate=False,
            lifespan="off",
            log_level="warning",  # An access log would show API keys in addresses.
            server_header=False,
            timeout_graceful_shutdown=_LAST_REPLIES,
        )
        super().__init__(config)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        log.info("listening on http://%s", self._address)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """uvicorn's own would cut every WebSocket at once."""
        for server in self.servers:
            server.close()
        self._clients.stop()
        if self._clients.count:
            log.info("stopping once %d client(s) are served", self._clients.count)
        while self._clients.count and not self.force_exit:
            await asyncio.sleep(0.05)
        await super().shutdown(sockets)


def _impatient_http(timeout: float) -> type[H11Protocol]:
    class Impatient(H11Protocol):
        """uvicorn would wait for ever on a connection that never completes a request's headers."""

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._timer = self.loop.call_later(timeout, self._check, None)

        def connection_lost(self, exc: Exception | None) -> None:
            self._timer.cancel()
            super().connection_lost(exc)

        def handle_websocket_upgrade(self, event: Any) -> None:
            self._timer.cancel()
            super().handle_websocket_upgrade(event)

        def _check(self, answered_before: object) -> None:
            is_idle = self.cycle is None or self.cycle.response_complete
            if is_idle and self.cycle is answered_before:
                self.transport.abort()
            else:
                answered = self.cycle if is_idle else None
                self._timer = self.loop.call_later(timeout, self._check, answered)

    return Impatient
