"""A transcript in each of the forms of OpenAI's transcription API."""

import json
import re
import zlib
from collections.abc import Sequence
from math import ceil, log
from statistics import fmean
from typing import Any

from starlette.responses import JSONResponse, PlainTextResponse, Response

from wfst_asr.formats.subtitles import make_cues
from wfst_asr.formats.transcripts import meaning_record, render_transcript, word_records
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.recognition.transcript import Transcript

_MARKS = "，。？、.?"
_LEAST_CONFIDENCE = 1e-6


def respond(
    transcript: Transcript, format: str, granularities: Sequence[str], language: str
) -> Response:
    if format == "text":
        return PlainTextResponse(transcript.text + "\n")
    if format in ("srt", "vtt"):
        return PlainTextResponse(render_transcript(format, "", transcript))
    usage = {"type": "duration", "seconds": ceil(transcript.duration)}
    record: dict[str, Any] = {"text": transcript.text, **meaning_record(transcript), "usage": usage}
    if format == "verbose_json":
        duration = round(transcript.duration, 3)
        record = {"task": "transcribe", "language": language, "duration": duration, **record}
        if "segment" in granularities:
            record["segments"] = _segments(transcript)
        if "word" in granularities:
            words = [word._replace(text=word.text.rstrip(_MARKS)) for word in transcript.words]
            record["words"] = word_records(words)
    return JSONResponse(record)


def as_events(transcript: Transcript) -> Response:
    """For `stream=true`. Punctuation needs the whole text, so the events come together."""
    sentences = filter(None, re.split("(?<=[。？])", transcript.text))
    events = [{"type": "transcript.text.delta", "delta": sentence} for sentence in sentences]
    events.append(
        {"type": "transcript.text.done", "text": transcript.text, **meaning_record(transcript)}
    )
    lines = [*(json.dumps(event, ensure_ascii=False) for event in events), "[DONE]"]
    return Response("".join(f"data: {line}\n\n" for line in lines), media_type="text/event-stream")


def _segments(transcript: Transcript) -> list[dict[str, Any]]:
    """The subtitles' cues, with Whisper's measures, by which some clients drop segments."""
    return [
        {
            "id": number,
            "seek": 0,
            "start": cue.start / FRAMES_PER_SECOND,
            "end": cue.end / FRAMES_PER_SECOND,
            "text": cue.text,
            "tokens": [],
            "temperature": 0.0,
            "avg_logprob": round(
                fmean(log(max(w.confidence, _LEAST_CONFIDENCE)) for w in cue.words), 3
            ),
            "compression_ratio": _compression_ratio(cue.text.encode()),
            "no_speech_prob": 0.0,
            **({"channel": channel} if (channel := cue.words[0].channel) else {}),
        }
        for number, cue in enumerate(make_cues(transcript.words, transcript.duration))
    ]


def _compression_ratio(text: bytes) -> float:
    return round(len(text) / len(zlib.compress(text)), 3)
