"""Transcripts from the way they are written to the way they are spoken, and back."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, cached_property

from wfst_asr.chinese.numbers.spoken import slots
from wfst_asr.chinese.text import (
    HAN,
    UNSPACED,
    fold,
    has_han,
    is_han,
    simplify,
    standard_characters,
)

Readings = tuple[str, ...]
"""The ways to say one part of a text, the usual one first."""

_TAG = re.compile(r"(</?[A-Za-z_-]{1,30}>|\[[A-Za-z_-]{1,30}\])")
_ZERO = re.compile("〇|(?<=[一二三四五六七八九○])○")
_UNSAID = re.compile("[™℠]")  # Unicode would make letters of the signs.
_PLAIN_LATIN = str.maketrans(dict(zip("⁄øØłŁ", "/oOlL", strict=True), ß="ss", æ="ae", œ="oe"))
_SILENT_TAGS = {"<s>", "</s>", "<sil>", "[sil]"}
_PROSODY = re.compile(r"(?<=.)[#＃][0-5０-５](?!\d)")
_WITH_PINYIN = re.compile(rf"(?:[{HAN}]{{1,2}} +[a-z]{{1,7}}[1-5](?: +|$)){{2,}}")
_LOOSE_APOSTROPHE = re.compile(rf"(?<![^\s{HAN}])'+|'+(?![^\s{HAN}])")
_SPACE_BY_HAN = re.compile(rf"(?<=[{HAN}，。？、]) | (?=[{HAN}，。？、])")
_TONE_LETTER = re.compile("[˥-˩꜀-꜖]")
_LOOSE_JOINER = re.compile(r"(?<!\S)[\u200c\u200d]+|[\u200c\u200d]+(?!\S)")
_WITHIN_NUMBER = re.compile(r"(?<=\d)(?:[.,:/-]\d|%)|(?<=\d[.,:/-])\d")
_UNSPACED = re.compile(f"[{HAN}{UNSPACED}]")


class Orthography:
    """What stands between a language's writing and its speech. This one suits any language."""

    reads_figures = False
    """Whether numbers are read out even in a text that it does not `cover`, as in "110"."""

    joiners = "\u200c\u200d"  # Persian and Indic words have them.

    @cached_property
    def abbreviations(self) -> frozenset[str]:
        """Words, in small letters, that are read as others."""
        return frozenset()

    def covers(self, text: str) -> bool:
        """Whether the text is in the language's own script, so that the rules below apply."""
        return False

    def without_annotation(self, text: str) -> str:
        return text

    def in_script(self, text: str) -> str:
        """In the language's standard letters or characters."""
        return text

    def cleaned(self, text: str) -> str:
        """In standard forms throughout."""
        return _plain_forms(text)

    def readings(self, text: str) -> list[Readings]:
        """The whole of a cleaned text, in parts, with its numbers read out."""
        return [(text,)]


class ChineseOrthography(Orthography):
    joiners = ""

    def __init__(self, reads_figures: bool = False):
        self.reads_figures = reads_figures

    def covers(self, text: str) -> bool:
        return has_han(text)

    def without_annotation(self, text: str) -> str:
        """Corpora for synthesis mark prosody (请#1打开#2), or give pinyin (请 qing3 打 da3)."""
        text = _PROSODY.sub(lambda mark: " " * text[mark.start() - 1].isascii(), text)
        return re.sub("[ a-z1-5]", "", text) if _WITH_PINYIN.fullmatch(text.strip()) else text

    def in_script(self, text: str) -> str:
        return simplify(text)

    def cleaned(self, text: str) -> str:
        return _ZERO.sub("零", simplify(fold(text)))

    def readings(self, text: str) -> list[Readings]:
        return [slot.readings for slot in slots(text)]


class EnglishOrthography(Orthography):
    """Its rules are imported on first use, which spares other languages' start-up."""

    @cached_property
    def abbreviations(self) -> frozenset[str]:
        from wfst_asr.english.spoken import ABBREVIATIONS

        return frozenset(filter(str.isalpha, ABBREVIATIONS))

    def covers(self, text: str) -> bool:
        return True

    def in_script(self, text: str) -> str:
        return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))  # café

    def cleaned(self, text: str) -> str:
        apart = re.sub(r"(?<=\d)(?=[¼½¾])", " ", text)
        return self.in_script(unicodedata.normalize("NFKC", apart)).translate(_PLAIN_LATIN)

    def readings(self, text: str) -> list[Readings]:
        from wfst_asr.english.spoken import readings

        return readings(text)


