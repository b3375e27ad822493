"""English sounds as Mandarin speakers say them: whole syllables, in Mandarin phones with tones."""

from collections.abc import Iterator
from typing import NamedTuple

from wfst_asr.chinese.phones import FINALS
from wfst_asr.lexicon.english import Sounds

# A vowel's final by itself, before N, and before NG. After a bar comes the clipped style's choice.
_VOWELS = {
    "AA": ("a|ao", "ang|an", "ang"), "AE": ("ai|a", "an", "an|ang"), "AH": ("a", "ang|an", "ang"),
    "AO": ("ao|o", "ang", "ang|ong"), "AW": ("ao", "ang", "ang"), "AY": ("ai", "an", "ang"),
    "EH": ("ai|ei", "en|an", "eng"), "ER": ("e", "en", "eng"), "EY": ("ei", "en", "eng"),
    "IH": ("i", "in", "ing"), "IY": ("i", "in", "ing"), "OW": ("ou", "ong", "ong"),
    "UH": ("u", "uen", "ong"), "UW": ("u", "uen", "ong"), "schwa": ("e", "en", "eng"),
}  # fmt: skip
# A consonant's initial, and the syllable that it becomes where no vowel follows.
_CONSONANTS = {
    "B": ("b", "b u"), "CH": ("ch", "q v"), "D": ("d", "d e"), "DH": ("z|d", "z ii"),
    "F": ("f", "f u"), "G": ("g", "g e"), "HH": ("h", "h e"), "JH": ("zh", "j v"),
    "K": ("k", "k e"), "L": ("l", "ou"), "M": ("m", "m u"), "N": ("n", "en"), "NG": ("n", "en"),
    "P": ("p", "p u"), "R": ("r", "er"), "S": ("s", "s ii"), "SH": ("sh", "sh iii"),
    "T": ("t", "t e"), "TH": ("s", "s ii"), "V": ("", "f u"), "W": ("", "u"), "Y": ("", "i"),
    "Z": ("z", "z ii"), "ZH": ("r", "r iii"), "TS": ("c", "c ii"), "DZ": ("z", "z ii"),
}  # fmt: skip
_AFTER_GLIDE = {
    "u": {"i": "uei", "in": "uen", "ing": "uen", "e": "uo", "ao": "uo", "ou": "uo", "ong": "uang"},
    "i": {"ai": "ie", "ei": "ie", "u": "iou", "o": "iou", "en": "ian", "uen": "vn", "eng": "ing"},
}
_PALATAL = {"s": "x", "sh": "x", "ch": "q", "c": "q", "zh": "j", "z": "j"}
_SWALLOWED = {"B", "D", "G", "K", "P", "T", "R", "V"}
_MERGED = {
    ("T", "S"): ("TS",), ("D", "Z"): ("DZ",), ("T", "R"): ("CH", "W"), ("D", "R"): ("JH", "W"),
}  # fmt: skip
_WEAK_PREFIXES = {("AH",), ("B", "IH"), ("D", "IH"), ("R", "IH"), ("K", "AH"), ("T", "AH")}
_NEUTRAL = 5


class _Syllable(NamedTuple):
    """`vowel` is the place of its English vowel, if it has one."""

    initial: str
    final: str
    vowel: int | None = None


def accented(sounds: Sounds) -> list[tuple[str, ...]]:
    """Up to four readings: careful and clipped, each with a falling and a level tune.

    The careful style gives every consonant a syllable, as in ke4 si5 for "ks". The clipped one
    drops the stops and the r that close a syllable.
    """
    sounds = _merged(sounds)
    stress, readings = _stress(sounds), []
    for clipped, falling in ((False, True), (True, False), (True, True), (False, False)):
        readings.append(tuple(_toned(list(_syllables(sounds, stress, clipped)), stress, falling)))
    return list(filter(None, dict.fromkeys(readings)))


