"""Growing phonetic decision trees from aligned speech."""

import heapq
from dataclasses import dataclass
from functools import reduce
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse

from wfst_asr.acoustic.tree import CENTRE, LEFT, NUM_PLACES, PLACE, RIGHT, Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.io.errors import require
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.train.data import Dataset, Shard
from wfst_asr.train.questions import PhoneSets, base_phones, gaussian_log_likelihood, make_questions

_SLOT, _PLACE = 3, 4
# Row n is the question n about places: every way to divide them in two.
_PLACE_QUESTIONS = np.arange(2 ** (NUM_PLACES - 1))[:, None] >> np.arange(NUM_PLACES) & 1 == 1


@dataclass(frozen=True)
class TreeConfig:
    """A split must leave `min_frames` on each side and gain `min_gain` in log-likelihood.

    With `places`, a GMM's tree may ask whether a phone starts or ends its word.
    """

    leaves: int = 2000
    min_frames: int = 100
    min_gain: float = 300.0
    right_context: bool = True
    questions: PhoneSets = ()
    places: bool = True

    def __post_init__(self) -> None:
        require(self.leaves >= 1, "the number of tied states must be positive")
        require(self.min_frames >= 1, "a tied state needs at least one frame")


class ContextStatistics(NamedTuple):
    """For each (left, centre, right, slot) in `contexts`, a row [count, sums, squares].

    A fifth column of `contexts`, if there is one, is the centre's place in its word.
    """

    contexts: np.ndarray
    moments: np.ndarray

    def pooled(self) -> "ContextStatistics":
        shape = self.contexts.max(axis=0, initial=0) + 1
        keys, group = np.unique(np.ravel_multi_index(self.contexts.T, shape), return_inverse=True)
        contexts = np.stack(np.unravel_index(keys, shape), axis=1)
        return ContextStatistics(contexts, sum_by(group, self.moments, len(keys)))

    def joined(self, other: "ContextStatistics") -> "ContextStatistics":
        return ContextStatistics(*map(np.concatenate, zip(self, other, strict=True))).pooled()


def sum_by(group: np.ndarray, rows: np.ndarray, groups: int) -> np.ndarray:
    """The sum of the rows of each group."""
    columns = (np.ones(len(group)), group, np.arange(len(group) + 1))
    return scipy.sparse.csc_array(columns, shape=(groups, len(group))) @ rows


def gather_contexts(
    data: Dataset, units: Units, alignments: Path, places: bool = False
) -> ContextStatistics:
    parts = data.map(_shard_contexts, (units, alignments, places), "tree statistics")
    return reduce(ContextStatistics.joined, (part for part in parts if part is not None))


def _shard_contexts(job: tuple[Units, Path, bool], shard: Shard) -> ContextStatistics | None:
    units, alignments, places = job
    contexts, moments = [], []
    for _, features, alignment in shard.aligned(alignments):
        triphones, lengths = alignment.triphones(units)
        slots = units.transitions.slot[alignment.transition]
        place = [np.repeat(alignment.places(units), lengths)] if places else []
        contexts.append(np.vstack([np.repeat(triphones, lengths, axis=1), slots, *place]).T)
        moments.append(np.hstack([np.ones((len(features), 1)), features, features**2]))
    return ContextStatistics(np.vstack(contexts), np.vstack(moments)).pooled() if moments else None


