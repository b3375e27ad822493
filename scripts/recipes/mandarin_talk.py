"""Mix everyday talk into a rescoring LM.

Written dialogues and edited transcripts have lost what people really say. So they are roughened
with hesitations, repeats, erhua and final particles, and cut into phrases as pauses would cut them.
"""
# ruff: noqa: SIM905

import argparse
import random
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mandarin_text import evaluation_sentences, spoken

from wfst_asr.io.text import read_lines
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.arpa import read_lm, write_lm
from wfst_asr.lm.backoff import normalised
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.mix import mix_domains
from wfst_asr.lm.ngram import MARKERS, UNKNOWN, NgramModel
from wfst_asr.lm.prune import prune

# The most lines of each source.
SOURCES = {
    "tatoeba": 40_000, "hsk": 5_000, "crosswoz": 4_000, "kdconv": 6_000,
    "audreyt-transcripts": 15_000,
}  # fmt: skip
ORDER, SIZE = 3, 300_000
PRIOR, SHARE = 0.25, 0.45  # of talk among all speech, and of the roughened text within talk

# What may be put in. A word that is listed twice is twice as likely.
HESITATIONS = "嗯 呃 嗯 呃 嗯 呃 啊 那个 这个 就是".split()
OPENERS = HESITATIONS + "嗯 嗯 嗯 呃 哦 哎 哎呀 哎呦 对 那 然后 然后".split()
PARTICLES = "啊 啊 啊 呀 呀 嘛 嘛 吧 吧 呢 哦 啦 嘞 哈 呗".split()
QUESTION_PARTICLES, IN_PLACE_OF_LE = "啊呀呢", "啦啦啦嘞喽"
ENDINGS = {*PARTICLES, *IN_PLACE_OF_LE, "吗", "么"}
REPEATED = {*"我 你 他 她 它 这 那 就 在 有 不 很 要 把 我们 他们 这个 那个 就是 然后 因为".split()}
NORTHERN = {"这里": "这儿", "那里": "那儿", "哪里": "哪儿"}
TAKES_ER = re.compile("[玩事点块活歌味劲空份]|.?边|一般|一半|一下")
MISSPELLED = re.compile("(?<!\\w)[恩额]+(?!\\w)")  # a hesitation, as people type it

# Taiwan's 它 for animals, which Wikipedia brought in. The lexicon keeps it for stored graphs.
UNWANTED, UNWANTED_COST = "牠", 12.0


@dataclass(frozen=True)
class Roughener:
    lexicon: Container[str]
    rng: random.Random

    def phrases(self, clauses: list[tuple[list[str], str]]) -> Iterator[list[str]]:
        """What is said between pauses. Each clause comes with the mark that ends it."""
        said: list[str] = []
        for words, mark in clauses:
            if self._chance(0.08 if said else 0.15):
                said.append(self.rng.choice(HESITATIONS if said else OPENERS))
            for word in self._ended(words, mark):
                if len(said) > 2 and len(word) > 1 and self._chance(0.07):
                    yield said
                    said = []
                said += self._said(word)
            if self._chance(0.5):
                yield said
                said = []
        if said:
            yield said

    def _ended(self, words: list[str], mark: str) -> list[str]:
        if words[-1][-1] in ENDINGS or not self._chance(0.06 if mark == "，" else 0.2):
            return words
        if words[-1] == "了":
            return [*words[:-1], self.rng.choice(IN_PLACE_OF_LE)]
        return [*words, self.rng.choice(QUESTION_PARTICLES if mark == "？" else PARTICLES)]

    def _said(self, word: str) -> list[str]:
        said = [word]
        has_form = len(word) > 1 and word + "儿" in self.lexicon
        if word in NORTHERN and self._chance(0.3):
            said = [NORTHERN[word]]
        elif (has_form or TAKES_ER.fullmatch(word)) and self._chance(0.25):
            said = [word + "儿"] if word + "儿" in self.lexicon else [word, "儿"]
        if self._chance(0.04 if word in REPEATED else 0.003 * (len(word) > 1)):
            said.insert(0, word)
        if word not in ENDINGS and self._chance(0.01):
            said.insert(0, self.rng.choice(HESITATIONS))
        return said

    def _chance(self, probability: float) -> bool:
        return self.rng.random() < probability


def talk(data: Path, lexicon: Lexicon, lm: NgramModel) -> Iterator[list[str]]:
    rng, split = random.Random(0), Segmenter(lexicon, lm.unigram_costs()).split
    roughener, barred = Roughener(lexicon, rng), evaluation_sentences(data)
    for name, most in SOURCES.items():
        lines = [line for _, line in read_lines(data / "text" / f"talk-{name}.txt.gz")]
        for line in rng.sample(lines, min(most, len(lines))):
            line = MISSPELLED.sub(lambda m: m[0].replace("恩", "嗯").replace("额", "呃"), line)
            parts = re.findall("([^，。？！；]+)(.?)", line.replace(UNWANTED, "它"))
            clauses = [(words, mark) for text, mark in parts if (words := split(spoken(text)))]
            for words in roughener.phrases(clauses):
                if "".join(words).lower() not in barred:
                    yield [word if word in lm else MARKERS[UNKNOWN] for word in words]


def with_talk(lm: NgramModel, phrases: list[list[str]]) -> NgramModel:
    """Talk is a domain of its own, so other speech pays little for it."""
    own = prune(train_lm(phrases, ORDER), size=SIZE)
    mixed = mix_domains([lm, own], [[1, 0], [1 - SHARE, SHARE]], [1 - PRIOR, PRIOR])
    mixed.costs[np.isin(mixed.last_word, mixed.word_ids([UNWANTED]))] += UNWANTED_COST
    return normalised(mixed)


def main(data: Path, lexicon: Path, lm: Path, out: Path) -> None:
    large = read_lm(lm)
    write_lm(with_talk(large, list(talk(data, Lexicon.read(lexicon), large))), out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    for name in ("lexicon", "lm", "out"):
        parser.add_argument(name, type=Path)
    main(**vars(parser.parse_args()))
