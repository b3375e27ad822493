"""The ways to read out the figures, signs and abbreviations of an English text."""

import re

from wfst_asr.english.numbers import MONTHS, cardinal, digit_by_digit, in_pairs, ordinal

ABBREVIATIONS = {
    "mr": ["mister"], "mrs": ["missus"], "dr": ["doctor", "drive"], "ok": ["okay"],
    "vs": ["versus"], "&": ["and"], "%": ["percent"], "+": ["plus"], "@": ["at"], "°": ["degrees"],
    "°c": ["degrees celsius"], "°f": ["degrees fahrenheit"], "1/2": ["one half", "a half", "half"],
    "1/4": ["one quarter", "a quarter"], "3/4": ["three quarters"], "#": ["sharp"],
}  # fmt: skip
_FRACTIONS = {"1/2": "a half", "1/4": "a quarter", "3/4": "three quarters"}
_MONEY = {"$": ("dollar", "cents"), "£": ("pound", "pence"), "€": ("euro", "cents")}
_SCALES = {"k": " thousand", "m": " million", "b": " billion"}  # as in $2bn
_MOST_FIGURES = 15
_MONTH = "|".join(MONTHS)
_AFTER_MONTH, _BEFORE_MONTH = re.compile(rf"\b({_MONTH}) $", re.I), re.compile(f" ({_MONTH})", re.I)
_PART = re.compile(
    r"(?P<short>\b(?:mrs?|dr|ok|vs)\b(?!')|[&%+@]|(?<=[a-z])#(?!\w)"
    r"|°(?:[cf]\b)?|(?<![\d/])(?:1/[24]|3/4)(?![\d/]))"
    r"|\b(?P<year>[12]\d{3})-(?P<month>0[1-9]|1[0-2])-(?P<day>[0-3]\d)\b"
    r"|\b(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?!\d)"
    r"|(?P<code>\b(?:\d{1,3}-)*\d{3}-\d{4}\b)"
    r"|(?P<minus>(?<![^\s(])[-−])?(?P<money>[$£€])?"
    r"(?P<whole>\d{1,3}(?:,\d{3})+(?!\d)|\d+|(?<![\w.])(?=\.\d))"
    r"(?P<decimals>(?:\.\d+)+)?"
    r"(?:(?(decimals)(?= [mbt]|[kmb]))(?:(?P<rank>st|nd|rd|th)|(?<=0)(?P<decade>'?s)"
    r"|(?P<scale> (?:[mb]illion|thousand)|(?(money)(?:k|[mb]n?)|(?!)))"
    r"| (?P<fraction>1/[24]|3/4)(?!/))\b)?",
    re.IGNORECASE | re.ASCII,
)


def readings(text: str) -> list[tuple[str, ...]]:
    """The whole text in parts, each with its usual reading first."""
    parts, done = list[tuple[str, ...]](), 0
    for match in _PART.finditer(text):
        parts += [(text[done : match.start()],), tuple(f" {way} " for way in _ways(match))]
        done = match.end()
    return [*parts, (text[done:],)]


def _ways(match: re.Match[str]) -> list[str]:
    if match["short"]:
        return ABBREVIATIONS[match["short"].lower()]
    if match["year"]:
        month, day = MONTHS[int(match["month"]) - 1], ordinal(cardinal(int(match["day"])))
        year = _whole(match["year"])[0]
        return [f"{month} {day} {year}", f"the {day} of {month} {year}"]
    if match["hour"]:
        hour, said = cardinal(int(match["hour"])), in_pairs(int(match["hour"] + match["minute"]))
        return [hour, f"{hour} o'clock", said] if match["minute"] == "00" else [said]
    if match["code"]:
        return [digit_by_digit(match[0].replace("-", ""), zero) for zero in ("zero", "oh")]
    ways, scale, decimals = _whole(match["whole"]), match["scale"] or "", match["decimals"] or ""
    if match["rank"] and 0 < len(match["whole"]) < _MOST_FIGURES:
        return [ordinal(cardinal(int(match["whole"].replace(",", "")), c)) for c in ("", "and ")]
    if match["decade"]:
        return [re.sub("y$", "ie", way) + "s" for way in ways]
    if match["whole"].isdigit() and len(match[0]) < 3 and match[0] == match["whole"]:
        day = ordinal(cardinal(int(match[0])))
        if _AFTER_MONTH.search(match.string, max(match.start() - 11, 0), match.start()):
            return [day, *ways, f"the {day}"]
        if _BEFORE_MONTH.match(match.string, match.end()):
            return [*ways, f"the {day} of", f"{day} of"]
    if match["fraction"]:
        part = _FRACTIONS[match["fraction"]]
        return [f"{way} and {part}" for way in ways]
    scale = _SCALES.get(scale[:1].lower(), scale)
    unit, cents = _MONEY.get(match["money"], ("", ""))
    unit += "s" * bool(unit and (match["whole"] != "1" or scale))
    if unit and len(match["whole"]) == 4:  # It is no year.
        ways = [cardinal(int(match["whole"])), *ways]
    if unit and len(decimals) == 3 and not scale:
        rest = cardinal(int(decimals[1:]))
        tails = [f"{unit} and {rest} {cents}", f"{unit} {rest}", rest] if rest != "zero" else [unit]
        if match["whole"] in ("", "0"):
            ways, tails = [rest], [cents]
    else:
        points = [[digit_by_digit(d, z) for d in decimals.split(".")] for z in ("zero", "oh")]
        tails = [f"{' point '.join(own)}{scale} {unit}" for own in points]
    signs = ("minus", "negative") if match["minus"] else ("",)
    return [f"{sign} {way} {tail}" for sign in signs for way in ways for tail in tails]


def _whole(figures: str) -> list[str]:
    plain = figures.replace(",", "")
    spelled = [digit_by_digit(plain, zero) for zero in ("zero", "oh")]
    if not plain or plain[0] == "0" or len(plain) > _MOST_FIGURES:
        return spelled
    value = int(plain)
    ways = [cardinal(value), cardinal(value, "and ")]
    ways += [f"a {way[4:]}" for way in ways if way.startswith("one ")]
    if plain != figures or len(plain) < 3:
        return ways + [in_pairs(value)] * (1000 < value < 10_000 and value % 100 == 0)
    if len(plain) > 4:
        return spelled + ways if len(plain) > 6 and value % 1000 else ways + spelled
    is_year = 1100 <= value < 2000 or 2010 <= value < 2100
    return [in_pairs(value)] * is_year + ways + [in_pairs(value), *spelled]
