"""Punctuated text as a recogniser would give it, with what was taken out as labels."""

import re
import zlib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.chinese.numbers.spoken import slots
from wfst_asr.chinese.text import HAN, fold
from wfst_asr.chinese.text_network import EDGE, FIRST_CHARACTER, MARKS, TOKEN, Vocabulary

PARTS = ("tune", "report", "train")

_BLOCK, _ONE_IN = 20, 50
_ASIDE = re.compile(r"[(（][^()（）]*[)）]|\[[^\]]*\]")
_CLEAN = re.compile(rf"[{HAN}A-Za-z \"'“”‘’「」『』《》〈〉·•,，.。?!;:、…—-]+")
_AS_MARK = {"?": "？", **dict.fromkeys("。!.", "。"), **dict.fromkeys(",，;:…—", "，"), "、": "、"}
_NUMERALS = set("零一二两三四五六七八九十百千万亿点")


class Example(NamedTuple):
    """For each token, the mark after it as an index of `MARKS`, and whether it was in digits."""

    tokens: list[str]
    marks: list[int]
    digits: list[bool]


class Labelled(NamedTuple):
    """Many examples in a row, as arrays."""

    ids: np.ndarray
    marks: np.ndarray
    digits: np.ndarray


def split(lines: Sequence[str]) -> dict[str, list[str]]:
    """Into `PARTS`. One block of lines in 50 is for tuning, and another for reporting."""
    parts: dict[str, list[str]] = {name: [] for name in PARTS}
    for start in range(0, len(lines), _BLOCK):
        draw = zlib.crc32(lines[start].encode()) % _ONE_IN
        parts[PARTS[min(draw, 2)]] += lines[start : start + _BLOCK]
    return parts


def example(line: str) -> Example | None:
    """None unless the line is plain Chinese sentences, with a mark at the end."""
    parts = slots(fold(_ASIDE.sub("", line)))
    text = "".join(part.readings[0] for part in parts)
    if not _CLEAN.fullmatch(text) or len(re.findall("[A-Za-z ]", text)) > len(text) / 3:
        return None
    in_digits = [p.readings[0] != p.written for p in parts for _ in p.readings[0]]
    found = list(TOKEN.finditer(text))
    ends = [match.start() for match in found[1:]] + [len(text)]
    marks = [_mark(text[match.end() : end]) for match, end in zip(found, ends, strict=False)]
    if len(marks) < 2 or MARKS[marks[-1]] not in ("。", "？"):
        return None
    return Example([match[0] for match in found], marks, [in_digits[m.start()] for m in found])


def _mark(between: str) -> int:
    present = {_AS_MARK.get(character) for character in between}
    return next((MARKS.index(mark) for mark in "？。，、" if mark in present), 0)


def choose_vocabulary(examples: Sequence[Example], characters: int, pairs: int) -> Vocabulary:
    points = np.frombuffer("".join(t for e in examples for t in e.tokens).encode("utf-32-le"), "u4")
    common = _commonest(points[points >= 0x3000], characters)
    vocabulary = Vocabulary("".join(map(chr, common)), np.zeros(0, np.int32))
    ids = labelled(examples, vocabulary, np.random.default_rng(0)).ids
    keys = _commonest(ids[:-1] * vocabulary.size + ids[1:], pairs)
    return Vocabulary(vocabulary.characters, keys)


def _commonest(values: np.ndarray, count: int) -> np.ndarray:
    distinct, counts = np.unique(values, return_counts=True)
    return np.sort(distinct[np.argsort(-counts, kind="stable")[:count]])


def labelled(
    examples: Sequence[Example], vocabulary: Vocabulary, random: np.random.Generator
) -> Labelled:
    """Half the examples end a text, and the others run on into the next."""
    ids = vocabulary.ids([token for e in examples for token in e.tokens])
    marks = np.array([mark for e in examples for mark in e.marks], np.int8)
    digits = np.array([digit for e in examples for digit in e.digits], np.int8)
    ends = np.cumsum([len(e.tokens) for e in examples])
    edges = ends[random.random(len(ends)) < 0.5]
    return Labelled(*(np.insert(a, edges, v) for a, v in ((ids, EDGE), (marks, 0), (digits, 0))))


class Mishearing:
    """Replaces characters by others of the same syllable, as most recognition errors do."""

    def __init__(self, vocabulary: Vocabulary, counts: np.ndarray, choices: int = 16):
        from pypinyin import lazy_pinyin

        alike = defaultdict(list)
        for id, character in enumerate(vocabulary.characters, FIRST_CHARACTER):
            if character not in _NUMERALS:
                syllable = lazy_pinyin(character)[0]
                alike[re.sub("(?<=[zcs])h|(?<=n)g$", "", syllable)].append(id)
        random = np.random.default_rng(0)
        self._rivals = np.repeat(np.arange(vocabulary.size, dtype=np.int32)[:, None], choices, 1)
        for ids in alike.values():
            weights = np.sqrt(counts[ids] + 1.0)
            self._rivals[ids] = random.choice(ids, (len(ids), choices), p=weights / weights.sum())
        # Common words are seldom misheard, and rare names nearly always.
        self._risk = np.clip((counts + 1.0) / (counts.sum() / 1000), 0.1, 10) ** -0.4

    def __call__(
        self, ids: np.ndarray, rates: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """`rates` has one for each row of `ids`. Errors come in runs."""
        wrong = random.random(ids.shape) < rates[:, None] * self._risk[ids] / 1.5
        wrong[:, 1:] |= wrong[:, :-1] & (random.random(ids[:, 1:].shape) < 0.5)
        drawn = random.integers(self._rivals.shape[1], size=ids.shape)
        return np.where(wrong, self._rivals[ids, drawn], ids)
