"""Spoken English as it is written. A number that could mean anything else stays in words."""

import gzip
import re
from collections.abc import Callable, Container, Iterator, Sequence
from functools import cache
from pathlib import Path

from wfst_asr.english.numbers import DIGITS, MONTHS, ORDINALS, SCALES, VALUES, YEARS, value_of

NAMES = Path(__file__).with_name("names.txt.gz")
FILLERS = frozenset(("uh", "um", "er", "erm", "hmm", "mm"))

# In seconds. The usual pause ends a sentence where the LM is indifferent.
_LEAST_PAUSE, _USUAL_PAUSE, _SECONDS_PER_NAT = 0.3, 0.5, 0.07
_SPELLINGS = {"i": "I", "mister": "Mr", "missus": "Mrs"}
_QUESTION = re.compile(
    r"((what|where|when|why|who|how)( \w+)? )?"
    r"(is|are|was|were|does|did|can|could|would|will|do(?! it))(n't)? (i|you|s?he|it|we|they)\b"
)
_PLURALS = [re.sub("y$", "ie", w) + "s" for w in (*VALUES, *ORDINALS.values()) if w != "second"]
_SCALE = f"(?:{'|'.join(SCALES)})"
_NUMERAL = rf"(?:{'|'.join([*VALUES, *ORDINALS.values(), *_PLURALS])})(?!\S)"
_DIGIT = rf"(?:{'|'.join(DIGITS)})(?!\S)"
# All the words that may belong to a number are taken together, so that half of one never changes.
_WORD = (
    rf"(?:(?:(?:oh|o|point|double|triple) )+(?={_DIGIT})|a (?={_SCALE}))?(?:{_NUMERAL}|oh(?!\S))"
)
_AND = "|".join(f"(?<={scale}) and" for scale in SCALES)
# In "two or three hundred", the two are hundreds too.
_RANGE = rf"(?<!hundred)(?<!thousand)(?<!illion) (?:to|or|and)(?=(?: {_NUMERAL})+ {_SCALE})"
_RUN = re.compile(rf"(?<!\S){_WORD}(?:(?:{_AND}|{_RANGE})? {_WORD})*")
_CLOCK = re.compile(r" ([ap] ?m|o'clock|in the (morning|afternoon|evening))(?!\S)")
_BEFORE_YEARS = {"in", "since", "of", "year", "until", "from", "by", *MONTHS}


def written(
    words: Sequence[str],
    pauses: Sequence[float],
    cost: Callable[[Sequence[str]], float],
    fixed: Container[str] = (),
) -> Iterator[tuple[int, int, str]]:
    """Ranges of `words` with their written forms. `pauses` follow them, and `cost` is an LM's for a
    sentence. The words in `fixed` are kept as they are."""
    plain = ["_" if word in fixed or " " in word else word.lower() for word in words]
    found = {first: (end, figures) for first, end, figures in _numbers(" ".join(plain))}
    first = opening = 0
    while first < len(words):
        end, text = found.get(first, (first + 1, ""))
        # "twenty ... five" may be two numbers.
        if not text or (max(pauses[first : end - 1], default=0) > _USUAL_PAUSE and end - first < 5):
            end, text = first + 1, words[first] if plain[first] == "_" else _cased(words[first])
        is_month = text in MONTHS and (
            plain[first - 1] in _BEFORE_YEARS or _date(plain[end : found.get(end, (0,))[0]], True)
        )
        if text.islower() and (first == opening or is_month):
            text = text[0].upper() + text[1:]
        left, right, pause = words[max(end - 2, 0) : end], words[end : end + 2], pauses[end - 1]
        if right and pause >= _LEAST_PAUSE:
            pause += _SECONDS_PER_NAT * (cost([*left, *right]) - cost(left) - cost(right))
        if not right or pause > _USUAL_PAUSE:
            is_question = _QUESTION.match(" ".join(plain[opening : opening + 5]))
            text, opening = text + ("?" if is_question else "." * (text[-1] not in ".?!")), end
        yield first, end, text
        first = end


def _cased(word: str) -> str:
    stem, mark, ending = word.partition("'")
    return word if ending == "t" else _names().get(stem, stem) + mark + ending


@cache
def _names() -> dict[str, str]:
    names = gzip.decompress(NAMES.read_bytes()).decode().split()
    return {name.lower(): name for name in names} | _SPELLINGS


