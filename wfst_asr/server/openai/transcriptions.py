"""OpenAI's `POST /v1/audio/transcriptions`."""

import json
import re
from typing import Annotated, Literal

from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response

from wfst_asr.chinese.text import HAN, has_simplified, simplify
from wfst_asr.corpus.channels import read_choice
from wfst_asr.io.errors import require
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.openai.results import as_events, respond
from wfst_asr.server.openai.upload import channels_of, measured, read_upload, transcribed
from wfst_asr.server.options import AS_LIST, Options
from wfst_asr.server.service import Service

_BETWEEN_PHRASES = re.compile(
    r"[\r\n\t,;:!?，。、；：！？…“”\"「」『』《》()（）【】\[\]{}｛｝#＃|｜/]|\.(?:\s|$)"
    rf"|(?<=[{HAN}])\s+(?=[{HAN}])"
)
_SHORTEST_PHRASE = 2


class _Form(Options, frozen=True):
    response_format: Literal["json", "text", "srt", "vtt", "verbose_json"] = "json"
    timestamp_granularities: Annotated[list[Literal["word", "segment"]], AS_LIST] = ["segment"]
    prompt: str = ""
    stream: bool = False
    channel: str | None = None

    def texts(self) -> list[str]:
        return [*super().texts(), self.prompt]

    def is_traditional(self) -> bool:
        has_traditional = simplify(self.prompt) != self.prompt
        return super().is_traditional() or (has_traditional and not has_simplified(self.prompt))

    def hints(self) -> list[str]:
        """A hint comes back as it is typed, so it has to be in the script of the rest."""
        is_kept = self.script == "traditional" or (not self.script and self.is_traditional())
        prompt = self.prompt if is_kept else simplify(self.prompt)
        parts = (part.strip() for part in _BETWEEN_PHRASES.split(prompt))
        return [part for part in parts if len(part) >= _SHORTEST_PHRASE] + self.keywords


async def transcriptions(request: Request) -> Response:
    service: Service = request.app.state.service
    limits, files = service.limits, service.files
    with service.clients.admitted():
        async with read_upload(request, limits) as (audio, fields):
            form = _Form.read(fields, limits.characters)
            choice = read_choice(form.channel)
            require(
                choice != "each" or not (form.stream or form.response_format in ("srt", "vtt")),
                "subtitles and events take one channel; ask for each by its number",
            )
            channels = await files.run(channels_of, audio, choice)
            await measured(service, audio, channels, request)
            lane = service.lane_to_prepare(form)
            recognizer = await lane.run(service.recognizer, form)
            transcripts = await transcribed(service, recognizer, audio, channels, request)
            responses = [await files.run(_response, recognizer, form, own) for own in transcripts]
    response = _of_channels(responses) if choice == "each" else responses[0]
    for warning in audio.warnings:
        response.headers.append(
            "X-Warning", "the audio " + warning.replace("--channel ", "channel=")
        )
    return response


async def models(request: Request) -> Response:
    """Some clients ask, to fill a menu or to test the key. Any name is taken for a model's."""
    name, shared = request.path_params.get("name"), {"created": 0, "owned_by": "wfst-asr"}
    names = [name] if name else request.app.state.service.languages
    data = [{"id": own, "object": "model", **shared} for own in names]
    return JSONResponse(data[0] if name else {"object": "list", "data": data})


def _response(recognizer: Recognizer, form: _Form, transcript: Transcript) -> Response:
    if form.stream:
        return as_events(transcript)
    language = recognizer.model.writing or "unknown"
    return respond(transcript, form.response_format, form.timestamp_granularities, language)


def _of_channels(responses: list[Response]) -> Response:
    """A line of text for each channel, and in JSON also the whole result of each."""
    if not isinstance(responses[0], JSONResponse):
        return PlainTextResponse(b"".join(response.body for response in responses))
    results = [json.loads(bytes(response.body)) for response in responses]
    shared = {key: results[0][key] for key in ("task", "language", "duration") if key in results[0]}
    text = "\n".join(result["text"] for result in results)
    channels = [{"channel": number} | result for number, result in enumerate(results, 1)]
    return JSONResponse(shared | {"text": text, "channels": channels})
