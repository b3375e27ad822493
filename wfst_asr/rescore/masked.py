"""Rescoring with a masked language model, which reads both sides of a character.

The best path is the context. Wherever an arc has other characters in the place of some of the best
path's, those are masked, and the arc costs what its own cost there less what the best path's do.
One run of the model so serves every rival of a place, in any combination with other places.
"""

from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.chinese.phones import syllables
from wfst_asr.chinese.text import has_han
from wfst_asr.io.archive import pack, unpack
from wfst_asr.lattice.confidence import arc_posteriors
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.pretrained.networks.bert import MASK, Bert
from wfst_asr.pretrained.source import Source
from wfst_asr.rescore.rescorer import Rescorer

FORMAT, VERSION = "masked language model", 2

_WINDOW = 40  # tokens that the model reads at once
_LONGEST_MASK = 2
_FULL_STOP = "。"  # Without one, the model would put it in the last place.

Span = tuple[int, int]
Rivals = dict[tuple[str, ...], list[int]]
"""Other tokens for one span of the best path, and the arcs that have them."""


class _Token(NamedTuple):
    text: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class MaskedLmRescorer(Rescorer):
    """About `effort` spans are masked for each token of the best path, the most contested first.
    Those at least `apart` tokens from each other are masked in the same run."""

    name, needs_audio, judges_language = "masked", False, True

    lm: Bert
    beam: float = 6.0
    effort: float = 0.5
    apart: int = 5

    @property
    def pretrained(self) -> list[Bert]:
        return [self.lm]

    def rescore(self, lattice: Lattice, sound: object, weights: Weights) -> Lattice:
        context = [token for word in best(lattice, weights).words for token in _tokens(word)]
        rivals = self._rivals(lattice, context) if context else {}
        texts, posteriors = [token.text for token in context], arc_posteriors(lattice, weights)

        def doubt(span: Span) -> float:
            return sum(posteriors[arcs].sum() for arcs in rivals[span].values())

        spans = sorted(rivals, key=doubt, reverse=True)[: 2 + int(self.effort * len(texts))]
        costs, known = np.zeros(lattice.num_arcs), self.lm.vocabulary
        for span, table in self._priced(texts, spans).items():
            places = np.arange(len(table))
            own = table[places, [known[text] for text in texts[slice(*span)]]].sum()
            for others, arcs in rivals[span].items():
                costs[arcs] += table[places, [known[text] for text in others]].sum() - own
        return lattice.with_costs(self.name, costs, weights.of(self.name))

    def _rivals(self, lattice: Lattice, context: list[_Token]) -> dict[Span, Rivals]:
        alike: dict[tuple[int, int], list[int]] = defaultdict(list)
        for arc in np.flatnonzero(lattice.word).tolist():
            alike[lattice.word[arc], lattice.first_segment[arc]].append(arc)
        rivals: dict[Span, Rivals] = defaultdict(lambda: defaultdict(list))
        times = np.array([token[1:] for token in context]).T
        for arcs in alike.values():
            for span, texts in self._changes(lattice.arc_word(arcs[0]), context, *times):
                rivals[span][texts] += arcs
        return rivals

    def _changes(
        self, word: Word, context: list[_Token], starts: np.ndarray, ends: np.ndarray
    ) -> list[tuple[Span, tuple[str, ...]]]:
        """Each token stands in the place of the one that it overlaps most. Neighbours that both
        change are masked together, since the old one would vouch for its old partner."""
        known, changes = self.lm.vocabulary, list[tuple[Span, tuple[str, ...]]]()
        for text, start, end in _tokens(word):
            overlaps = np.minimum(ends, end) - np.maximum(starts, start)
            place = int(overlaps.argmax())
            old = context[place].text
            if text == old or overlaps[place] <= 0 or text not in known or old not in known:
                continue
            texts: tuple[str, ...] = ()
            if changes and changes[-1][0][1] == place and len(changes[-1][1]) < _LONGEST_MASK:
                texts = changes.pop()[1]
            changes.append(((place - len(texts), place + 1), (*texts, text)))
        return changes

    def _priced(self, context: list[str], spans: list[Span]) -> dict[Span, np.ndarray]:
        """The cost of every token at each place of each span."""
        if not spans:
            return {}
        context = [*context, _FULL_STOP]
        width = min(len(context), _WINDOW)
        last = len(context) - width
        runs: list[tuple[int, list[Span]]] = []  # where a run starts, and what it masks
        for start, end in sorted(spans):
            for first, masked in runs:
                has_room = first == last or end + self.apart <= first + width
                if has_room and masked[-1][1] + self.apart <= start:
                    masked.append((start, end))
                    break
            else:
                runs.append((min(max(start - width // 3, 0), last), [(start, end)]))
        rows = [context[first : first + width] for first, _ in runs]
        for row, (first, masked) in zip(rows, runs, strict=True):
            for start, end in masked:
                row[start - first : end - first] = [MASK] * (end - start)
        ordered = [span for _, masked in runs for span in masked]
        edges = np.cumsum([end - start for start, end in ordered])[:-1]
        return dict(zip(ordered, np.split(self.lm.costs(rows), edges), strict=True))

    def to_bytes(self) -> bytes:
        return pack(FORMAT, VERSION, {"lm": asdict(self.lm.source)}, {})

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        return cls(Bert(Source(**unpack(data, FORMAT, VERSION, source)[0]["lm"])))


def _tokens(word: Word) -> list[_Token]:
    """A Chinese word's characters, or any other word whole, with their times."""
    if not has_han(word.text):
        return [_Token(word.text.lower(), word.start, word.end)]
    edges = [word.phones[span.start].start for span in syllables([p.name for p in word.phones])]
    if len(edges) != len(word.text):
        edges = np.linspace(word.start, word.end, len(word.text), endpoint=False).tolist()
    return list(map(_Token, word.text, edges, [*edges[1:], word.end]))
