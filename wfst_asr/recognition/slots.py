"""The entries of a slot, as a model can hear them."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice, product
from pathlib import Path
from typing import Any

from wfst_asr.chinese.text import HAN
from wfst_asr.grammar.entries import Entry
from wfst_asr.grammar.lists import TypedList
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.models.vocabulary import Vocabulary

log = logging.getLogger(__name__)

BYTES_PER_ITEM = 600
"""About what Python takes for an entry of a list, or an arc of a grammar."""

_RUN = re.compile(rf"[{HAN}]|[0-9A-Za-z]+|[^\W0-9A-Za-z{HAN}]+")  # a character, or a word
_MOST_READINGS = 64


class SlotList(dict[tuple[str, ...], tuple[Entry, float]]):
    """The likeliest entry and its cost, by its words. A bad entry is left out, with a warning."""

    def __init__(self, vocabulary: Vocabulary, typed: TypedList):
        self._vocabulary = vocabulary
        self._entries: list[tuple[tuple[str, ...], Entry]] = []
        problems: list[InputError] = []
        for entry, cost in typed.weighted(report=problems.extend):
            if not (words := tuple(self._sayable(entry.text))):
                message = f"{entry.text!r} cannot be pronounced"
                problems.append(InputError(message, typed.source, entry.line))
                continue
            self._entries.append((words, entry))
            if words not in self or cost < self[words][1]:
                self[words] = entry, cost
        if problems:
            log.warning("left out of a slot: %s", examples(map(str, problems)))
        elif not self and isinstance(typed.source, Path):
            log.warning("%s has no entries, so nothing can be said in its slot", typed.source)

    @property
    def nbytes(self) -> int:
        return BYTES_PER_ITEM * len(self._entries)

    def phrases(self) -> list[tuple[tuple[str, ...], float]]:
        """For the graph. Of an id's names that sound alike only the likeliest is there, or they
        would share its confidence."""
        uses, kept = Counter(entry.tag for entry, _ in self.values()), dict[object, Any]()
        for words, (entry, cost) in self.items():
            is_shared = entry.tag is not None and uses[entry.tag] > 1
            key = (entry.tag, frozenset(self._sounds(words))) if is_shared else words
            if key not in kept or cost < kept[key][1]:
                kept[key] = words, cost
        return list(kept.values())

    def homophones(self, heard: Sequence[Word], value: Any) -> tuple[tuple[str, Any], ...]:
        """The texts and values of the entries that sound like these words, but mean another."""
        phones = tuple(phone.name for word in heard for phone in word.phones)
        texts: dict[str, str] = {}
        for entry in self._by_sound.get(phones, ()):
            text = entry.typed or entry.text
            texts.setdefault(text if entry.tag is None else entry.tag, text)
        return tuple((text, other) for other, text in texts.items() if other != value)

    @cached_property
    def _by_sound(self) -> dict[tuple[str, ...], list[Entry]]:
        found: dict[tuple[str, ...], list[Entry]] = {}
        for words, entry in self._entries:
            for phones in self._sounds(words):
                found.setdefault(phones, []).append(entry)
        return found

    def _sounds(self, words: Sequence[str]) -> list[tuple[str, ...]]:
        ways = islice(product(*map(self._vocabulary.readings, words)), _MOST_READINGS)
        return [tuple(chain(*(own.phones for own in way))) for way in ways]

    def _sayable(self, text: str) -> list[str]:
        """Its words, without the parts that the language has no sounds for."""
        with suppress(InputError):
            return self._vocabulary.split(text)
        words = []
        for run in _RUN.findall(text):
            with suppress(InputError):
                words += self._vocabulary.split(run)
        return words
