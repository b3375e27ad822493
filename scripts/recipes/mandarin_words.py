"""The word lists that the Mandarin lexicon and language models draw on."""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import numpy as np

from wfst_asr.chinese.text import HAN
from wfst_asr.io.text import read_lines
from wfst_asr.lexicon.english import dictionary_lines, listed_sounds

ENGLISH_WORDS = 2500
_ENGLISH_HISTORIES = 400
_ALL_HAN = re.compile(f"[{HAN}]+")
_SPHINX_BASE = 1.0001


class WordLists:
    def __init__(self, data: Path):
        self.folder = data / "words"

    def rows(self, name: str) -> list[list[str]]:
        """The columns of each line whose word is all Chinese."""
        rows = (line.split("\t") for _, line in read_lines(self.folder / f"{name}.txt.gz"))
        return [row for row in rows if _ALL_HAN.fullmatch(row[0])]

    @cached_property
    def jieba(self) -> list[tuple[str, float, str]]:
        """Each word with its count and its part of speech."""
        return [(word, float(count), tag) for word, count, tag in self.rows("jieba")]

    @cached_property
    def topics(self) -> dict[str, dict[str, float]]:
        """THUOCL: for each topic, how many documents have each of its words."""
        topics: dict[str, dict[str, float]] = defaultdict(dict)
        for word, count, topic in self.rows("thuocl"):
            topics[topic][word] = float(count) + 1 if count.isdigit() else 1
        return dict(topics)

    @cached_property
    def places(self) -> dict[str, list[str]]:
        """China's provinces, cities, areas and streets."""
        places = defaultdict(list)
        for name, level in self.rows("places"):
            places[level].append(name)
        return dict(places)

    @cached_property
    def surnames(self) -> dict[str, float]:
        return {name: float(count) for name, count in self.rows("surnames")}

    @cached_property
    def english(self) -> dict[str, float]:
        """The commonest English words, with their probabilities in CMU's general model."""
        lines = dictionary_lines()
        words = [w for line in lines if re.fullmatch("[a-z][a-z']+|a|i", w := line.split()[0])]
        chances = {word: self._english_chance(word) for word in words if listed_sounds(word)}
        common = sorted(chances, key=lambda word: -chances[word])[:ENGLISH_WORDS]
        return {re.sub(r"^i\b", "I", word): chances[word] for word in common}

    @cached_property
    def english_followers(self) -> dict[str, np.ndarray]:
        """After each of the very commonest, the probabilities of the words of `english`."""
        return {
            first: np.array([self._english_chance(word, first) for word in self.english])
            for first in list(self.english)[:_ENGLISH_HISTORIES]
        }

    def _english_chance(self, *backwards: str) -> float:
        return _SPHINX_BASE ** self._english_lm.prob([word.lower() for word in backwards])

    @cached_property
    def _english_lm(self):
        from pocketsphinx import NGramModel, get_model_path

        return NGramModel.readfile(get_model_path("en-us/en-us.lm.bin"))
