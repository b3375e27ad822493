"""The sockets under the protocols, which show what uvicorn does not: when a client last spoke."""

import asyncio
import ipaddress
import socket
from contextlib import suppress
from time import monotonic
from typing import Any
from weakref import WeakValueDictionary

from starlette.types import ASGIApp, Receive, Scope, Send

from wfst_asr.io.errors import InputError


class Connection(socket.socket):
    """`heard` is when any bytes last came, be they only the answer to a ping."""

    heard = 0.0
    deadline: asyncio.TimerHandle

    def recv(self, size: int, flags: int = 0) -> bytes:
        self.heard = monotonic()
        return super().recv(size, flags)

    def drop_after(self, seconds: float) -> None:
        self.deadline = asyncio.get_running_loop().call_later(seconds, _shut, self)


class Listener(socket.socket):
    """It drops a connection on which no request's headers are complete within `patience`."""

    def __init__(self, listening: socket.socket, patience: float):
        super().__init__(fileno=listening.detach())
        self._patience, self._open = patience, WeakValueDictionary[Any, Connection]()

    def accept(self) -> tuple[Connection, Any]:
        accepted, peer = super().accept()
        connection = self._open[peer[:2]] = Connection(fileno=accepted.detach())
        connection.drop_after(self._patience)
        return connection, peer

    def watching(self, app: ASGIApp) -> ASGIApp:
        """The application, with each request's `connection` in its scope."""

        async def watched(scope: Scope, receive: Receive, send: Send) -> None:
            if (connection := self._open.get(scope.get("client"))) is None:
                return await app(scope, receive, send)
            connection.deadline.cancel()
            try:
                await app({**scope, "connection": connection}, receive, send)
            finally:
                connection.drop_after(self._patience)

        return watched

    def stop_accepting(self) -> None:
        asyncio.get_running_loop().remove_reader(self)
        _shut(self)


def listen(host: str, port: int, patience: float) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}, port {port}: {cause}") from error
    # Connections inherit these. Without the first, a reply may wait 40 ms for the last's receipt.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # drops a connection whose replies are never read
        milliseconds = min(round(2000 * patience), 2**31 - 1)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
    return listener


def is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _shut(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