def grow_tree(
    stats: ContextStatistics,
    phones: tuple[str, ...],
    slots: list[int],
    config: TreeConfig,
    tones_first: bool = False,
    tone_set: ToneSet | None = None,
) -> Tree:
    """Split whichever leaf gains most, until there are `config.leaves`.

    The tones of a final share a root, so a rare tone borrows from the others. Silence has no
    context. `slots` is the number of slots of each phone. With `tones_first`, all the tones that
    have enough frames are told apart before any context is.
    """
    contexts, moments = stats
    total = moments.sum(axis=0)
    mean, square = np.split(total[1:] / total[0], 2)
    floor = np.maximum(0.01 * (square - mean**2), 1e-8)
    group = contexts[:, _SLOT] * len(phones) + contexts[:, CENTRE]
    by_slot = sum_by(group, moments, max(slots) * len(phones)).reshape(max(slots), len(phones), -1)
    questions = make_questions(phones, by_slot, floor, config.questions, tone_set)
    grower = _Grower(stats, questions, floor, config, tones_first)

    base, leaf_of_root = base_phones(phones, tone_set), {}
    for phone, size in enumerate(slots):
        for slot in range(size):
            if (base[phone], slot) not in leaf_of_root:
                own = (base[contexts[:, CENTRE]] == base[phone]) & (contexts[:, _SLOT] == slot)
                leaf_of_root[base[phone], slot] = grower.add_leaf(np.flatnonzero(own & (phone > 0)))
    for _ in range(config.leaves - len(leaf_of_root)):
        grower.split_best()

    number = grower.numbering()
    roots = np.full((len(phones), max(slots)), Tree.ABSENT, np.int32)
    for phone, size in enumerate(slots):
        roots[phone, :size] = [number[leaf_of_root[base[phone], slot]] for slot in range(size)]
    nodes = [(*asked, number[no], number[yes]) for *asked, no, yes in grower.splits.values()]
    return Tree(roots, np.array(nodes, np.int32).reshape(-1, 4), questions)


class _Grower:
    def __init__(
        self,
        stats: ContextStatistics,
        questions: np.ndarray,
        floor: np.ndarray,
        config: TreeConfig,
        tones_first: bool,
    ):
        self.stats, self.floor, self.config = stats, floor, config
        # For each position that may be asked about, its column of the contexts and its questions.
        self.asked = {position: (position, questions) for position in (LEFT, CENTRE)}
        if config.right_context:
            self.asked[RIGHT] = RIGHT, questions
            if config.places and stats.contexts.shape[1] > _PLACE:
                self.asked[PLACE] = _PLACE, _PLACE_QUESTIONS
        self.tones_first, self.size = tones_first, 0
        self.splits: dict[int, tuple[int, int, int, int]] = {}
        self.candidates: list[tuple[float, int, int, int, np.ndarray]] = []

    def add_leaf(self, rows: np.ndarray) -> int:
        gain, position, question = max(self._best_question(rows, p) for p in self.asked)
        if self.tones_first and (by_tone := self._best_question(rows, CENTRE))[0] > 0:
            gain, position, question = np.inf, CENTRE, by_tone[2]
        if gain > self.config.min_gain:
            heapq.heappush(self.candidates, (-gain, self.size, position, question, rows))
        self.size += 1
        return self.size - 1

    def split_best(self) -> None:
        if self.candidates:
            _, node, position, question, rows = heapq.heappop(self.candidates)
            column, questions = self.asked[position]
            yes = questions[question, self.stats.contexts[rows, column]]
            children = self.add_leaf(rows[~yes]), self.add_leaf(rows[yes])
            self.splits[node] = (position, question, *children)

    def numbering(self) -> dict[int, int]:
        """Inner nodes count up from 0, and leaves down from -1."""
        inner, leaves = {node: i for i, node in enumerate(self.splits)}, count(-1, -1)
        return {node: inner[node] if node in inner else next(leaves) for node in range(self.size)}

    def _best_question(self, rows: np.ndarray, position: int) -> tuple[float, int, int]:
        column, questions = self.asked[position]
        present, group = np.unique(self.stats.contexts[rows, column], return_inverse=True)
        if len(present) < 2:
            return 0.0, position, 0
        by_phone = sum_by(group, self.stats.moments[rows], len(present))
        total, answers = by_phone.sum(axis=0), questions[:, present].astype(float)
        counts = answers @ by_phone[:, 0]
        allowed = np.flatnonzero(np.minimum(counts, total[0] - counts) >= self.config.min_frames)
        if not len(allowed):
            return 0.0, position, 0
        yes = answers[allowed] @ by_phone
        after = gaussian_log_likelihood(np.stack([yes, total - yes]), self.floor).sum(axis=0)
        gain = after.max() - gaussian_log_likelihood(total, self.floor)
        return float(gain), position, int(allowed[after.argmax()])
