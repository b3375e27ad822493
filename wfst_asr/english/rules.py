"""The built-in rules of grammars in English, and their values."""

import re
from collections.abc import Callable, Mapping

from wfst_asr.english.numbers import DIGITS, MONTHS, YEARS, cardinal, ordinal, value_of

_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()  # noqa: SIM905
_WEEKS = {"last": "-1w", "this": "+0w", "next": "+1w"}
_DAYS = {"the day before yesterday": -2, "yesterday": -1, "today": 0, "tomorrow": 1}
_DAYS |= {"the day after tomorrow": 2}
_PERIOD = "a m|am|p m|pm|in the morning|in the afternoon|in the evening|at night"
_TIME = re.compile(
    rf"(?:(?:a )?(.+?)(?: minutes)? (past|to) )?(.+?)(?: o'clock)?(?: ({_PERIOD}))?$"
)
_HOURS = {"noon": 12, "midnight": 24} | {cardinal(hour): hour for hour in range(24)}


def _any(first: int, last: int) -> str:
    return " | ".join(map(cardinal, range(first, last + 1)))


def _days(last: int) -> str:
    return " | ".join(ordinal(cardinal(day)) for day in range(1, last + 1))


def _dates(months: str, last: int) -> str:
    return f"({months}) ([the] <to{last}> | {_any(1, last)}) | [the] <to{last}> of ({months})"


# The weights favour the short numbers that commands mostly have.
TEXT = f"""
public <number> = (/30/ <NULL> | /1/ minus | /1/ negative) <whole>
                  (/9/ <NULL> | /1/ point <digit>+);
<whole> = /1/ zero | /30/ <to99> | /8/ <hundreds> | /4/ <thousands> | /1/ <millions>
        | /1/ ({_any(11, 19)} | <tens> <unit>) hundred [[and] <to99>];
<digit> = /1/ zero | /1/ oh | /9/ <unit>;
<unit> = {_any(1, 9)};
<tens> = twenty | thirty | forty | fifty | sixty | seventy | eighty | ninety;
<to99> = /3/ <unit> | /2/ ({_any(10, 19)}) | /5/ <tens> [<unit>];
<hundreds> = (/9/ <unit> | /1/ a) hundred [[and] <to99>];
<rest> = [and] <to99> | <unit> hundred [[and] <to99>];
<thousands> = (/8/ <to99> | /1/ a | /2/ <hundreds>) thousand [<rest>];
<millions> = (/8/ <to99> | /1/ a) million [<rest> | <thousands>];

public <digits> = (/20/ <digit> | /1/ double <digit>)+;

public <time> = /12/ <hour> (/4/ <NULL> | /2/ o'clock | /6/ <minute>) [{_PERIOD}]
              | /3/ (half past | <offset> (past | to)) (/9/ <hour> [{_PERIOD}] | /1/ <twelve>)
              | /1/ <twelve> | /1/ (zero | {_any(13, 23)}) (<minute> | o'clock | hundred);
<hour> = {_any(1, 12)};
<twelve> = noon | midnight;
<offset> = [a] quarter | five | ten | twenty | twenty five | ({_any(2, 29)}) minutes;
<minute> = /1/ oh <unit> | /2/ ({_any(10, 19)}) | /7/ (twenty | thirty | forty | fifty) [<unit>];

public <date> = /4/ <month-day> (/3/ <NULL> | /1/ <year>) | /1/ the <to31>
              | /4/ ({" | ".join(_DAYS)})
              | /2/ [{" | ".join(_WEEKS)}] ({" | ".join(_WEEKDAYS)});
<year> = (nineteen | twenty) (/1/ oh <unit> | /2/ ({_any(10, 19)}) | /7/ <tens> [<unit>])
       | two thousand [[and] <to99>];
<month-day> = /7/ ({_dates("january | march | may | july | august | october | december", 31)})
            | /4/ ({_dates("april | june | september | november", 30)})
            | /1/ ({_dates("february", 29)});
<to29> = {_days(29)};
<to30> = /29/ <to29> | /1/ thirtieth;
<to31> = /30/ <to30> | /1/ thirty first;
"""


def _digits(text: str) -> str:
    return "".join(DIGITS[word] for word in re.sub(r"double (\w+)", r"\1 \1", text).split())


def _number(text: str) -> int | float:
    unsigned = text.removeprefix("minus ").removeprefix("negative ")
    whole, _, decimals = unsigned.partition(" point ")
    size = float(f"{value_of(whole)}.{_digits(decimals)}") if decimals else value_of(whole) or 0
    return size if unsigned == text else -size


def _time(text: str) -> str:
    offset, side, clock, period = next(_TIME.finditer(text)).groups("")
    words = clock.split()
    # "twenty two fifteen" has an hour of two words, and "twenty fifteen" one of one.
    goes_on = len(words) > 2 or "o'clock" in text
    size = 2 if goes_on and " ".join(words[:2]) in _HOURS else 1
    hour, rest = _HOURS[" ".join(words[:size])], " ".join(words[size:]).removeprefix("oh ")
    minute = {"half": 30, "quarter": 15}.get(offset) or value_of(offset or rest) or 0
    if side == "to":
        hour, minute = hour - 1 or 12, 60 - minute
    if period:
        is_small = period == "at night" and hour % 12 < 5
        hour = hour % 12 + 12 * (not is_small and period not in ("a m", "am", "in the morning"))
    return f"{hour % 24:02}:{minute:02}"


def _date(text: str) -> str:
    if text in _DAYS:
        return f"{_DAYS[text]:+}d"
    words = [word for word in text.split() if word not in ("the", "of")]
    if words[-1] in _WEEKDAYS:
        return f"{_WEEKS.get(words[0], 'w')}{_WEEKDAYS.index(words[-1]) + 1}"
    month = "".join(f"{MONTHS.index(word) + 1:02}" for word in words if word in MONTHS)
    words = [word for word in words if word not in MONTHS]
    size = 1 if " ".join(words[1:]) in YEARS else 2
    year, day = YEARS.get(" ".join(words[size:]), "-"), value_of(" ".join(words[:size]))
    return f"{year}-{month}-{day:02}"


VALUES: Mapping[str, Callable[[str], int | float | str]] = {
    "number": _number,
    "digits": _digits,
    "time": _time,
    "date": _date,
}
