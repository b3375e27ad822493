"""`POST /v1/audio/tones`: the pitch and the tones of a sentence, for the page to draw."""

from dataclasses import asdict

import numpy as np
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.io.audio.read import AudioFile
from wfst_asr.io.errors import require
from wfst_asr.server.openai.upload import decoded, read_upload
from wfst_asr.server.service import Service

_MAX_SECONDS, _MAX_CHARACTERS = 30, 300


async def tones(request: Request) -> Response:
    service: Service = request.app.state.service
    with service.clients.admitted():
        async with read_upload(request, service.limits) as (audio, fields):
            text = fields.get("text")
            require(
                isinstance(text, str) and len(text) <= _MAX_CHARACTERS,
                f"the field `text` must say what was said, in {_MAX_CHARACTERS} characters at most",
            )
            return await service.files.run(_listen, service, audio, text)


def _listen(service: Service, audio: AudioFile, text: str) -> Response:
    listener = service.tone_listener
    blocks = decoded(audio, min(_MAX_SECONDS, service.limits.upload_seconds))
    check = listener.check(np.concatenate([np.zeros(0, "f4"), *blocks]), text)
    return JSONResponse(
        {
            "syllables": [asdict(syllable) for syllable in check.syllables],
            "text_matches": check.text_matches,
            "step": FRAME_SECONDS,
            "f0": [round(float(hertz), 1) for hertz in check.f0],
        }
    )
