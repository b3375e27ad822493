"""The routes."""

import re
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route, WebSocketRoute

from wfst_asr import __version__
from wfst_asr.io.errors import InputError
from wfst_asr.server import tones
from wfst_asr.server.errors import error_response
from wfst_asr.server.guard import Guard
from wfst_asr.server.openai import transcriptions
from wfst_asr.server.service import Service
from wfst_asr.server.vosk import protocol

_PAGE = files("wfst_asr.server").joinpath("page.html").read_text("utf-8")


def application(service: Service, loopback: bool) -> Starlette:
    settings = service.settings
    app = Starlette(
        routes=[
            Route("/", _page),
            Route("/health", _health),
            Route("/v1/models", transcriptions.models),
            Route("/v1/audio/transcriptions", transcriptions.transcriptions, methods=["POST"]),
            Route("/v1/audio/tones", tones.tones, methods=["POST"]),
            WebSocketRoute("/{anywhere:path}", protocol.converse),  # as Vosk ignores the path
        ],
        middleware=[
            Middleware(
                CORSMiddleware,
                allow_origins=settings.origins,
                allow_methods=["GET", "POST"],
                allow_headers=["*"],
            ),
            Middleware(Guard, settings, loopback),
        ],
        exception_handlers={
            HTTPException: error_response,
            InputError: error_response,
            ClientDisconnect: _unheard,
            Exception: error_response,
        },
    )
    app.state.service = service
    return app


async def _page(request: Request) -> Response:
    def digest(tag: str) -> str:
        (inline,) = re.findall(f"<{tag}>(.*?)</{tag}>", _PAGE, re.DOTALL)
        return f"'sha256-{b64encode(sha256(inline.encode()).digest()).decode()}'"

    policy = (
        f"default-src 'none'; script-src {digest('script')} blob:; style-src {digest('style')}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
    )
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": policy})


async def _health(request: Request) -> Response:
    service: Service = request.app.state.service
    return JSONResponse(
        {
            "status": "ok",
            "version": __version__,
            "clients": service.clients.count,
            "max_clients": service.limits.clients,
            "needs_key": service.settings.api_key is not None,
        }
    )


async def _unheard(request: Request, error: Exception) -> Response:
    return Response(status_code=400)