PLAIN, CHINESE, ENGLISH = Orthography(), ChineseOrthography(), EnglishOrthography()


class Normaliser:
    """One language's way from written to spoken text. Any of its `words` is left as it is.

    Punctuation becomes a space; letter case and apostrophes inside words stay. Tags such as
    `[noise]` become words, except those for silence and sentence ends, which go. In place of an
    `orthography`, True stands for the Chinese one and False for the plain one.
    """

    def __init__(self, words: Collection[str] = (), orthography: Orthography | bool = True):
        if isinstance(orthography, bool):
            orthography = CHINESE if orthography else PLAIN
        self._words, self.orthography = words, orthography

    def __call__(self, text: str) -> str:
        if self.is_spoken(text):
            return text
        return spoken(readings[0] for readings in self.alternatives(text))

    def is_spoken(self, text: str) -> bool:
        """Whether a glance shows that the text is normalised already, as most corpora are."""
        is_tidy = "  " not in text and text == text.strip() and not self._respells_plain_text
        short = self.orthography.abbreviations
        if short and not short.isdisjoint(re.findall("[a-z]+", text.lower())):
            return False
        return is_tidy and _plain_text().fullmatch(text) is not None

    def alternatives(self, text: str, covered: bool = False) -> list[Readings]:
        """The parts of `text`. `covered` says that it is in this language, whatever its script."""
        rules = self.orthography if covered or self.orthography.covers(text) else PLAIN
        text = rules.without_annotation(text)
        is_variant = self._words and rules.in_script(text) != text
        spellings = self._marked_or_variant if is_variant else self._marked
        if not spellings.words:
            return _alternatives(text, rules)
        text, parts, done = unicodedata.normalize("NFC", text), [], 0
        for start, end, word in spellings.found_in(text):
            typed = text[start:end]
            word = typed if typed in self._words else word
            parts += _alternatives(text[done:start], rules) if done < start else []
            # Chinese words may still join their neighbours in a longer one.
            parts.append((word if is_han(word) else f" {word} ",))
            done = end
        return parts + _alternatives(text[done:], rules)

    @cached_property
    def _respells_plain_text(self) -> bool:
        return any(map(_plain_text().fullmatch, self._marked.words))

    @cached_property
    def _marked(self) -> "_Spellings":
        odd = [w for w in self._words if not (w.isalpha() and unicodedata.is_normalized("NFKC", w))]
        if short := self.orthography.abbreviations:
            odd += [word for word in self._words if word.lower() in short]
        # Where l' is a word, c'est has to be found too, or c' would take it apart.
        has_clitics = any(map(_is_clitic, odd))
        return _Spellings(w for w in odd if (has_clitics and "'" in w) or self._would_be_lost(w))

    @cached_property
    def _marked_or_variant(self) -> "_Spellings":
        variants = {c for c in set("".join(self._words)) if self.orthography.in_script(c) != c}
        words = (word for word in self._words if not variants.isdisjoint(word))
        return _Spellings([*self._marked.words.values(), *filter(self._would_be_lost, words)])

    def _would_be_lost(self, word: str) -> bool:
        covered = self.orthography.covers(word)
        rules = self.orthography if covered else PLAIN
        plain = spoken(readings[0] for readings in _alternatives(word, rules))
        # A lexicon may list both forms of a character, but its words have the standard one.
        if covered and len(word) == 1 and plain in self._words:
            return False
        return plain != word or (self.orthography is not PLAIN and any(map(str.isdigit, word)))


