"""Mandarin pronunciations for new words, with the digits, letters and English mixed into them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, product, zip_longest

from wfst_asr.chinese.phones import split_tone, with_erhua
from wfst_asr.chinese.pinyin import syllable_phones
from wfst_asr.chinese.text import HAN, simplify, spell_digits, spell_numbers
from wfst_asr.lexicon.accent import accented
from wfst_asr.lexicon.english import Sounds, guessed_sounds, listed_sounds
from wfst_asr.lexicon.lexicon import Pronunciation, Variants

Phones = tuple[str, ...]

MAX_VARIANTS, _MAX_NAME_VARIANTS = 4, 8
MAX_LETTERS = 6
"""A longer run of letters is a foreign word rather than an abbreviation, and nobody spells it."""

# The letters' English names as Mandarin speakers say them, in Mandarin phones.
_LETTERS = {
    "A": "ei1", "B": "b i4", "C": "s ei1|x i1", "D": "d i4", "E": "i4", "F": "ai2 f u5",
    "G": "j i4", "H": "ei2 ch iii5|ai2 q v5", "I": "ai4", "J": "zh ei4|j ie4", "K": "k ei4",
    "L": "ai2 l ou5", "M": "ai2 m u5", "N": "en1", "O": "ou1", "P": "p i4", "Q": "k iou4",
    "R": "a4 er5", "S": "ai2 s ii5", "T": "t i4", "U": "iou1", "V": "uei1",
    "W": "d a2 b u5 l iou1", "X": "ai2 k e5 s ii5", "Y": "uai4", "Z": "z ei4",
}  # fmt: skip
# The names of Greek letters and of signs. A longer run of Greek is a word, which nobody spells.
_NAMES = {
    "α": "阿尔法", "β": "贝塔", "γ": "嘎马", "δ": "德尔塔", "ε": "艾普西龙", "ζ": "泽塔",
    "η": "伊塔", "θ": "西塔", "ι": "约塔", "κ": "卡帕", "λ": "兰姆达", "μ": "谬", "ν": "纽",
    "ξ": "克西", "ο": "奥密克戎", "π": "派", "ρ": "柔", "σ": "西格玛", "τ": "陶", "υ": "宇普西龙",
    "φ": "法爱", "χ": "卡伊", "ψ": "普赛", "ω": "欧米嘎",
    "+": "加|plus", "#": "sharp|井", "&": "and|和",
}  # fmt: skip
_GREEK_WORD = re.compile("[α-ω]{4}", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s·•・‧.\-_]|(?<![A-Za-z])'|'(?![A-Za-z])")
_CASE_PARTS = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[a-z']+|[A-Z]")
_PLAIN_LETTERS = str.maketrans({"’": "'", "ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "Ø": "O"})
# 儿 is a suffix, except where it means a child.
_ERHUA = re.compile("(?<=[^女婴幼孤胎健男生少育患宠儿])儿(?![子童女科歌媳孙])")
_SHORTEST_WORD = 4  # Fewer capitals are more often an abbreviation: IT, US, APP.
_OFTEN_SPELLED = {"app", "ai", "id"}


def pronounce(
    word: str, phones: Collection[str] | None = None, parts: Sequence[Variants] = ()
) -> Variants:
    """The likely readings, the usual one first, if there are any.

    A final whose tone is not among `phones` takes a tone that is. `parts` are a lexicon's readings
    of the word's parts, which catch some that pypinyin misses, as cháng in 很长.
    """
    readings = [*_generated(word), *_combinations([v.phones for v in part] for part in parts)]
    fitted = (reading if phones is None else fit(reading, phones) for reading in readings)
    return tuple(map(Pronunciation, filter(None, dict.fromkeys(fitted))))[:MAX_VARIANTS]


def pronounce_name(
    word: str, typed: str, phones: Collection[str], parts: Sequence[Variants]
) -> Variants:
    """With more readings. Only the `typed` form shows digits, which may be read one by one."""
    readings = [v.phones for text in (typed, word) for v in pronounce(text, phones)]
    # A name's first character most often needs one of its other readings.
    for choice in islice(product(*reversed(parts)), _MAX_NAME_VARIANTS):
        readings.append(tuple(phone for v in reversed(choice) for phone in v.phones))
    return tuple(map(Pronunciation, filter(None, dict.fromkeys(readings))))[:_MAX_NAME_VARIANTS]


def _generated(word: str) -> Iterator[Phones]:
    text = re.sub(r"^\.(?=[A-Za-z])", "点", simplify(_unaccented(word)))  # .NET
    for spoken in () if _GREEK_WORD.search(text) else _number_readings(text):
        parts = re.findall(f"[{HAN}]+|[A-Za-z']+|.", _SEPARATORS.sub(" ", spoken))
        yield from _combinations(_read_part(part) for part in parts if part != " ")


def _unaccented(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word.translate(_PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _combinations(choices: Iterable[list[Phones]]) -> Iterator[Phones]:
    return (sum(choice, ()) for choice in islice(product(*choices), MAX_VARIANTS))


def _number_readings(text: str) -> list[str]:
    """101 may be a quantity or a string of digits, in which 1 is often 幺."""
    readings = [spell_numbers(text)]
    if re.search("[0-9]{3}|[A-Za-z][0-9]{2}", text):
        readings += [spell_digits(text), spell_digits(text.replace("1", "幺"))]
    return readings


def _read_part(part: str) -> list[Phones]:
    if names := _NAMES.get(part.lower()):
        return [_read_part(name)[0] for name in names.split("|")]
    if re.match("[A-Za-z]", part):
        return _read_latin(part)
    from pypinyin import Style, lazy_pinyin

    spellings = lazy_pinyin(part, Style.TONE3, errors="ignore", neutral_tone_with_five=True)
    syllables = [syllable_phones(spelling) for spelling in spellings]
    if len(syllables) != len(part) or not all(syllables):
        return []
    return [sum(syllables, ()), *erhua_readings(part, syllables)]


def erhua_readings(text: str, syllables: list[Phones]) -> list[Phones]:
    """With 儿 merged into the syllable before it, and as a light syllable of its own."""
    merged, light = list(syllables), list(syllables)
    for suffix in _ERHUA.finditer(text):
        place = suffix.start()
        *initial, final = syllables[place - 1]
        merged[place - 1 : place + 1] = (*initial, with_erhua(final)), ()
        light[place] = ("er5",)
    return [] if merged == syllables else [sum(merged, ()), sum(light, ())]


def _read_latin(text: str) -> list[Phones]:
    """As a word, by letter or both, with the likelier way first."""
    small, letters = text.lower(), text.upper().replace("'", "")
    names = [[tuple(name.split()) for name in _LETTERS[letter].split("|")] for letter in letters]
    by_letter, listed = list(_combinations(names)), listed_sounds(small)
    if len(text) == 1:
        return by_letter + [("e5",)] * (small == "a")
    if not re.search("[aeiouy]", small) and (text.isupper() or not listed or _is_spelled(listed)):
        return by_letter
    if not listed and len(parts := _CASE_PARTS.findall(text)) > 1:  # as in ChatGPT
        return list(_combinations(map(_read_latin, parts)))
    styles = zip_longest(*map(accented, listed or [guessed_sounds(small)]))
    as_word = [reading for style in styles for reading in style if reading]
    is_short = len(text) < _SHORTEST_WORD and text.islower() and not listed  # as in "ufc"
    if len(letters) > MAX_LETTERS or not (text.isupper() or is_short or small in _OFTEN_SPELLED):
        return as_word or by_letter
    if listed and len(text) >= _SHORTEST_WORD:
        return [*as_word[: MAX_VARIANTS - 1], by_letter[0]]
    return by_letter[:2] + as_word[:1] if listed or len(text) > 2 else by_letter


def _is_spelled(listed: list[Sounds]) -> bool:
    """Whether a word without vowels is said by letter, as "tv" is and "hmm" and "Mr" are not."""
    return any(sound in ("IY", "EH", "EY", "AA") for sound in listed[0])


def fit(reading: Phones, phones: Collection[str]) -> Phones:
    """The reading within `phones`, or nothing."""
    fitted = []
    for phone in reading:
        base, tone = split_tone(phone)
        others = [f"{base}{other}" for other in (1, 4, 2, 3, 5)] if tone else []
        stand_in = next((p for p in (phone, *others) if p in phones), None)
        if stand_in is None:
            return ()
        fitted.append(stand_in)
    return tuple(fitted)
