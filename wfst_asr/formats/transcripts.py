"""A timed transcript as text, JSON, CTM, subtitles or a Praat TextGrid."""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wfst_asr.corpus.normalise import join_words
from wfst_asr.corpus.utterance import as_id
from wfst_asr.formats.paragraphs import paragraphs
from wfst_asr.formats.subtitles import to_srt, to_vtt
from wfst_asr.formats.textgrid import to_textgrid
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word


class Format(NamedTuple):
    suffix: str
    write: Callable[[str, Sequence[Word], float], str]
    joinable: bool
    """Whether the output for several recordings may follow one another in one file."""


def render(format: str, id: str, words: Sequence[Word], duration: float) -> str:
    """The text of a file in one of `FORMATS`, for a recording of `duration` seconds."""
    require(format in FORMATS, f"the format must be one of {', '.join(FORMATS)}, not {format}")
    return FORMATS[format].write(id, words, duration)


def render_transcript(format: str, id: str, transcript: Any, channel: int | None = None) -> str:
    """Like `render`, for a `Transcript`, whose JSON also says what a grammar made of it."""
    if format == "json":
        more = ({"channel": channel} if channel else {}) | meaning_record(transcript)
        return _json(id, transcript.words, transcript.duration, **more)
    if format == "ctm":
        return _ctm(id, transcript.words, transcript.duration, channel or 1)
    return render(format, id, transcript.words, transcript.duration)


def meaning_record(transcript: Any) -> dict[str, Any]:
    """The keys that a grammar adds to a `Transcript`'s JSON; without one, none."""
    if not transcript.has_grammar and transcript.intent is None:
        return {}
    mismatch = None if transcript.mismatch is None else round(transcript.mismatch, 2)
    commands = [
        {"text": command.text, **_meaning(command), "start": command.start, "end": command.end}
        for command in transcript.commands
    ]
    verdict = {"rejected": transcript.rejected, "mismatch": mismatch, "commands": commands}
    return _meaning(transcript) | verdict


def _meaning(said: Any) -> dict[str, Any]:
    tags = {"tags": list(said.tags)} if said.tags else {}
    return {"intent": said.intent, "slots": said.slots, **tags}


def _text(id: str, words: Sequence[Word], duration: float) -> str:
    return "\n\n".join(join_words(w.text for w in part) for part in paragraphs(words)) + "\n"


def word_records(words: Sequence[Word]) -> list[dict[str, str | float]]:
    return [
        {
            "word": word.text,
            "start": word.start / FRAMES_PER_SECOND,
            "end": word.end / FRAMES_PER_SECOND,
            "confidence": round(float(word.confidence), 3),
        }
        for word in words
    ]


def _json(id: str, words: Sequence[Word], duration: float, **more: Any) -> str:
    timed = word_records(words)
    text = join_words(word.text for word in words)
    record = {"id": id, "text": text, "duration": round(float(duration), 3), "words": timed}
    return json.dumps(record | more, ensure_ascii=False) + "\n"


def ctm_order(id: str, channel: int | None) -> tuple[str, str]:
    """sclite wants recordings, and then channels, as `LC_ALL=C sort` leaves them."""
    return as_id(id), str(channel or 1)


def _ctm(id: str, words: Sequence[Word], duration: float, channel: int = 1) -> str:
    return "".join(
        f"{as_id(id)} {channel} {word.start / FRAMES_PER_SECOND:.2f} "
        f"{(word.end - word.start) / FRAMES_PER_SECOND:.2f} {word.text} {word.confidence:.3f}\n"
        for word in sorted(words, key=lambda word: word.start)
    )


FORMATS = {
    "text": Format(".txt", _text, True),
    "json": Format(".json", _json, True),
    "ctm": Format(".ctm", _ctm, True),
    "srt": Format(".srt", lambda _, words, duration: to_srt(words, duration), False),
    "vtt": Format(".vtt", lambda _, words, duration: to_vtt(words, duration), False),
    "textgrid": Format(".TextGrid", lambda _, words, duration: to_textgrid(words, duration), False),
}
