"""Listening, and stopping without losing the work in hand."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from typing import Any

import python_multipart  # noqa: F401  Starlette and uvicorn would miss these two only later.
import uvicorn
import websockets  # noqa: F401

from wfst_asr.recognizer import Recognizer
from wfst_asr.server.app import application
from wfst_asr.server.clients import Clients
from wfst_asr.server.connections import Listener, address_of, is_loopback, listen
from wfst_asr.server.service import Service
from wfst_asr.server.settings import MESSAGE_BYTES, Settings

log = logging.getLogger(__name__)

_LAST_REPLIES = 5  # seconds for clients to read them


def serve(load: Callable[[], dict[str, Recognizer]], settings: Settings) -> None:
    """Until SIGTERM or SIGINT. The ports are taken first, since `load` may need a minute."""
    host, timeout = settings.host, settings.limits.timeout
    with ExitStack() as stack:
        listener = stack.enter_context(Listener(listen(host, settings.port, timeout), timeout))
        if settings.wyoming_port is not None:
            from wfst_asr.server.wyoming.protocol import start as start_wyoming

            wyoming = stack.enter_context(listen(host, settings.wyoming_port, timeout))
        service = Service(load(), settings)
        if not is_loopback(listener) and settings.api_key is None:
            log.warning("anyone who can reach %s may use this server; see --api-key", host)

        @asynccontextmanager
        async def lifespan(_: Any) -> AsyncIterator[None]:
            stopping = _stop_on_signal(service.clients, listener)
            if settings.wyoming_port is not None:
                await start_wyoming(service, wyoming)
            log.info("listening on http://%s", address_of(listener))
            yield
            stopping.cancel()

        config = uvicorn.Config(
            listener.watching(application(service, is_loopback(listener), lifespan)),
            loop="asyncio",
            http="h11",
            ws="websockets-sansio",
            ws_max_size=MESSAGE_BYTES,
            ws_ping_interval=timeout / 3,
            ws_ping_timeout=None,  # The answer may queue behind audio, which is as good a sign.
            ws_per_message_deflate=False,
            proxy_headers=False,
            log_level="warning",  # An access log would show API keys in addresses.
            server_header=False,
            timeout_graceful_shutdown=_LAST_REPLIES,
        )
        # uvicorn raises the signal again once it has stopped, which would fail the exit status.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        uvicorn.Server(config).run([listener])


def _stop_on_signal(clients: Clients, listener: Listener) -> asyncio.Task[None]:
    """uvicorn would cut every WebSocket at once, so it gets the signal when they are served."""
    loop, asked = asyncio.get_running_loop(), asyncio.Event()

    def ask(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        loop.call_soon_threadsafe(asked.set)

    uvicorns = signal.signal(signal.SIGTERM, ask)
    signal.signal(signal.SIGINT, ask)

    async def stop() -> None:
        await asked.wait()
        listener.stop_accepting()
        clients.stop()
        if clients.count:
            log.info("stopping once %d client(s) are served", clients.count)
        while clients.count:
            await asyncio.sleep(0.05)
        signal.signal(signal.SIGTERM, uvicorns)
        signal.raise_signal(signal.SIGTERM)

    return loop.create_task(stop())
