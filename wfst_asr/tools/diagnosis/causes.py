"""Why each wrong stretch of a result went wrong.

The sentence is decoded again with that stretch put right. That search has the same scores and the
same graph, but only the paths that spell the sentence, so it prunes next to nothing. The two
sentences then go through the second pass together, and their costs give the cause.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from wfst_asr.corpus.error_rate import Pair
from wfst_asr.corpus.normalise import join_words
from wfst_asr.features.sound import Sound
from wfst_asr.graph.flat import Graph
from wfst_asr.graph.restrict import WordArc, spelling, with_only
from wfst_asr.lattice.hypothesis import NGRAM, Hypothesis, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best, best_paths
from wfst_asr.lattice.oracle import oracle_errors
from wfst_asr.lattice.splice import of_hypotheses
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.lm.ngram import NgramScorer
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.references import References
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.search.decoder import Decoder, SearchConfig

CAUSES = ("vocabulary", "search", "language", "tone", "acoustic")

_WIDE_BEAM = 100.0
_SPELLED = 3  # letters at most, for a word to count as producible letter by letter


class Path(NamedTuple):
    """`words` are those that differ from the other path's. The costs are weighted, and are the
    whole sentence's: `sound` of all that listens, and `language` of the rest."""

    words: tuple[Word, ...]
    sound: float
    language: float

    @property
    def total(self) -> float:
        return self.sound + self.language


class Stretch(NamedTuple):
    """Times are in seconds. Without a path for the right words, there are no costs to compare."""

    start: float
    end: float
    reference: str
    hypothesis: str
    errors: int
    cause: str
    heard: Path | None = None
    right: Path | None = None
    missing: tuple[str, ...] = ()
    """What no word of the graph spells."""