class _Spellings:
    """Finds words in a text, whatever their letter case and Unicode form."""

    def __init__(self, words: Iterable[str]):
        self.words: Mapping[str, str] = {_key(word): word for word in reversed(list(words))}
        self._prefixes = {key[:n] for key in self.words for n in range(1, len(key) + 1)}

    def found_in(self, text: str) -> Iterator[tuple[int, int, str]]:
        """From the left, the longest that do not cut a word or a number, but for clitics."""
        start = 0
        while start < len(text):
            end, found = start + 1, None
            while end <= len(text) and (key := _key(text[start:end])) in self._prefixes:
                if (
                    key in self.words
                    and (key[0] == "'" or _may_part(text, start, -1))
                    and (key[-1] == "'" or _may_part(text, end, 0))
                ):
                    found = start, end, self.words[key]
                end += 1
            if found:
                yield found
            start = found[1] if found else start + 1


@cache
def _plain_text() -> re.Pattern[str]:
    return re.compile(f"[ A-Za-z{standard_characters()}]*")


def _key(word: str) -> str:
    return unicodedata.normalize("NFKD", word.replace("’", "'")).casefold()


def _is_clitic(word: str) -> bool:
    """As l' and 's are: it is written together with its neighbour."""
    return word.strip("'’") != word


def _may_part(text: str, at: int, outside: int) -> bool:
    """Whether a word can start or end at `at`, given the character at `at + outside`."""
    if at in (0, len(text)):
        return True
    if _WITHIN_NUMBER.match(text, at) or unicodedata.category(text[at])[0] == "M":
        return False
    return bool(_UNSPACED.search(text, at - 1, at + 1)) or not _is_letter(text[at + outside])


def normalise(text: str) -> str:
    """As a `Normaliser` does that knows no words, and takes Chinese characters for Mandarin."""
    return Normaliser()(text)


def _alternatives(text: str, rules: Orthography) -> list[Readings]:
    parts: list[Readings] = []
    for piece in _TAG.split(rules.cleaned(_UNSAID.sub(" ", text.replace("’", "'")))):
        if is_tag(piece):
            parts.append((" " if piece.lower() in _SILENT_TAGS else f" {piece} ",))
            continue
        for readings in rules.readings(piece):
            parts.append(tuple(dict.fromkeys(_unpunctuate(own, rules) for own in readings)))
    return parts


def spoken(readings: Iterable[str]) -> str:
    """The text that one reading of each of a text's `alternatives` makes."""
    return " ".join("".join(readings).split())


def is_tag(word: str) -> bool:
    """Whether `word` marks something that is not a word, as `<unk>` and `[noise]` do."""
    return _TAG.fullmatch(word) is not None


def join_words(words: Iterable[str]) -> str:
    """Spaces go between words only where neither side is Chinese."""
    return _SPACE_BY_HAN.sub("", " ".join(words))


def _plain_forms(text: str) -> str:
    """Like NFKC, but what some languages spell with stays: Thai ำ, IPA's ʰ, raised tone digits."""
    if unicodedata.is_normalized("NFKC", text):
        return text
    return unicodedata.normalize("NFC", "".join(map(_plain_form, text)))


@cache
def _plain_form(character: str) -> str:
    is_letter = character.isalpha() and not "\ufb00" <= character <= "\ufb4f"  # ligatures
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if (is_letter and kind == "<compat>") or (character.isalnum() and kind in ("<super>", "<sub>")):
        return character
    return unicodedata.normalize("NFKC", character)


@cache
def _is_letter(character: str) -> bool:
    """Whether it is part of a word. Digits and accents are."""
    return unicodedata.category(character)[0] in "LNM" or bool(_TONE_LETTER.match(character))


class _Unpunctuated(dict[int, int]):
    """A table for `str.translate` that leaves only letters and some `others`."""

    def __init__(self, others: str):
        self._others = others

    def __missing__(self, code: int) -> int:
        self[code] = code if _is_letter(chr(code)) or chr(code) in self._others else ord(" ")
        return self[code]


_unpunctuated = cache(_Unpunctuated)


def _unpunctuate(text: str, rules: Orthography) -> str:
    text = text.translate(_unpunctuated("'" + rules.joiners))
    if any(joiner in text for joiner in rules.joiners):
        text = _LOOSE_JOINER.sub(" ", text)
    return _LOOSE_APOSTROPHE.sub(" ", text) if "'" in text else text
