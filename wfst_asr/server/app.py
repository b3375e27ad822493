"""The routes."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.types import Lifespan

from wfst_asr import __version__
from wfst_asr.io.errors import InputError
from wfst_asr.server import tones
from wfst_asr.server.errors import Refusal, error_response
from wfst_asr.server.guard import Guard
from wfst_asr.server.openai import transcriptions
from wfst_asr.server.page.routes import ROUTES
from wfst_asr.server.service import Service
from wfst_asr.server.vosk import protocol


def application(service: Service, loopback: bool, lifespan: Lifespan) -> Starlette:
    settings = service.settings
    api = {
        "/models": (transcriptions.models, "GET"),
        "/models/{name:path}": (transcriptions.models, "GET"),
        "/audio/transcriptions": (transcriptions.transcriptions, "POST"),
        "/audio/tones": (tones.tones, "POST"),
    }
    app = Starlette(
        routes=[
            *ROUTES,
            Route("/health", _health),
            *(
                Route(base + path, answer, methods=[method])
                for base in ("/v1", "")  # Clients differ on whether their base address has it.
                for path, (answer, method) in api.items()
            ),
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
            404: _not_found,
            HTTPException: error_response,
            InputError: error_response,
            ClientDisconnect: _unheard,
            Exception: error_response,
        },
        lifespan=lifespan,
    )
    app.state.service = service
    return app


async def _health(request: Request) -> Response:
    service: Service = request.app.state.service
    return JSONResponse(
        {
            "status": "ok",
            "version": __version__,
            "clients": service.clients.count,
            "max_clients": service.limits.clients,
            "models": service.languages,
            "fallback": service.settings.fallback,
            "needs_key": service.settings.api_key is not None,
        }
    )


async def _not_found(request: Request, error: Exception) -> Response:
    advice = f"the base address is {request.base_url}v1, and recordings go to /audio/transcriptions"
    return await error_response(request, Refusal(404, f"there is nothing here; {advice}"))


async def _unheard(request: Request, error: Exception) -> Response:
    return Response(status_code=400)
