"""The rules such as <wfst.number>, and their values."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import pynini

from wfst_asr.grammar.jsgf import Module, parse_module

NAME = "wfst"
TEXT = f"{NAME} text"
"""The rule for free speech. It has no words of its own, and the graph treats it as a slot."""
HOME_LISTS = ("name", "area", "floor")
"""The slots of Home Assistant's templates. They need not be filled."""

_PERIODS = "凌晨 早上 早晨 上午 中午 下午 傍晚 晚上 夜里 半夜".split()  # noqa: SIM905
_DAYS = {"前天": -2, "昨天": -1, "今天": 0, "明天": 1, "后天": 2, "大后天": 3}
_MINUTES = {"": 0, "钟": 0, "整": 0, "半": 30, "一刻": 15, "三刻": 45}
_DIGITS = str.maketrans("零一幺二三四五六七八九", "01123456789")

# The weights favour the short numbers that commands mostly have.
_RULES = f"""
public <number> = (/30/ <NULL> | /1/ 负 | /1/ 零下) <whole> (/9/ <NULL> | /1/ 点 <digit>+);
<whole> = /1/ 零 | /1/ 两 | /30/ <to99> | /8/ <hundreds> | /4/ <thousands> | /2/ <myriads>
        | /2/ <clipped>;
<digit> = /1/ 零 | /9/ <unit>;
<unit> = 一 | 二 | 三 | 四 | 五 | 六 | 七 | 八 | 九;
<times> = /9/ <unit> | /1/ 两;
<to99> = /3/ <unit> | /2/ 十 [<unit>] | /5/ <tens>;
<tens> = <unit> 十 [<unit>];
<hundreds> = <times> 百 [/1/ 零 <unit> | /4/ <tens> | /0.2/ 十 [<unit>]];
<thousands> = <times> 千 [/1/ 零 (<unit> | <tens>) | /4/ <hundreds>];
<myriads> = (/8/ <to99> | /1/ 两 | /2/ <hundreds> | /1/ <thousands>) 万
            [/1/ 零 (<unit> | <tens> | <hundreds>) | /4/ <thousands>];
<clipped> = <times> (百 | 千 | 万) <unit>;

public <digits> = (零 | 一 | 幺 | 二 | 三 | 四 | 五 | 六 | 七 | 八 | 九)+;

public <time> = [{" | ".join(_PERIODS)}] <hour> 点
                (/4/ <NULL> | /1/ 钟 | /0.5/ 整 | /2/ 半 | /0.5/ (一 | 三) 刻 | /4/ <minute>);
<hour> = /1/ 零 | /1/ 两 | /9/ <unit> | /6/ 十 [<unit>] | /1/ 二 十 [一 | 二 | 三];
<minute> = /1/ 零 <unit> [分] | /0.5/ <unit> 分 | /8/ [二 | 三 | 四 | 五] 十 [<unit>] [分];

public <date> = /4/ (/3/ <NULL> | /1/ <year> 年) <month-day> (号 | 日) | /1/ <to31> (号 | 日)
              | /4/ ({" | ".join(_DAYS)})
              | /2/ [(上 | 这 | 下) [个]] (周 | 星期 | 礼拜) <weekday>;
<weekday> = 一 | 二 | 三 | 四 | 五 | 六 | 日 | 天;
<year> = (一 九 | 二 零) <digit> <digit>;
<month-day> = /7/ (一 | 三 | 五 | 七 | 八 | 十 | 十 二) 月 <to31> | /1/ 二 月 <to29>
            | /4/ (四 | 六 | 九 | 十 一) 月 (/29/ <to29> | /1/ 三 十);
<to29> = /9/ <unit> | /20/ [二] 十 [<unit>];
<to31> = /29/ <to29> | /2/ 三 十 [一];
"""


Values = Mapping[str, Callable[[str], int | float | str]]
"""By rule, from its words to its value."""


class RuleSet(NamedTuple):
    module: Module
    values: Values


@cache
def rule_set(name: str = "chinese") -> RuleSet:
    """By `Language.builtin_rules`. All have the same public rules."""
    text, values = _RULES, _VALUES
    if name == "english":
        from wfst_asr.english import rules

        text, values = rules.TEXT, rules.VALUES
    by_rule = {f"{NAME} {rule}": evaluate for rule, evaluate in values.items()}
    module = parse_module(f"{text} public <text> = <VOID>;", "the built-in rules")
    return RuleSet(module, by_rule | {TEXT: str})


def owns(rule: str) -> bool:
    """Whether a linked grammar's rule is one of these, or a part of one."""
    return rule.startswith(f"{NAME} ")


@cache
def _figures() -> pynini.Fst:
    """From a whole number's reading to its figures."""
    from wfst_asr.chinese.numbers.numerals import cardinal, clipped

    return pynini.union(cardinal(), clipped()).invert().rmepsilon().arcsort("ilabel")


def _whole(text: str) -> int:
    reading = pynini.accep("二" if text == "两" else text, token_type="utf8")
    return int(pynini.shortestpath(reading @ _figures()).string("utf8"))


def _digits(text: str) -> str:
    return text.translate(_DIGITS)


def _number(text: str) -> int | float:
    unsigned = text.removeprefix("负").removeprefix("零下")
    whole, _, decimals = unsigned.partition("点")
    size = float(f"{_whole(whole)}.{_digits(decimals)}") if decimals else _whole(whole)
    return size if unsigned == text else -size


def _time(text: str) -> str:
    period = text[:2] if text[:2] in _PERIODS else ""
    hours, _, rest = text.removeprefix(period).partition("点")
    hour = _whole(hours)
    minute = _MINUTES[rest] if rest in _MINUTES else _whole(rest.lstrip("零").rstrip("分"))
    if period in ("凌晨", "晚上", "夜里", "半夜") and hour == 12:
        hour = 0
    elif 0 < hour < 12:
        is_late = period in ("晚上", "夜里", "半夜") and hour >= 5
        hour += 12 * (is_late or period in ("下午", "傍晚") or (period == "中午" and hour < 5))
    return f"{hour:02}:{minute:02}"


def _date(text: str) -> str:
    """The parts that were said. The clock is never read, so the value does not depend on it."""
    if text in _DAYS:
        return f"{_DAYS[text]:+}d"
    if re.search("周|星期|礼拜", text):
        week = {"上": "-1w", "这": "+0w", "下": "+1w"}.get(text[0], "w")
        return week + ("7" if text[-1] in "日天" else _digits(text[-1]))
    year, _, rest = text[:-1].rpartition("年")
    month, _, day = rest.rpartition("月")
    return f"{_digits(year) or '-'}-{f'{_whole(month):02}' if month else ''}-{_whole(day):02}"


_VALUES: Values = {"number": _number, "digits": _digits, "time": _time, "date": _date}
