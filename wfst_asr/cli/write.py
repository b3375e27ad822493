"""`wfst-asr write`: lines of spoken-form Chinese as people write them."""

import re
import sys
from collections.abc import Iterator
from functools import cache
from typing import Annotated

import typer

from wfst_asr.chinese.text import HAN, is_han, to_traditional
from wfst_asr.cli.options import Script, ScriptOption
from wfst_asr.io.text import decode_text
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.models.writer import load_writer

_SOURCE = "standard input"


def command(
    punctuation: Annotated[bool, typer.Option(help="Add ，。？ and 、.")] = True,
    script: ScriptOption = Script.simplified,
) -> None:
    """Punctuate lines of spoken-form Chinese, and write their numbers in digits.

    Reads standard input, and prints one line for each of its lines.
    """
    writer = load_writer()
    for line in _lines():
        written = writer.line(line, punctuation)
        if script == Script.traditional:
            written = "".join(to_traditional(_words(written)))
        print(written, flush=True)


def _words(text: str) -> list[str]:
    """What is not Chinese stays in one piece."""
    parts = re.split(f"([{HAN}]+)", text)
    runs = (_segmenter().split(part) if is_han(part) else [part] for part in parts if part)
    return [word for run in runs for word in run]


@cache
def _segmenter() -> Segmenter:
    model = Model.load()
    return Segmenter(model.lexicon, model.lm.unigram_costs())


def _lines() -> Iterator[str]:
    """UTF-8 is passed on as it arrives. Another encoding can only be told from all of the rest."""
    for data in sys.stdin.buffer:
        if not _is_utf8(data):
            data += sys.stdin.buffer.read()
        yield from decode_text(data, _SOURCE).removesuffix("\n").split("\n")


def _is_utf8(data: bytes) -> bool:
    """A short line of GBK or UTF-16 may pass for UTF-8, but then not as Chinese or plain ASCII."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return False
    return "\0" not in text and (text.isascii() or any(c >= "\u3000" for c in text))