@dataclass(frozen=True, eq=False)
class Diagnoser:
    """The passes are those that gave the result. Threads may share it.

    `usual_lm` is the model's own, where the result came from another.
    """

    first_pass: FirstPass
    second_pass: SecondPass
    references: References
    tones: ToneSet
    usual_lm: NgramScorer | None = None

    def stretches(
        self,
        pairs: Sequence[Pair],
        heard: Hypothesis,
        sound: Sound,
        scores: np.ndarray,
        lattice: Lattice,
    ) -> list[Stretch]:
        """`pairs` align the true tokens with those of `heard`, the best path of `lattice`."""
        if not (spans := self._wrong_spans(pairs)):
            return []
        texts = [self._corrected(pairs, span) for span in (range(0), *spans, range(len(pairs)))]
        words = {word for arcs, _ in texts for _, _, word in arcs}
        graph = with_only(self.first_pass.graph, words)
        as_heard = graph and spelling(graph, *texts[0])
        rival = (as_heard and self._best(as_heard, scores)) or replace(heard, costs={})
        found = []
        for span, text in zip(spans, texts[1:], strict=False):
            said, wrong = ([pairs[i][side] or "" for i in span] for side in (0, 1))
            errors = sum(a != b for a, b in zip(said, wrong, strict=True))
            shown = join_words(filter(None, said)), join_words(filter(None, wrong))
            stretch = Stretch(*self._times(pairs, span, heard), *shown, errors, "vocabulary")
            # A grammar may allow a stretch only together with the rest of its sentence.
            allowed = graph and (spelling(graph, *text) or spelling(graph, *texts[-1]))
            if not allowed:
                found.append(stretch._replace(missing=self._missing(pairs, span)))
            elif heard.acoustic_cost and (right := self._best(allowed, scores)):
                found.append(self._judged(stretch, rival, right, sound, lattice))
            else:  # It was rejected or taken for noise, or is too short for those words.
                found.append(stretch._replace(cause="acoustic"))
        return found

    def _wrong_spans(self, pairs: Sequence[Pair]) -> list[range]:
        """One right character does not part two errors, since one word may hold all three."""
        spans: list[range] = []
        for at in (i for i, (said, heard) in enumerate(pairs) if said != heard):
            if spans and at - spans[-1].stop <= (self.references.unit != "word"):
                spans[-1] = range(spans[-1].start, at + 1)
            else:
                spans.append(range(at, at + 1))
        return spans

    def _corrected(self, pairs: Sequence[Pair], span: range) -> tuple[list[WordArc], int]:
        """Every way to make the graph's words into the hypothesis, with `span` put right."""
        chosen = ((pair[i not in span], i in span) for i, pair in enumerate(pairs))
        tokens = [(token, is_new) for token, is_new in chosen if token]
        arcs, length = list(self._words_in([token for token, _ in tokens])), len(tokens)
        places = len(tokens)
        for at, (token, is_new) in enumerate(tokens if self.references.unit == "mixed" else ()):
            if 1 < len(token) <= (_SPELLED if is_new else len(token)):
                stops = [at, *range(places + 1, places + len(token)), at + 1]
                arcs += [(stops[a], stops[b], w) for a, b, w in self._words_in(list(token))]
                places += len(token) - 1
        return arcs, length

    def _words_in(self, tokens: list[str]) -> Iterator[WordArc]:
        """A word with no tokens, such as [noise], may stand anywhere."""
        words, longest = self._vocabulary
        for start in range(len(tokens) + 1):
            for end in range(start, min(start + longest, len(tokens)) + 1):
                yield from ((start, end, w) for w in words.get(tuple(tokens[start:end]), ()))

    @cached_property
    def _vocabulary(self) -> tuple[dict[tuple[str, ...], list[int]], int]:
        words: dict[tuple[str, ...], list[int]] = {}
        for number, word in enumerate(self.first_pass.graph.words[1:], 1):
            words.setdefault(tuple(self.references.tokens(word)), []).append(number)
        return words, max(map(len, words))

    def _missing(self, pairs: Sequence[Pair], span: range) -> tuple[str, ...]:
        said = [(i, token) for i, (token, _) in enumerate(pairs) if token]
        covered = {at for a, b, _ in self._words_in([t for _, t in said]) for at in range(a, b)}
        return tuple(t for at, (i, t) in enumerate(said) if i in span and at not in covered)

    def _best(self, graph: Graph, scores: np.ndarray) -> Hypothesis | None:
        """The split into words that the n-gram models like best."""
        config = SearchConfig(_WIDE_BEAM, weights=self.first_pass.config.weights)
        lattice = Decoder(graph, config, self.first_pass.model.subsampling).decode(scores)
        if not lattice.complete:
            return None
        lattice = self._reading.rescore_lattice(lattice, np.zeros(0))
        return replace(best(lattice, lattice.weights), costs={})

    @cached_property
    def _reading(self) -> SecondPass:
        members = tuple(member for member in self.second_pass.members if member.name == NGRAM)
        return replace(self.second_pass, members=members)

    def _judged(
        self, stretch: Stretch, rival: Hypothesis, right: Hypothesis, sound: Sound, lattice: Lattice
    ) -> Stretch:
        both = replace(of_hypotheses([rival, right]), weights=self.second_pass.weights)
        both = self.second_pass.rescore_lattice(both, sound, size=2)
        priced = {h.words: h for h in map(both.hypothesis, best_paths(both, both.weights))}
        heard = self._path(priced.get(rival.words, rival), right)
        wanted = self._path(priced.get(right.words, right), rival)
        phones = [[p.name for word in path.words for p in word.phones] for path in (rival, right)]
        toneless = [[self.tones.split(name)[0] for name in own] for own in phones]
        if wanted.total < heard.total:
            cause = "language" if self._was_overruled(right, lattice) else "search"
        elif phones[0] == phones[1] or wanted.sound < heard.sound:
            cause = "language"
        elif self.usual_lm and self._usual(right, wanted) < self._usual(rival, heard):
            cause = "language"  # What a fair LM would have put right is the LM's fault.
        else:
            cause = "tone" if toneless[0] == toneless[1] else "acoustic"
        return stretch._replace(cause=cause, heard=heard, right=wanted)

    def _was_overruled(self, right: Hypothesis, lattice: Lattice) -> bool:
        """By scores that cannot be given again, such as another program's. It was not pruned."""
        others = lattice.costs.keys() - {member.name for member in self.second_pass.members}
        split = self.references.tokens
        tokens = [token for word in right.tokens for token in split(word)]
        return any(map(lattice.weights.of, others)) and not oracle_errors(lattice, tokens, split)

    def _usual(self, path: Hypothesis, priced: Path) -> float:
        assert self.usual_lm
        rest = path.fixed_cost + self.second_pass.weights.insertion_penalty * len(path.words)
        return priced.sound + rest + self.usual_lm.cost(path.tokens)

    def _path(self, path: Hypothesis, other: Hypothesis) -> Path:
        weights = self.second_pass.weights
        listeners = (m.name for m in self.second_pass.members if m.needs_audio)
        sound = sum(weights.of(name) * path.costs.get(name, 0) for name in listeners)
        sound += path.acoustic_cost / weights.lm_weight
        texts = [path.tokens, other.tokens]
        start = len(commonprefix(texts))
        end = len(path.words) - len(commonprefix([own[start:][::-1] for own in texts]))
        return Path(path.words[start:end], sound, path.total(weights) - sound)

    def _times(self, pairs: Sequence[Pair], span: range, heard: Hypothesis) -> tuple[float, float]:
        """Those of the wrong words, or of the gap where some were left out."""
        if not heard.words:
            return 0.0, 0.0
        ends = list(accumulate(self.length_of(word) for word in heard.words))
        low, high = (sum(len(p[1] or "") for p in pairs[:at]) for at in (span.start, span.stop))
        first = heard.words[min(bisect_right(ends, low), len(ends) - 1)]
        last = heard.words[min(bisect_left(ends, high), len(ends) - 1)]
        start, end = sorted((first.start_seconds, last.end_seconds))
        return start, end

    def length_of(self, word: Word) -> int:
        """In characters, which stay the same however an alignment spaces letters."""
        return sum(map(len, self.references.tokens(word.text)))
