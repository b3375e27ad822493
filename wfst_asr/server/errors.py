"""Refusals, in the form that OpenAI's clients expect."""

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse

from wfst_asr.io.errors import InputError

_CODES = {
    401: "invalid_api_key",
    403: "origin_not_allowed",
    408: "timeout",
    413: "too_large",
    503: "unavailable",
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_LONGEST = 1000  # A message may quote what the client sent.


class Refusal(HTTPException):
    """Raised with an HTTP status and a sentence that tells the client what to change."""


def explained(error: Exception) -> tuple[int, str]:
    """The status, and the message for the client. A bug's details are only for the log."""
    if isinstance(error, HTTPException):
        return error.status_code, error.detail[:_LONGEST]
    if isinstance(error, InputError):
        return 400, str(error)[:_LONGEST]
    return 500, "the server failed; its log has the cause"


async def error_response(_: HTTPConnection, error: Exception) -> JSONResponse:
    status, message = explained(error)
    kind = "server_error" if status >= 500 else "invalid_request_error"
    body = {"message": message, "type": kind, "param": None, "code": _CODES.get(status)}
    headers = getattr(error, "headers", None) or _HEADERS.get(status)
    return JSONResponse({"error": body}, status, headers)
