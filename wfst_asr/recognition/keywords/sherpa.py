"""The lines of sherpa-onnx's keywords file: tokens, and then `:boost`, `#threshold` and `@name`."""

import re
from collections.abc import Container, Sequence
from typing import NamedTuple

from wfst_asr.chinese.pinyin import in_phones
from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.normalise import join_words
from wfst_asr.io.text import tidied

_LINE = re.compile(
    r"(?P<tokens>[^#:@]+?)(?:\s+(?:(?P<boost>:-?\d*\.?\d+)"
    r"|#(?P<threshold>0|0?\.\d+|1\.0+)|@(?P<name>[^\s#:@][^#:@]*?)))*"
)
_TONE_MARKS = "āáǎàēéěèīíǐìōóǒòūúǔùǖǘǚǜ"
_PINYIN = re.compile(f"[a-zü{_TONE_MARKS} ]+")
_WORD_START = "▁"  # of a piece that byte-pair encoding made
_LONGEST = 300


class KeywordLine(NamedTuple):
    """It is reported as `name`, and said as `phones` if there are any, or else as `text`."""

    name: str
    text: str
    phones: tuple[str, ...]
    threshold: float | None


def sherpa_keywords(lines: Sequence[str], phones: Container[str]) -> dict[int, KeywordLine]:
    """The lines that are in that form, by number. `phones` are the model's.

    A boost keeps a keyword within sherpa's beam. Our search drops none, and so needs no boost.
    """
    tidy = (" ".join(tidied(line).split()) if len(line) <= _LONGEST else "" for line in lines)
    matches = {n: match for n, line in enumerate(tidy, 1) if (match := _LINE.fullmatch(line))}
    sure = {n for n, match in matches.items() if _is_sherpas(match, phones)}
    # In our own form, a number after a colon is a threshold, which is below 1.
    boosted = {
        n for n, match in matches.items() if sure and float((match["boost"] or ":0")[1:]) >= 1
    }
    return {number: _keyword(matches[number], phones) for number in sure | boosted}


def _is_sherpas(match: re.Match[str], known: Container[str]) -> bool:
    tokens = match["tokens"]
    is_pinyin = _PINYIN.fullmatch(tokens) and not tokens.isascii() and _phones(tokens, known)
    return bool(match["name"] or match["threshold"] or _WORD_START in tokens or is_pinyin)


def _keyword(match: re.Match[str], known: Container[str]) -> KeywordLine:
    tokens, name = match["tokens"], match["name"]
    if _WORD_START in tokens:
        text = "".join(tokens.split()).replace(_WORD_START, " ").strip()
    elif name and not has_han(tokens) and (has_han(name) or re.search(r"\d", tokens)):
        text = name.replace("_", " ")  # for sounds that the model does not have
    else:
        text = join_words(tokens.split())
    threshold = min(max(float(match["threshold"]), 0.01), 0.99) if match["threshold"] else None
    phones = () if _WORD_START in tokens else _phones(tokens, known)
    return KeywordLine(name or text, text, phones, threshold)


def _phones(tokens: str, known: Container[str]) -> tuple[str, ...]:
    phones = in_phones(tokens.split())
    return phones if all(phone in known for phone in phones) else ()
