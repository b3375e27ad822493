"""A CTC network's tokens as phones, and words spelled in them.

Tokens that write the same thing are one phone: those that differ in case or punctuation, and a
Chinese character with and without the mark that starts a word. Punctuation and tags are silence.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice, product
from math import log
from typing import Any

import numpy as np

from wfst_asr.chinese.text import HAN, has_han, spell_digits, spell_numbers
from wfst_asr.io.errors import InputError, require
from wfst_asr.lexicon.lexicon import SILENCE_PHONE, Pronunciation, scan_lexicon

Phones = tuple[str, ...]

START, DELIMITER = "▁", "|"

# Scripts that put no space between words: Chinese, kana, Thai, Lao, Burmese and Khmer.
_UNSPACED = f"{HAN}\u3040-\u30ff\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"
_RUNS, _IS_UNSPACED = re.compile(f"[{_UNSPACED}]+|[^{_UNSPACED}]+"), re.compile(f"[{_UNSPACED}]")
_TAG, _BYTE = re.compile(r"<.+>|\[.+\]"), re.compile(r"<0x[0-9A-F]{2}>")
_IPA = re.compile("[\u0250-\u02ff]")
# icefall's byte-level pieces write each byte as a letter that NFKC leaves alone.
_STABLE = [c for c in map(chr, range(256, 423)) if unicodedata.normalize("NFKC", c) == c]
BYTE_LETTERS = (*_STABLE[:32], *map(chr, range(32, 127)), *_STABLE[32:])

_MOST_GUESSES, _MOST_SPELLINGS, _MOST_READINGS = 4, 8, 3
_PIECE_COST, _GUESS_BEAM = 2.0, 4.0
_LONGEST_WORD = 100
_FEW = 4  # Some alphabets have a few digraphs, or borrow a few letters from the IPA.


@dataclass(frozen=True, eq=False)
class Alphabet:
    """`pieces` is the tokens' SentencePiece model, if it is known. With `phonetic`, the tokens
    are sounds: each is a phone as it stands, and only a lexicon can spell with them."""

    tokens: Sequence[str]
    blank: int
    pieces: bytes = field(default=b"", repr=False)
    phonetic: bool = False

    def __post_init__(self) -> None:
        require(0 <= self.blank < len(self.tokens), "the blank must be one of the tokens")

    @cached_property
    def phone_of(self) -> tuple[str, ...]:
        """For each token, its phone, silence, or nothing if no word can have it."""
        names: dict[str, str] = {}
        found = [self._name(token) for token in self.tokens]
        found[self.blank] = SILENCE_PHONE
        return tuple(
            names.setdefault(self._key(name), name) if name != SILENCE_PHONE else name
            for name in found
        )

    @cached_property
    def phones(self) -> Phones:
        return tuple(dict.fromkeys((SILENCE_PHONE, *filter(None, self.phone_of))))

    @cached_property
    def has_delimiter(self) -> bool:
        """Whether each word ends in one."""
        return DELIMITER in self.phones and not self._has_pieces

    @cached_property
    def may_be_sounds(self) -> bool:
        """Whether they look like phones: in IPA, of several letters, or told apart by case."""
        plain = {token for token in self.tokens if not _TAG.fullmatch(token)}
        odd = (len(t) > 1 or _IPA.search(t) or t != t.swapcase() in plain for t in plain)
        return not (self._has_pieces or self._is_unspaced) and sum(map(bool, odd)) > _FEW

    @cached_property
    def homophones(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """By Mandarin syllable, the phones that are usually read so, and those that can be."""
        characters = [(i, p) for i, p in enumerate(self.phones) if len(p) == 1 and has_han(p)]
        if not characters:
            return []
        from pypinyin import pinyin

        groups: dict[str, tuple[list[int], list[int]]] = {}
        for place, character in characters:
            readings = chain(*pinyin(character, heteronym=True, errors="ignore"))
            for rank, reading in enumerate(islice(readings, _MOST_READINGS)):
                usual, possible = groups.setdefault(reading, ([], []))
                usual += [] if rank else [place]
                possible.append(place)
        return [(np.array(a), np.array(b)) for a, b in groups.values() if a and len(b) > 1]

    def spell(self, word: str) -> tuple[Pronunciation, ...]:
        """Nothing if the tokens cannot write it. Punctuation is left out, or divides it."""
        if self.phonetic or len(word) > _LONGEST_WORD or _TAG.fullmatch(word):
            return ()
        texts = [word]
        if self._is_chinese and re.search("[0-9]", word):
            texts += [spell_numbers(word), spell_digits(word)]
        found: list[Phones] = []
        for text in dict.fromkeys(texts):
            parts = _without_punctuation(text, " ").split()
            for words in dict.fromkeys([("".join(parts),), tuple(parts)]) if parts else ():
                found += _joined([self._spell_word(part) for part in words])
        return tuple(map(Pronunciation, dict.fromkeys(filter(None, found))))[:_MOST_SPELLINGS]

    def as_phones(self, tokens: Sequence[str]) -> Phones:
        """A pronunciation that a user gave in tokens. It gains the delimiter if it lacks it."""
        phones = tuple(p for token in tokens if (p := self.phone_by_token[token]) != SILENCE_PHONE)
        is_open = self.has_delimiter and phones and phones[-1] != DELIMITER
        return (*phones, DELIMITER) if is_open else phones

    @cached_property
    def phone_by_token(self) -> dict[str, str]:
        pairs = zip((*self.tokens, *self.phones), (*self.phone_of, *self.phones), strict=True)
        return {token: phone for token, phone in pairs if phone}

    @cached_property
    def _has_pieces(self) -> bool:
        return any(token.startswith(START) and token != START for token in self.tokens)

    @cached_property
    def _is_bytes(self) -> bool:
        letters = set("".join(self.tokens)) - {START}
        leads = letters & set(BYTE_LETTERS[0xE4:0xEA])  # the first bytes of Chinese characters
        return self._has_pieces and len(leads) > 1 and letters <= set(BYTE_LETTERS)

    @cached_property
    def _is_chinese(self) -> bool:
        return self._is_bytes or has_han("".join(self.tokens))

    @cached_property
    def _is_unspaced(self) -> bool:
        """Such a network marks the edges of words only now and then."""
        return bool(_IS_UNSPACED.search("".join(self.tokens))) and not self.phonetic

    def _name(self, token: str) -> str:
        if _BYTE.fullmatch(token):
            return token
        if token == START or (token in (DELIMITER, " ") and not self._has_pieces):
            return SILENCE_PHONE if self._is_unspaced else START if self._has_pieces else DELIMITER
        if _TAG.fullmatch(token):
            return "" if token[1:-1].lower() == "unk" else SILENCE_PHONE
        if self.phonetic:
            return token if token == SILENCE_PHONE or _is_phone(token) else ""
        text = token.removeprefix(START)
        if not self._is_bytes:
            text = _without_punctuation(unicodedata.normalize("NFKC", text), "")
        if not text:
            return SILENCE_PHONE
        name = START + text if token[0] == START and not _IS_UNSPACED.match(text) else text
        # A lexicon would take these for a probability, a comment or silence.
        is_plain = name.upper() != SILENCE_PHONE and not name[0].isdigit()
        return name if is_plain and (not self._is_bytes or _is_phone(name)) else f"{{{name}}}"

    def _key(self, text: str) -> str:
        """Equal for texts that differ only in case, or in how their accents are encoded."""
        if self.phonetic:
            return text
        text = text[1:-1] if len(text) > 2 and text[0] + text[-1] == "{}" else text
        if self._is_bytes:
            return text.encode().lower().decode()
        return unicodedata.normalize("NFKD", text).lower().replace("ς", "σ")

    @cached_property
    def _ranked(self) -> dict[str, tuple[int, str]]:
        """By key. SentencePiece numbers its pieces from the likeliest, or the first merged."""
        return {self._key(phone): (rank, phone) for rank, phone in enumerate(self.phones) if rank}

    @cached_property
    def _letters(self) -> frozenset[str]:
        """All that it can write, or nothing if bytes let it write anything."""
        has_bytes = self._is_bytes or any(map(_BYTE.fullmatch, self.phones))
        return frozenset(() if has_bytes else "".join(self._ranked))

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self._ranked), default=1)

    def _spell_word(self, word: str) -> list[Phones]:
        if self._letters and not self._letters.issuperset(self._key(word)):
            return []
        choices: list[list[Phones]] = []
        for run in _RUNS.findall(word):
            if self._is_bytes:  # Each Chinese character was a word in training.
                parts = run if has_han(run) else [run]
                letters = ("".join(BYTE_LETTERS[b] for b in part.encode()) for part in parts)
                choices += map(self._as_pieces, letters)
            elif _IS_UNSPACED.match(run) or not self._has_pieces:
                choices.append(self._guesses(self._key(run)))
            else:
                unmarked = self._guesses(self._key(run))[:1] if self._is_unspaced else []
                choices.append(self._as_pieces(run) + unmarked)
        return _joined([*choices, [(DELIMITER,) * self.has_delimiter]])

    def _as_pieces(self, text: str) -> list[Phones]:
        if exact := list(self._encoded(text)):
            return exact
        key = self._key(START + text)
        return list(dict.fromkeys([*self._guesses(key), *self._merged(key)]))

    @cached_property
    def _tokenizer(self) -> Any:
        from sentencepiece import SentencePieceProcessor

        try:
            return SentencePieceProcessor(model_proto=self.pieces)
        except (RuntimeError, OSError, UnicodeError) as error:
            raise InputError("the network's SentencePiece model is damaged") from error

    def _encoded(self, text: str) -> Iterator[Phones]:
        cases = (text.encode().lower(), text.encode().upper()) if self._is_bytes else ()
        texts = [own.decode() for own in cases] or [text.lower(), text.upper(), text.capitalize()]
        for own in dict.fromkeys([text, *texts]) if self.pieces else ():
            pieces = self._tokenizer.encode(own, out_type=str)
            # A case that it was not trained on comes out as unknown pieces, or as bytes.
            if all(p in self.phone_by_token and not _BYTE.fullmatch(p) for p in pieces):
                yield self.as_phones(pieces)

    def _guesses(self, key: str) -> list[Phones]:
        """The likeliest splits, if the pieces' frequencies follow Zipf's law."""
        best: list[list[tuple[float, Phones]]] = [[(0.0, ())]]
        for end in range(1, len(key) + 1):
            ways = []
            for start in range(max(end - self._longest, 0), end):
                if best[start] and (piece := self._piece(key[start:end])):
                    ways += [(cost + piece[0], own + piece[1]) for cost, own in best[start]]
            best.append(sorted(ways)[:_MOST_GUESSES])
        return [phones for cost, phones in best[-1] if cost <= best[-1][0][0] + _GUESS_BEAM]

    def _piece(self, key: str) -> tuple[float, Phones] | None:
        if key in self._ranked:
            rank, phone = self._ranked[key]
            return _PIECE_COST + log(rank), (phone,)
        if key == START:  # It counts as silence here.
            return _PIECE_COST, ()
        if len(key) == 1 and "<0x80>" in self.phone_by_token:
            names = tuple(f"<0x{byte:02X}>" for byte in key.encode(errors="replace"))
            if all(name in self.phone_by_token for name in names):
                return len(names) * (_PIECE_COST + log(len(self.phones))), names
        return None

    def _merged(self, key: str) -> list[Phones]:
        """The split of byte-pair encoding, which joins the lowest-numbered pair first."""
        parts, ranked = list(key), self._ranked
        while pairs := [
            (ranked[joined][0], at)
            for at in range(len(parts) - 1)
            if (joined := parts[at] + parts[at + 1]) in ranked
        ]:
            _, at = min(pairs)
            parts[at : at + 2] = [parts[at] + parts[at + 1]]
        return _joined([[piece[1]] if piece else [] for piece in map(self._piece, parts)])


def _joined(choices: list[list[Phones]]) -> list[Phones]:
    return [sum(choice, ()) for choice in islice(product(*choices), _MOST_SPELLINGS)]


def _without_punctuation(text: str, instead: str) -> str:
    if text.isalpha():
        return text
    marks = text.replace("’", "'")
    return "".join(c if c == "'" or unicodedata.category(c)[0] in "LNM" else instead for c in marks)


def _is_phone(name: str) -> bool:
    """Whether a lexicon gives it back as it was written, wherever it stands."""
    entries = scan_lexicon(f"word {name}", "", None, []).entries
    return not name.isdecimal() and entries.get("word") == (Pronunciation((name,)),)