def _numbers(text: str) -> Iterator[tuple[int, int, str]]:
    """Ranges of the text's words, which single spaces divide, and their figures."""
    first = done = 0
    for run in _RUN.finditer(text):
        first, done = first + text.count(" ", done, run.start()), run.start()
        before = ["", *text[max(done - 20, 0) : done].split()][-1]
        after = text[run.end() : run.end() + 20]
        words, is_share = run[0].split(), bool(re.match(r" percent(?!\S)", after))
        if time := _time(words, before, after):
            half = "".join(re.findall(r"^ [ap] ?m(?!\S)", after)).upper().split()
            yield first, first + len(words) + len(half), f"{time} {''.join(half)}".strip()
        elif figures := _figures(run[0], before, after):
            yield first, first + len(words) + is_share, figures + "%" * is_share


def _figures(said: str, before: str, after: str) -> str | None:
    words = said.split()
    if before in MONTHS and (date := _date(words, is_verb=before in ("may", "march"))):
        return date
    if year := YEARS.get(said.replace("ties", "ty")):
        is_rough = len(words) == 2 and 0 < year % 100 - year // 100 <= 10  # fifteen, twenty people
        if not is_rough and (before in _BEFORE_YEARS or (year >= 1800 and year % 100)):
            return f"{year}{'s' * said.endswith('ties')}"
    if len(words) > (5 if words[0] == "oh" else 3) and set(words) <= set(DIGITS):
        figures = "".join(DIGITS[word] for word in words)
        return None if figures in "0123456789 9876543210" else figures  # Somebody is counting.
    is_one_of_two = before == "between" and "and" in words and not after.startswith(" and ")
    if (
        is_one_of_two
        or before in ("half", "point")
        or f"{before} {said}".startswith("at one point")
    ):
        return None
    if words[-1] in ORDINALS.values():
        is_date = re.match(rf" (of ({'|'.join(MONTHS)})|century)", after)
        is_rank = before == "the" and words[-1] != "second" and not after.startswith(" part")
        value = _ranked(words)
        return _ordinal(value) if value and (is_date or (is_rank and 10 <= value < 100)) else None
    return _amount(said, has_unit=bool(re.match(" (percent|degrees|dollars)", after)))


def _amount(said: str, has_unit: bool) -> str | None:
    scale = said[said.rfind(" ") :] if said.count("illion") == said.endswith("illion") == 1 else ""
    whole, _, decimals = said.removesuffix(scale).partition(" point ")
    value = value_of(whole) if set(whole.split()) <= {*VALUES, "a", "and"} else None
    if value is None or re.fullmatch(r"a \w+", said) or not set(decimals.split()) <= set(DIGITS):
        return None
    figures = f"{value:,}" if value >= 10_000 else str(value)
    if decimals:
        return f"{figures}.{''.join(DIGITS[word] for word in decimals.split())}{scale}"
    return figures + scale if value >= 10 or scale or has_unit else None


def _date(words: list[str], is_verb: bool) -> str | None:
    """A day, with or without its year, if the words can be divided in one way only."""
    found = []
    for cut in (1, 2)[: len(words)]:
        day, year = _ranked(words[:cut]), YEARS.get(" ".join(words[cut:]))
        is_rank = words[cut - 1] not in VALUES
        is_alone = cut == len(words) and (not is_verb or (is_rank and (day or 0) > 2))
        if day and day <= 31 and (year or is_alone):
            found.append((_ordinal(day) if is_rank else str(day)) + f", {year}" * bool(year))
    return found[0] if len(found) == 1 else None


def _time(words: list[str], before: str, after: str) -> str | None:
    hour, rest = VALUES.get(words[0], 0), " ".join(words[1:])
    minute = value_of(rest.removeprefix("oh ")) if set(words) <= {*VALUES, "oh"} else None
    clock = _CLOCK.match(after)
    if not 0 < hour <= 12:
        return None
    if not rest:
        return str(hour) if clock and clock[1] != "am" else None
    is_minute = minute and minute < 60 and (minute < 10) == rest.startswith("oh ")
    is_time = clock or (before == "at" and minute in (15, 30, 45))
    return f"{hour}:{minute:02}" if is_minute and is_time else None


def _ranked(words: list[str]) -> int | None:
    """Only a number's last word can be an ordinal."""
    return value_of(" ".join(words)) if set(words[:-1]) <= set(VALUES) else None


def _ordinal(value: int) -> str:
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(value % 10 if value % 100 // 10 != 1 else 0, "th")
    return f"{value}{suffix}"
