"""The word lattice."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from wfst_asr.io.archive import nest, pack, read_bytes, unnest, unpack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.checks import check_array, check_number, check_range, check_texts, parsing
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import TONE, Costs, Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.paths import distances

FORMAT, VERSION = "lattice", 2
SUFFIX = ".lat"
ROUNDING = 1e-3
"""Slack on every beam, so that rounding never costs the best path."""

_MOST_COST = 1e11  # Sums of larger ones would be off by more than `ROUNDING`.
_MOST_FRAMES = 100 * 3600 * 24
COSTS = ("first_lm_cost", "acoustic_cost", "fixed_cost")
ARC_COLUMNS = ("source", "target", "word", *COSTS, "first_segment", "end_segment")


@dataclass(frozen=True, eq=False)
class Lattice(Costs[np.ndarray]):
    """An acyclic graph with one path for each word string, and one word on each arc.

    States are in topological order, from the start, 0, to the only final state, the last. Arcs
    are sorted by source. An arc's costs cover its word and the silence after it (for a first
    word, also before), but the first LM's may be shifted along a path. Word 0 is no word: it is
    found only on arcs that end a sentence, as when nothing was said.

    An arc's alignment is `segments[first_segment:end_segment]`: rows of phone, start and end in
    10 ms frames, without silence. `complete` is false if the search reached no final state.
    Under a grammar, `dictated` has the first and end frames of each stretch of free speech.
    """

    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    first_lm_cost: np.ndarray
    acoustic_cost: np.ndarray
    fixed_cost: np.ndarray
    first_segment: np.ndarray
    end_segment: np.ndarray
    segments: np.ndarray
    words: Sequence[str]
    phones: Sequence[str]
    num_frames: int = 0
    complete: bool = True
    costs: Mapping[str, np.ndarray] = field(default_factory=dict)
    weights: Weights = field(default_factory=Weights)
    dictated: Sequence[tuple[int, int]] = ()

    @classmethod
    def empty(cls, num_frames: int = 0, complete: bool = False) -> Self:
        """Holds only the empty word string."""
        return cls.of_words([(0, 1, 0, 0.0, 0.0)], [], num_frames=num_frames, complete=complete)

    @classmethod
    def of_words(cls, arcs: Sequence[tuple], words: Sequence[str], **fields: Any) -> Self:
        """One with no alignment, from rows of source, target, word, LM cost and acoustic cost.
        Words count from 1."""
        source, target, word, lm, acoustic = map(np.array, zip(*arcs, strict=True))
        costs = (lm, acoustic, np.zeros(len(arcs)))
        no_segments = (0 * word, 0 * word, np.zeros((0, 3), int))
        return cls(source, target, word, *costs, *no_segments, ["<eps>", *words], [], **fields)

    @property
    def num_states(self) -> int:
        return int(self.target.max()) + 1

    @property
    def num_arcs(self) -> int:
        return len(self.source)

    def totals(self, weights: Weights) -> np.ndarray:
        return self._total(weights, self.word != 0)

    def distances(self, costs: np.ndarray, add: bool = False) -> tuple[np.ndarray, np.ndarray]:
        return distances(self.source, self.target, costs, self.num_states, add)

    def arc_word(self, arc: int) -> Word:
        rows = self.segments[self.first_segment[arc] : self.end_segment[arc]].tolist()
        phones = tuple(Phone(self.phones[phone], start, end) for phone, start, end in rows)
        start, end = (phones[0].start, phones[-1].end) if phones else (0, 0)
        return Word(self.words[self.word[arc]], start, end, phones)

    def times(self) -> tuple[np.ndarray, np.ndarray]:
        """The frames at which each arc's word starts and ends. Both are 0 if it has no phones."""
        start, end = np.zeros((2, self.num_arcs), np.int64)
        timed = self.end_segment > self.first_segment
        start[timed] = self.segments[self.first_segment[timed], 1]
        end[timed] = self.segments[self.end_segment[timed] - 1, 2]
        return start, end

    def is_dictated(self, start: Any, end: Any) -> np.ndarray:
        """Of the words that start and end at these frames."""
        middle = np.add(start, end)[..., None] / 2
        first, last = np.reshape(self.dictated, (-1, 2)).T
        return ((first <= middle) & (middle < last)).any(axis=-1)

    def fixed_words(self, path: Hypothesis) -> list[Word]:
        """Those that are not free speech."""
        return [word for word in path.words if not self.is_dictated(word.start, word.end)]

    def readings(self) -> tuple[list[tuple[str, tuple[str, ...]]], np.ndarray]:
        """The distinct pairs of a word and its phones, and which of them each arc has."""
        phones, places = self.segments[:, 0].astype(np.int32).tobytes(), dict[Any, int]()
        columns = (self.word, 4 * self.first_segment, 4 * self.end_segment)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        which = [places.setdefault((word, phones[a:b]), len(places)) for word, a, b in rows]
        name = self.phones.__getitem__
        said = [(self.words[w], tuple(map(name, memoryview(own).cast("i")))) for w, own in places]
        return said, np.array(which)

    def hypothesis(self, path: Iterable[int]) -> Hypothesis:
        arcs = list(path)
        words = tuple(self.arc_word(arc) for arc in arcs if self.word[arc])
        sums: dict[str, Any] = {name: float(getattr(self, name)[arcs].sum()) for name in COSTS}
        costs = {name: float(column[arcs].sum()) for name, column in self.costs.items()}
        return Hypothesis(words, **sums, costs=costs, weights=self.weights)

    def with_costs(self, name: str, costs: Any, weight: float = 1.0) -> Self:
        """With a rescorer's cost of each arc, in place of any that it gave before. They count
        `weight` times, unless paths are compared with another weight for that name."""
        costs = np.asarray(costs, float) * (-1 if weight < 0 else 1)
        is_usable = costs.shape == self.source.shape and np.isfinite(costs).all()
        require(is_usable, f"the rescorer {name} must give finite costs, one for each arc")
        weights = self.weights.having(name, abs(weight))
        return replace(self, costs={**self.costs, name: costs}, weights=weights)

    def without_costs(self, names: Iterable[str]) -> Self:
        dropped = set(names)
        return replace(self, costs={k: v for k, v in self.costs.items() if k not in dropped})

    def rewired(self, arcs: np.ndarray, source: np.ndarray, target: np.ndarray) -> Self:
        """Copies of `arcs` between new states, whose numbers must be in topological order."""
        order = np.argsort(source, kind="stable")
        columns = {name: getattr(self, name)[arcs[order]] for name in ARC_COLUMNS[2:]}
        columns["costs"] = {name: column[arcs[order]] for name, column in self.costs.items()}
        states = np.unique(np.append(source[order], target[order]), return_inverse=True)[1]
        return replace(self, source=states[: len(arcs)], target=states[len(arcs) :], **columns)

    def behind(self, costs: np.ndarray) -> np.ndarray:
        """How much more than the best path the best one through each arc costs."""
        forward, backward = self.distances(costs)
        return forward[self.source] + costs + backward[self.target] - backward[0]

    def pruned(self, weights: Weights, beam: float, extra: np.ndarray | float = 0.0) -> Self:
        """Only the arcs on some path within `beam` of the best, if they also cost `extra`."""
        behind = self.behind(self.totals(weights) + extra)
        arcs = np.flatnonzero(np.isfinite(behind) & (behind <= beam + ROUNDING))
        return self.rewired(arcs, self.source[arcs], self.target[arcs])

    def compacted(self) -> Self:
        """Without the words and segments that no arc uses."""
        used, word = np.unique(np.append(self.word, 0), return_inverse=True)
        lengths = self.end_segment - self.first_segment
        spans = self.first_segment * (lengths.max() + 1) + lengths
        _, arcs, span = np.unique(spans, return_index=True, return_inverse=True)
        first = np.cumsum(lengths[arcs]) - lengths[arcs]
        rows = np.arange(lengths[arcs].sum())
        rows += np.repeat(self.first_segment[arcs] - first, lengths[arcs])
        return replace(
            self,
            word=word[:-1],
            words=[self.words[index] for index in used.tolist()],
            first_segment=first[span],
            end_segment=first[span] + lengths,
            segments=self.segments[rows],
        )

    def save(self, path: str | Path) -> None:
        small = self.compacted()
        settings = {
            "words": list(small.words),
            "phones": list(small.phones),
            "num_frames": int(small.num_frames),
            "complete": small.complete,
            "weights": asdict(small.weights),
            "rescorers": list(small.costs),
            "dictated": list(small.dictated),
        }
        arrays = {
            name: getattr(small, name).astype(float if name in COSTS else np.int32)
            for name in (*ARC_COLUMNS, "segments")
        }
        # Costs are not rounded, since that would reorder homophones that all but tie.
        write_bytes(path, pack(FORMAT, VERSION, settings, arrays | nest("costs", small.costs)))

    @classmethod
    def load(cls, path: str | Path, old_weights: Callable[[], Weights] = Weights) -> Self:
        """`old_weights` are asked for only if the file is of version 1, which has none."""
        settings, arrays = unpack(read_bytes(path), FORMAT, VERSION, path)
        weights = None if "weights" in settings else old_weights()
        with parsing(FORMAT, path):
            costs = unnest("costs", arrays)
            if weights:
                arrays["first_lm_cost"] = arrays["graph_cost"].astype(float) - arrays["fixed_cost"]
                costs = {TONE: arrays["tone_cost"]} if arrays["tone_cost"].any() else {}
            for name in (*ARC_COLUMNS, "segments"):
                shape = (None, 3) if name == "segments" else (len(arrays["source"]),)
                check_array(arrays[name], "arcs", "f" if name in COSTS else "i", *shape)
                settings[name] = arrays[name].astype(float if name in COSTS else int)
            costs = {name: costs[name].astype(float) for name in settings.pop("rescorers", costs)}
            settings["weights"] = weights or Weights(**settings["weights"])
            lattice = cls(**settings, costs=costs)
            lattice._check()
        return lattice

    def _check(self) -> None:
        """What the class promises, which compiled code relies on."""
        source, target = self.source, self.target
        require(self.num_arcs, "it has no arcs")
        check_range(source, "states", 0, self.num_arcs)
        check_range(target, "states", 0, self.num_arcs + 1)
        is_in_order = (source < target).all() and (source[:-1] <= source[1:]).all()
        require(is_in_order, "its arcs are out of order, or form a cycle")
        leaving, entering = (np.bincount(ends, None, self.num_states) for ends in (source, target))
        require(leaving[:-1].all() and entering[1:].all(), "it has a state that is on no path")
        for column in (*(getattr(self, name) for name in COSTS), *self.costs.values()):
            check_array(column, "costs", "f", self.num_arcs)
            check_range(column, "costs", -_MOST_COST, _MOST_COST)

        check_texts(self.words, "words")
        check_texts(self.phones, "phones")
        check_number(self.num_frames, "length", 0, _MOST_FRAMES, whole=True)
        for first, last in self.dictated:
            check_range(np.array([first, last]), "free speech", 0, self.num_frames + 1)
        check_range(self.word, "word numbers", 0, len(self.words))
        phone, start, end = self.segments.T
        check_range(phone, "phone numbers", 0, len(self.phones))
        for name, low, high, most in (
            ("segments", self.first_segment, self.end_segment, len(phone)),
            ("times", start, end, self.num_frames),
        ):
            is_inside = (low >= 0) & (low <= high) & (high <= most)
            require(is_inside.all(), f"its {name} are out of range")
