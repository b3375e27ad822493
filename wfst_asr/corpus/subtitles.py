"""SubRip and WebVTT files as transcripts. Their times are not used."""

import html
import re
from pathlib import Path

from wfst_asr.corpus.utterance import Passage
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_text

SUBTITLE_SUFFIXES = (".vtt", ".srt")

# pysubs2 starts a cue at any line with two times, drops a last line that is a number, and counts
# WebVTT's notes and names as text. So each cue's text is marked off first.
_TEXT = re.compile(r"(-->.*\n)((?:(?!.*-->|\d+ *\n.*-->).*\S.*\n)*)")
_START, _END, _COLON = "\x01\x02\x03"
_VOICE = re.compile(r"<v(?:\.\S*)? +([^>]+)>")
_STYLE = re.compile(
    r"<rt>.*?</rt>|</?([bcisuv]|font|lang|ruby|span)([. ][^<>]*)?>|<\d+:[\d:.]+>|\{\\[^{}]*\}", re.I
)


def read_subtitles(path: Path) -> list[Passage]:
    """The text of each cue, without its styles."""
    from pysubs2 import SSAFile

    text = read_text(path).strip()
    kind = "vtt" if text.startswith("WEBVTT") else "srt"
    if kind == "srt":  # Editors leave blank lines anywhere, and only a number or times end a cue.
        text = re.sub(r"\n\s*\n", "\n", text)
    marked = _TEXT.sub(
        lambda m: m[1] + _START + m[2].replace(":", _COLON) + _END + "\n", text + "\n"
    )
    events = SSAFile.from_string(marked, kind, keep_html_tags=True)
    if len(events) != marked.count(_START) or (text and not events and kind == "srt"):
        example = "00:00:01,000 --> 00:00:02,500".replace(",", "," if kind == "srt" else ".")
        raise InputError(f"has a cue whose times are not like {example}", path)
    passages = []
    for event in events:
        text = event.text.partition(_END)[0].replace(_COLON, ":").replace(r"\N", "\n")[1:]
        voices, text = set(_VOICE.findall(text)), _STYLE.sub("", text)
        lines = (html.unescape(text) if kind == "vtt" else text).splitlines()
        speaker = " ".join(html.unescape(voices.pop()).split()) if len(voices) == 1 else None
        if text := "\n".join(filter(None, map(str.strip, lines))):
            passages.append(Passage(text, speaker))
    return passages
