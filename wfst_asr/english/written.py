"""Spoken English numbers in figures. Words that could mean anything else stay as they are."""

import re
from collections.abc import Iterator

from wfst_asr.english.numbers import DIGITS, MONTHS, ORDINALS, SCALES, VALUES, YEARS, value_of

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


def numbers(text: str) -> Iterator[tuple[int, int, str]]:
    """Ranges of the text's words, which single spaces divide, and their figures."""
    first = done = 0
    for run in _RUN.finditer(text):
        first, done = first + text.count(" ", done, run.start()), run.start()
        before = ["", *text[max(done - 20, 0) : done].split()][-1]
        after = text[run.end() : run.end() + 20]
        is_share = bool(re.match(r" percent(?!\S)", after))
        if figures := _figures(run[0], before, after):
            yield first, first + len(run[0].split()) + is_share, figures + "%" * is_share


def _figures(said: str, before: str, after: str) -> str | None:
    words = said.split()
    if before in MONTHS and (date := _date(words, is_verb=before in ("may", "march"))):
        return date
    if time := _time(words, before, after):
        return time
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
