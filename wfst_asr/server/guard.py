"""Who may use the server: checks of the host's name, the page's origin and the API key."""

import hmac
import ipaddress
import re
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from wfst_asr.server.errors import Refusal, error_response
from wfst_asr.server.settings import FROM_DISK, Settings

_NEEDS_NO_KEY = re.compile("/|/health|/static/.*")


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings, loopback: bool):
        self._app, self._settings, self._loopback = app, settings, loopback
        self._names = {"localhost", settings.host.lower()}
        self._names |= {urlsplit(origin).hostname or "" for origin in settings.origins}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        connection = HTTPConnection(scope)
        try:
            self._check_host(connection)
            self._check_origin(connection)
            self._check_key(connection)
        except Refusal as refusal:
            await (await error_response(connection, refusal))(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check_host(self, connection: HTTPConnection) -> None:
        """A site can point its own name at 127.0.0.1, and its pages would then pass as ours."""
        host = connection.headers.get("host")
        if self._loopback and host and not self._is_ours(host):
            message = f"this server is known as {host} only with --allow-origin http://{host}"
            raise Refusal(403, message)

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def _check_origin(self, connection: HTTPConnection) -> None:
        origin = connection.headers.get("origin", "").lower()
        host = connection.headers.get("host", "").lower()
        if origin and origin not in self._settings.origins and origin.split("://")[-1] != host:
            advice = f"pages from {origin} may use this server only with --allow-origin {origin}"
            raise Refusal(403, FROM_DISK if origin.startswith(("null", "file:")) else advice)

    def _check_key(self, connection: HTTPConnection) -> None:
        key, is_socket = self._settings.api_key, connection.scope["type"] == "websocket"
        if key is None or (not is_socket and _NEEDS_NO_KEY.fullmatch(connection.scope["path"])):
            return
        scheme, _, given = connection.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            # Browsers and Vosk's clients cannot add a header to a WebSocket.
            given = connection.query_params.get("api_key", "") if is_socket else ""
        if not hmac.compare_digest(given.strip().encode(), key.encode()):
            how = "?api_key=KEY in the address" if is_socket else "Authorization: Bearer KEY"
            raise Refusal(401, f"the API key is missing or wrong; send it as {how}")
