"""The Mandarin phone set: initials, and finals with a tone from 1 to 5 (neutral).

Finals are spelled in full (iou, uei, uen), ü is v, y and w are not initials, and ii and iii are
the vowels of 字 and 知.
"""

from collections.abc import Sequence

INITIALS = tuple("b p m f d t n l g k h j q x zh ch sh r z c s".split())  # noqa: SIM905
FINALS = tuple(
    "a ai an ang ao e ei en eng er i ia ian iang iao ie ii iii in ing iong iou o ong ou "  # noqa: SIM905
    "u ua uai uan uang uei uen ueng uo v van ve vn".split()
)

TONAL_FINALS = {f"{final}{tone}": (final, tone) for final in FINALS for tone in range(1, 6)}
_SHORT = {"iou": "iu", "uei": "ui", "uen": "un", "ii": "i", "iii": "i"}
# What an r in place of its ending leaves of a final. The others keep their sound.
_BEFORE_R = {
    "ai": "a", "an": "a", "ian": "ia", "uai": "ua", "uan": "ua",
    "e": "er", "ei": "er", "en": "er", "ii": "er", "iii": "er",
}  # fmt: skip


def split_tone(phone: str) -> tuple[str, int | None]:
    """("ang", 3) for ang3. Any other phone, a stressed English vowel too, has no tone."""
    return TONAL_FINALS.get(phone, (phone, None))


def is_mandarin(phones: Sequence[str]) -> bool:
    """Whether a phone set is mostly this one."""
    return 2 * sum(phone in TONAL_FINALS for phone in phones) >= max(len(phones), 1)


def syllables(phones: Sequence[str]) -> list[range]:
    """The indices of each tonal final, with its initial if it has one. Other phones are in none."""
    return [
        range(i - 1 if i and phones[i - 1] in INITIALS else i, i + 1)
        for i, phone in enumerate(phones)
        if phone in TONAL_FINALS
    ]


def with_erhua(final: str) -> str:
    """The nearest final to one that a following 儿 has merged into: ia3 for the ian3 of 点儿."""
    base, tone = split_tone(final)
    if base not in _BEFORE_R or (tone == 1 and _BEFORE_R[base] == "er"):  # No word has er1.
        return final
    return f"{_BEFORE_R[base]}{tone or ''}"


def pinyin(syllable: Sequence[str]) -> str:
    """The usual spelling of one syllable's phones: liu2 for (l, iou2)."""
    final, tone = split_tone(syllable[-1])
    return _spell("".join(syllable[:-1]), final) + str(tone or "")


def _spell(initial: str, final: str) -> str:
    if initial:
        final = _SHORT.get(final, final)
        return initial + (final.replace("v", "u") if initial in ("j", "q", "x") else final)
    if final in ("i", "in", "ing", "u"):
        return ("w" if final == "u" else "y") + final
    return {"i": "y", "u": "w", "v": "yu"}.get(final[0], final[0]) + final[1:]