def _merged(sounds: Sounds) -> Sounds:
    result: list[str] = []
    for sound in sounds:
        if result and (result[-1], sound) in _MERGED:
            result[-1:] = _MERGED[result[-1], sound]
        elif result[-1:] == ["ER"] and sound in _VOWELS:
            result += ["R", sound]
        else:
            result += ["AO", "IY"] if sound == "OY" else [sound]
    return tuple(result)


def _stress(sounds: Sounds) -> int:
    """The dictionary marks no stress. It is mostly on the first vowel that is not a prefix's."""
    vowels = [place for place, sound in enumerate(sounds) if sound in _VOWELS]
    if len(vowels) > 1 and sounds[: vowels[0] + 1] in _WEAK_PREFIXES:
        is_ending = vowels[1] == vowels[-1] and sounds[vowels[1]] in ("AH", "ER", "IH", "IY")
        return vowels[0 if is_ending else 1]
    # "the" and "a" have no stress.
    return vowels[0] if vowels and sounds[vowels[0] :] != ("AH",) else -1


def _syllables(sounds: Sounds, stress: int, clipped: bool) -> Iterator[_Syllable]:
    def at(place: int) -> str:
        return sounds[place] if place < len(sounds) else ""

    def opens(place: int) -> bool:
        return at(place + 1) in _VOWELS or (at(place + 1) in ("W", "Y") and opens(place + 1))

    def choose(options: str) -> str:
        return options.split("|")[-clipped]

    place, initial, glide = 0, "", ""
    while place < len(sounds):
        sound, after = sounds[place], at(place + 1)
        if sound in _VOWELS:
            finals = _VOWELS["schwa" if sound == "AH" and place != stress else sound]
            final, step = finals[0], 1
            if after == "NG" or (after in ("N", "M")[: 1 + clipped] and not opens(place + 1)):
                final, step = finals[1 + (after == "NG")], 2
            elif after == "L" and not opens(place + 1) and final in ("e", "ou", "ao|o"):
                final, step = "ao|ou" if sound == "AO" else "ou", 2
            elif sound == "AH" and place != stress and place and not after:
                final = "e|a" if stress < 0 else "a|e"
            elif sound == "ER" and not initial and not glide:
                final = "er"
            yield _Syllable(*_joined(initial, glide, choose(final)), place)
            place, initial, glide = place + step, "", ""
            continue
        if not opens(place):
            closes = place and after not in ("L", "R") and sounds[place - 1] != "S"
            if not (clipped and sound in _SWALLOWED and (closes or not after)):
                *head, final = _CONSONANTS[sound][1].split()
                yield _Syllable("".join(head), final)
        elif sound in ("W", "V", "Y"):
            glide = "i" if sound == "Y" else "u"
        else:
            initial = choose(_CONSONANTS[sound][0])
            if place and sounds[place - 1] == "S":  # A stop after s has no puff of air.
                initial = {"p": "b", "t": "d", "k": "g"}.get(initial, initial)
        place += 1


def _joined(initial: str, glide: str, final: str) -> tuple[str, str]:
    if glide:
        final = _AFTER_GLIDE[glide].get(final, glide + final if glide + final in FINALS else final)
    if final == "o" and initial not in ("", "b", "p", "m", "f"):
        final = "uo"
    if final[0] in "iv":
        if initial == "r":
            return initial, {"i": "uei", "in": "en", "ing": "eng"}.get(final, final)
        initial = _PALATAL.get(initial, initial)
    return initial, final


def _toned(syllables: list[_Syllable], stress: int, falling: bool) -> Iterator[str]:
    """The stressed syllable is high, and the voice comes down on the last vowel or after it."""
    last = max((s.vowel for s in syllables if s.vowel is not None), default=None)
    for initial, final, vowel in syllables:
        if vowel is None:
            tone = _NEUTRAL
        elif vowel == last:
            tone = 4 if falling else 1 if vowel == stress else _NEUTRAL if final == "e" else 3
        else:
            tone = 3 if vowel < stress else 1
        if initial:
            yield initial
        yield f"{final}{2 if final == 'er' and tone == 1 else tone}"
