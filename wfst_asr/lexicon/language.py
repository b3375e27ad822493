"""What a model records of its language: how text is normalised, its tones, and its spelling."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from wfst_asr.chinese.phones import is_mandarin
from wfst_asr.chinese.text import has_han, has_simplified, simplify
from wfst_asr.io.archive import check_version
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.letters import Letters
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.tones import MANDARIN, ToneSet

VERSION = 1
_MANDARIN, _OTHER = "mandarin", "other"
_NAMES_OF_MANDARIN = re.compile(
    r"mandarin|chinese|putonghua|普通话|中文|cmn|zh([-_](cn|tw|han[st]))?"
)
_KANA_OR_HANGUL = re.compile("[ぁ-ゖァ-ヺ가-힣]")
_SAMPLE = 2000  # words


@dataclass(frozen=True)
class Language:
    """`name` is empty if the model does not say; text in Chinese characters is then Mandarin.

    With `letters`, a new word is pronounced as it is spelled.
    """

    name: str = ""
    tones: ToneSet = field(default_factory=ToneSet)
    letters: Letters | None = None

    @property
    def reads_mandarin(self) -> bool:
        """Whether Chinese text is simplified, and has its numbers read out in Mandarin."""
        return self.name in ("", _MANDARIN)

    def has_pinyin(self, phones: Sequence[str]) -> bool:
        """Whether new words and figures can be pronounced as Mandarin, with these phones."""
        return self.reads_mandarin and is_mandarin([phone for phone in phones if phone != "SIL"])

    @classmethod
    def of(
        cls,
        lexicon: Lexicon,
        name: str | None = None,
        tone_pattern: str | None = None,
        letters: Letters | None = None,
    ) -> "Language":
        """What is not given is told from the lexicon. The `tone_pattern` "none" means no tones."""
        phones = lexicon.phones
        name = cls.named(name or "").name or _guess(lexicon)
        if tone_pattern is not None:
            tones = ToneSet() if tone_pattern == "none" else ToneSet.matching(tone_pattern, phones)
        elif name == _MANDARIN and is_mandarin(phones):
            tones = MANDARIN
        else:
            tones = ToneSet.found_in(phones)
        return cls(name, tones, letters)

    @classmethod
    def named(cls, name: str) -> "Language":
        name = name.strip().lower()
        return cls(_MANDARIN if _NAMES_OF_MANDARIN.fullmatch(name) else name)

    @classmethod
    def of_texts(cls, texts: Collection[str]) -> "Language":
        """Chinese characters mean Mandarin, unless they stand among Japanese or Korean ones."""
        foreign = sum(_KANA_OR_HANGUL.search(text) is not None for text in texts)
        return cls(_OTHER if 4 * foreign > len(texts) else "")

    def to_bytes(self) -> bytes:
        tones = "mandarin" if self.tones == MANDARIN else self.tones.to_settings()
        letters = self.letters and asdict(self.letters)
        stored = {"version": VERSION, "name": self.name, "tones": tones, "letters": letters}
        return json.dumps(stored, ensure_ascii=False).encode()

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> "Language":
        try:
            stored = json.loads(data)
            check_version(stored["version"], VERSION, "language", source)
            tones, own = stored["tones"], stored["letters"]
            return cls(
                str(stored["name"]),
                MANDARIN if tones == "mandarin" else ToneSet.from_settings(tones),
                Letters(str(own["tone_marks"]), bool(own["tone_digits"])) if own else None,
            )
        except InputError as error:
            raise InputError(error.message, source) from error
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InputError("has a damaged record of its language", source) from error


def _guess(lexicon: Lexicon) -> str:
    """Mandarin has Chinese words, and our phones for them, or else simplified characters."""
    words = list(lexicon.entries)[:: len(lexicon) // _SAMPLE + 1]
    chinese = [word for word in words if has_han(word)]
    tones = ToneSet.of(lexicon.phones)
    if chinese and tones.is_mandarin:
        return _MANDARIN
    if 2 * len(chinese) <= len(words) or not Language.of_texts(words).reads_mandarin:
        return _OTHER
    traditional = sum(simplify(word) != word for word in chinese)
    has_more_tones = "6" in tones.names
    is_other = has_more_tones or traditional > sum(map(has_simplified, chinese))
    return _OTHER if is_other else _MANDARIN
