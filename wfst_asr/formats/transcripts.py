"""A timed transcript as text, JSON, CTM, subtitles or a Praat TextGrid."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.corpus.utterance import as_id
from wfst_asr.formats.paragraphs import is_punctuated, paragraphs
from wfst_asr.formats.subtitles import USUAL, WRITERS, Layout, make_cues
from wfst_asr.formats.textgrid import to_textgrid
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.lattice.turns import text_of, turns


class Format(NamedTuple):
    suffix: str
    joinable: bool
    """Whether the output for several recordings may follow one another in one file."""


FORMATS = {
    "text": Format(".txt", True),
    "json": Format(".json", True),
    "ctm": Format(".ctm", True),
    "srt": Format(".srt", False),
    "vtt": Format(".vtt", False),
    "textgrid": Format(".TextGrid", False),
}


def render_transcript(
    format: str, id: str, transcript: Any, channel: int | None = None, layout: Layout = USUAL
) -> str:
    """The text of a file in one of `FORMATS`, for a `Transcript`."""
    require(format in FORMATS, f"the format must be one of {', '.join(FORMATS)}, not {format}")
    words, duration = transcript.words, transcript.duration
    if format == "text":
        return _text(words)
    if format == "json":
        record = {"id": id, "text": text_of(words), "duration": round(float(duration), 3)}
        record |= {"words": word_records(words), **_channel(channel), **meaning_record(transcript)}
        return json.dumps(record, ensure_ascii=False) + "\n"
    if format == "ctm":
        return format_ctm(ctm_lines(id, words, channel))
    if format == "textgrid":
        return to_textgrid(words, duration)
    return WRITERS[format](make_cues(words, duration, layout))


def _text(words: Sequence[Word]) -> str:
    """Each turn of a call starts a line, which in written form has the number of its channel."""
    lines, is_written = [], is_punctuated(words)
    for own in turns(words):
        label = f"[{own[0].channel}] " if own[0].channel and is_written else ""
        lines.append(label + "\n\n".join(map(text_of, paragraphs(own))))
    return "\n".join(lines) + "\n"


def meaning_record(transcript: Any) -> dict[str, Any]:
    """The keys that a grammar adds to a `Transcript`'s JSON; without one, none."""
    if not transcript.has_grammar and transcript.intent is None:
        return {}
    mismatch = None if transcript.mismatch is None else round(transcript.mismatch, 2)
    commands = [
        {"text": command.text, **_meaning(command), "start": command.start, "end": command.end}
        | _channel(command.channel)
        for command in transcript.commands
    ]
    verdict = {"rejected": transcript.rejected, "mismatch": mismatch, "commands": commands}
    return _meaning(transcript) | verdict


def _channel(channel: int | None) -> dict[str, Any]:
    return {"channel": channel} if channel else {}


def _meaning(said: Any) -> dict[str, Any]:
    tags = {"tags": list(said.tags)} if said.tags else {}
    entities = [
        {"name": entity.name, "value": entity.value, "text": entity.text}
        | {"confidence": round(entity.confidence, 3)}
        | {"homophones": [{"text": text, "value": value} for text, value in entity.homophones]}
        for entity in said.entities
    ]
    return {"intent": said.intent, "slots": said.slots, "entities": entities, **tags}


def word_records(words: Sequence[Word]) -> list[dict[str, str | float]]:
    return [
        {
            "word": word.text,
            "start": word.start_seconds,
            "end": word.end_seconds,
            "confidence": round(float(word.confidence), 3),
            **_channel(word.channel),
        }
        for word in words
    ]


class CtmLine(NamedTuple):
    """These sort as sclite wants them: by recording, channel and time."""

    file: str
    channel: str
    start: float
    seconds: float
    word: str
    confidence: float

    def __str__(self) -> str:
        return "{} {} {:.2f} {:.2f} {} {:.3f}\n".format(*self)


def ctm_name(id: str) -> str:
    """A line that starts with ;; is a comment."""
    return re.sub("^(?=;;)", "_", as_id(id))


def ctm_lines(
    id: str, words: Sequence[Word], channel: int | str | None = None, offset: float = 0.0
) -> Iterator[CtmLine]:
    """A phrase with spaces in it gets a line for each part, and they share its time."""
    name = ctm_name(id)
    for word in words:
        parts, side = word.text.split(), str(word.channel or channel or 1)
        edges = np.linspace(word.start, word.end, len(parts) + 1).round() / FRAMES_PER_SECOND
        for part, (start, end) in zip(parts, pairwise(edges.tolist()), strict=True):
            yield CtmLine(name, side, offset + start, end - start, part, word.confidence)


def format_ctm(lines: Iterable[CtmLine]) -> str:
    return "".join(map(str, sorted(lines, key=lambda line: line[:3])))
