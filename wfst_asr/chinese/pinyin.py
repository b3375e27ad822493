"""From pinyin, however it is typed, to Mandarin's phones."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import cache

from wfst_asr.chinese.phones import FINALS, INITIALS, pinyin, with_erhua
from wfst_asr.chinese.text import HAN, has_han

Phones = tuple[str, ...]

_TONE_MARKS = "\u0304\u0301\u030c\u0300"
_OPENERS = frozenset((*INITIALS, "y", "w"))
# Finals that pinyin's spelling stands for after these initials. They never occur as written.
_MEANT = {
    ("z", "c", "s"): {"i": "ii"},
    ("zh", "ch", "sh", "r"): {"i": "iii"},
    ("j", "q", "x"): {"u": "v", "ue": "ve", "uan": "van", "un": "vn", "uen": "vn"},
    ("n", "l"): {"ue": "ve"},
}
_IN_FULL = {"iu": "iou", "ui": "uei", "un": "uen"}
# Syllables whose finals are outside the phone set, by their nearest neighbours in it.
_NEAREST = {"n": "en", "ng": "en", "m": "mu", "hm": "hen", "hng": "heng", "ê": "ei"}
_NEAREST |= {"yo": "o", "wong": "ong"}
_SYLLABLE = re.compile(r"([a-z]{1,7}?|ê)(r?)([0-5])(r5?(?![a-z]))?")
_WORD = re.compile(r"[^\W\d_](?:[^\W_]|(?<=[uU]):|'(?=\w))*")
_NOT_SAID = re.compile(rf"[{HAN}]|#\d|<[\w/-]+>|\[[\w-]+\]")
_LONGEST_WORD = 30  # letters


def syllable_phones(spelling: str) -> Phones:
    """Of one syllable with its tone's number, as in liu2. Nothing if it is not one."""
    *initial, final = _syllables().get(spelling[:-1], ("",))
    return (*initial, final + spelling[-1]) if final and spelling[-1] in "12345" else ()


def word_phones(word: str) -> Phones:
    """Of syllables with numbers (da3kai1, nar3) or of one with a mark (dǎ). Nothing otherwise."""
    text, phones, place = numbered(word), [], 0
    while found := _SYLLABLE.match(text, place):
        letters, r, tone, late_r = found.groups()
        tone = tone.replace("0", "5")
        if whole := syllable_phones(letters + r + tone):
            r = ""
        elif not (whole := syllable_phones(letters + tone)):
            return ()
        phones += [*whole[:-1], with_erhua(whole[-1]) if r or late_r else whole[-1]]
        place = found.end()
    return tuple(phones) if place == len(text) else ()


def transcript_words(text: str) -> dict[str, Phones]:
    """The words in pinyin, if most of a text's Latin words are. Those without a tone are light."""
    words = _WORD.findall(_NOT_SAID.sub(" ", unicodedata.normalize("NFKC", text)))
    toned = [word_phones(word) or _marked_phones(word) for word in words]
    found = {word: own or word_phones(f"{word}5") for word, own in zip(words, toned, strict=True)}
    # Half will do if all are pinyin. But 小米mi5 and A4 name products.
    is_sure = all(found.values()) and not has_han(text)
    is_code = all(re.fullmatch(r"[A-Z]\d", word) for word in words)
    if is_code or 2 * sum(map(bool, toned)) < len(words) + 2 * (not is_sure):
        return {}
    return {word: phones for word, phones in found.items() if phones}


def _marked_phones(word: str) -> Phones:
    """Of syllables with marks that run together, as in kètīng and xī'ān."""
    if word.isascii() or len(word) > _LONGEST_WORD:
        return ()
    # By pinyin's rule, only an apostrophe lets a, e or o open a later syllable.
    ways: dict[int, Phones] = {len(word): ()}
    for start in reversed(range(len(word))):
        for end in sorted(ways):
            letters = numbered(word[start:end].removeprefix("'"))
            opens = start == 0 or word[start] == "'" or letters[:1] not in "aeoiuv"
            own = word_phones(letters) or word_phones(f"{letters}5")
            if opens and own and re.search("[aeiouv]", letters):
                ways[start] = own + ways[end]
    return ways.get(0, ())


def in_phones(fields: Iterable[str]) -> Phones:
    """A pronunciation in which syllables may be spelled as pinyin does: j u4, ju4, j ù or jù.

    Beside tone marks, a syllable without one is light. Whatever is not pinyin stays as it is.
    """
    given = tuple(fields)
    names = tuple(map(numbered, given))
    light = "" if all(map(str.isascii, given)) or any(map(str.isdigit, "".join(given))) else "5"
    phones: list[str] = []
    for place, name in enumerate(names):
        toned = name if name[-1:].isdigit() or name in _OPENERS else name + light
        if place and names[place - 1] in _OPENERS and (own := _phones(names[place - 1] + toned)):
            phones[-1:] = own
        else:
            phones += _phones(toned) or given[place : place + 1]
    return tuple(phones)


def has_full_finals(phones: Collection[str]) -> bool:
    """Whether a phone set spells finals as ours does, and not as pinyin does."""
    return "y" not in phones and any(f"iii{tone}" in phones for tone in "1234")


_phones = cache(word_phones)


def numbered(text: str) -> str:
    """In small letters, with v for ü, and with a tone's mark turned into a number at the end."""
    if text.isascii():
        return text.lower().replace("u:", "v")
    letters = unicodedata.normalize("NFKD", text.lower()).replace("u\u0308", "v")
    tones = "".join(str(_TONE_MARKS.index(c) + 1) for c in letters if c in _TONE_MARKS)
    return unicodedata.normalize("NFC", re.sub(f"[{_TONE_MARKS}]", "", letters)) + tones


@cache
def _syllables() -> dict[str, Phones]:
    """By every spelling in use: pinyin's, ours, and the mixtures of both, such as yv and wuo."""
    table: dict[str, Phones] = {}
    for final in FINALS:
        glide = {"i": "y", "v": "y", "u": "w"}.get(final[0], "")
        alone = (final,) if "ii" in final else (final, glide + final, pinyin([final]))
        table |= dict.fromkeys(alone, (final,))
        table |= {initial + final: (initial, final) for initial in INITIALS}
    for short, final in _IN_FULL.items():
        table |= {initial + short: table[initial + final] for initial in ("", *INITIALS)}
    for initials, finals in _MEANT.items():
        table |= {i + short: (i, final) for i in initials for short, final in finals.items()}
    return table | {spelling: table[nearest] for spelling, nearest in _NEAREST.items()}
