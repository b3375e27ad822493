"""English numbers, from values to words and back."""

SMALL = (  # noqa: SIM905
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen "
    "sixteen seventeen eighteen nineteen"
).split()
TENS = "twenty thirty forty fifty sixty seventy eighty ninety".split()  # noqa: SIM905
SCALES = {"trillion": 10**12, "billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
MONTHS = (  # noqa: SIM905
    "january february march april may june july august september october november december"
).split()
VALUES = {w: n for n, w in enumerate(SMALL)} | {w: 20 + 10 * n for n, w in enumerate(TENS)} | SCALES
DIGITS = {"oh": "0"} | {word: str(n) for n, word in enumerate(SMALL[:10])}
_IRREGULAR = {
    1: "first",
    2: "second",
    3: "third",
    5: "fifth",
    8: "eighth",
    9: "ninth",
    12: "twelfth",
}
ORDINALS = {
    word: _IRREGULAR.get(n) or word.replace("ty", "tie") + "th" for word, n in VALUES.items()
}
_CARDINALS = {ordinal: word for word, ordinal in ORDINALS.items()}


def cardinal(value: int, conjunction: str = "") -> str:
    """With the `conjunction` "and ", 105 is one hundred and five."""
    for name, size in SCALES.items():
        if value >= size:
            start, rest = f"{cardinal(value // size, conjunction)} {name}", value % size
            tail = conjunction * (rest < 100) + cardinal(rest, conjunction)
            return f"{start} {tail}" if rest else start
    if value < len(SMALL):
        return SMALL[value]
    return TENS[value // 10 - 2] + f" {SMALL[value % 10]}" * bool(value % 10)


def ordinal(said: str) -> str:
    *start, last = said.split()
    return " ".join([*start, ORDINALS[last]])


def in_pairs(value: int) -> str:
    """As years and times are said: nineteen oh five, seven thirty, twelve hundred."""
    high, low = divmod(value, 100)
    return f"{cardinal(high)} {'oh ' * (0 < low < 10)}{cardinal(low) if low else 'hundred'}"


def digit_by_digit(figures: str, zero: str = "zero") -> str:
    return " ".join(SMALL[int(figure)] for figure in figures).replace("zero", zero)


def value_of(said: str) -> int | None:
    """Of a cardinal or an ordinal. None unless the words are one whole number, well formed."""
    words = ["one" if w == "a" else _CARDINALS.get(w, w) for w in said.split() if w != "and"]
    parts: list[int] = []
    for value in (VALUES.get(word, 0) for word in words):
        times = 0
        while value >= 100 and parts and parts[-1] < value:
            times += parts.pop()
        parts.append(value * (times or 1))
    high, low = divmod(total := sum(parts), 100)
    in_hundreds = f"{cardinal(high)} hundred {cardinal(low)}".removesuffix(" zero")
    ways = [cardinal(total), *[in_hundreds] * (10 < high < 100)]
    return total if " ".join(words) in ways else None


YEARS = {in_pairs(year): year for year in range(1300, 2100) if year != 2000} | {
    cardinal(year, conjunction): year for year in range(2000, 2100) for conjunction in ("", "and ")
}
