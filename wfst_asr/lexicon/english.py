"""The sounds of an English word, in ARPAbet without stress: from CMUdict, or from its spelling."""

import gzip
import re
from bisect import bisect_left
from functools import cache
from pathlib import Path

Sounds = tuple[str, ...]

_CONSONANT = "[bcdfgj-np-tvxz]"
_SILENT_E = f"(?={_CONSONANT}(?:e[sd]?|ing|ely|le)$)"  # It makes the vowel before it long.
# The first pattern that matches at a place wins. Those for zh, x, q and ao suit names in pinyin.
_RULES = [
    (r"(?<=(.))(?=[^aeiou])\1", ""),
    ("[ts]ion", "SH AH N"), ("[ct]ious", "SH AH S"), ("[ct]ial", "SH AH L"), ("ture", "CH ER"),
    ("ous$", "AH S"), ("eigh", "EY"), ("igh", "AY"), ("[ao]ugh", "AO"), ("^kn", "N"), ("^wr", "R"),
    ("^ps", "S"), ("^gh", "G"), ("gh", ""), ("mb$", "M"), ("sch", "SH"), ("ch(?=[rln])", "K"),
    ("t?ch", "CH"), ("sh", "SH"), ("zh", "JH"), ("th", "TH"), ("ph", "F"), ("wh", "W"),
    ("ck", "K"), ("dge?", "JH"), ("ng(?!e)|n(?=k)", "NG"), ("que$", "K"), ("qu", "K W"),
    ("q(?=i)", "CH"), ("^x(?=[iu])", "SH"), ("^x", "Z"), ("x", "K S"), ("s?c(?=[eiy])", "S"),
    ("[cq]", "K"), ("g(?=e|y)|j", "JH"), ("(?<=[aeiou])h(?![aeiouy])", ""), ("h", "HH"),
    ("(?<=[bdglmnrvw])s$|(?<=[aeiou])s(?=[aeiou])", "Z"),
    ("(?<=[bcdfgkptz])le(?=[sd]?$)", "AH L"),
    ("(?<=[td])ed$", "IH D"), ("(?<=[sxzh])es$", "IH Z"),
    ("(?<=..[^aeiou])e(?=[sd]?$)", ""),
    ("ee|ea|ie|ey$", "IY"), ("oo|ew|ue|eu", "UW"), ("a[iy]|e[iy]", "EY"), ("o[iy]", "OY"),
    ("oa|oe|ow$", "OW"), ("o[uw]|ao", "AW"), ("a[uw]", "AO"), ("u(?=[aio])", "W"),
    (f"a{_SILENT_E}", "EY"), (f"e{_SILENT_E}", "IY"), (f"[iy]{_SILENT_E}", "AY"),
    (f"o{_SILENT_E}", "OW"), (f"u{_SILENT_E}", "UW"),
    ("[eiu]r(?![aeiouyr])|(?<=...)[ao]r(?=s?$)", "ER"), ("a(?=r)", "AA"), ("o(?=r)", "AO"),
    ("y(?=[aeiou])|(?<=^[jqx])i(?=[aou])", "Y"), ("[iy]$|i(?=[aou])|e$", "IY"), ("[iy]", "IH"),
    ("a$|(?<=...)[aeo](?=[lnm][st]?$)", "AH"), (f"a(?={_CONSONANT}[aiou])", "AA"), ("a", "AE"),
    ("e", "EH"), (f"o(?={_CONSONANT}[aeiouy]|$)", "OW"), ("o", "AA"),
    (f"u(?={_CONSONANT}[aeiouy]|$)", "UW"), ("u", "AH"),
]  # fmt: skip


def listed_sounds(word: str) -> list[Sounds]:
    """CMUdict's pronunciations of a word in small letters, if it has any."""
    lines, found = dictionary_lines(), []
    for start in (f"{word} ", f"{word}("):
        place = bisect_left(lines, start)
        while place < len(lines) and lines[place].startswith(start):
            found.append(tuple(lines[place].split()[1:]))
            place += 1
    return found


def guessed_sounds(word: str) -> Sounds:
    """What the rules of spelling make of a word in small letters."""
    word, place = word.replace("'", ""), 0
    sounds: list[str] = []
    while place < len(word):
        match, own = next((m, own) for rule, own in _rules() if (m := rule.match(word, place)))
        sounds += match[0].upper() if own is None else own.split()
        place = match.end()
    return tuple(sounds)


@cache
def dictionary_lines() -> list[str]:
    """CMUdict. Sorted lines load ten times as fast as a parsed table would."""
    packed = Path(__file__).with_name("cmudict.txt.gz").read_bytes()
    return gzip.decompress(packed).decode().splitlines()


@cache
def _rules() -> list[tuple[re.Pattern[str], str | None]]:
    """The letters that no rule covers are their own names in ARPAbet."""
    return [(re.compile(pattern), sounds) for pattern, sounds in [*_RULES, (".", None)]]
