"""State tying by phonetic decision trees."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.scorer import Tying
from wfst_asr.io.archive import Arrays, Settings
from wfst_asr.io.checks import check_array, check_range, has_cycle
from wfst_asr.io.errors import require
from wfst_asr.runtime.jit import kernel

LEFT, CENTRE, RIGHT, PLACE = range(4)

STARTS_WORD, ENDS_WORD, NUM_PLACES = 1, 2, 4
"""A phone's place in its word is the sum of the first two, as far as they hold."""


@dataclass(frozen=True, eq=False)
class Tree(Tying):
    """`roots[phone, slot]` is where the questions start.

    A row of `nodes` is (position asked about, question, next if no, next if yes), and
    `questions[question, phone]` is the answer. A negative node n is the leaf, or emission id, ~n.
    Slots that a phone lacks have the root `ABSENT`. A question about the centre's `PLACE` has a
    bit set for each place that answers yes.
    """

    kind: ClassVar[str] = "tree"
    ABSENT: ClassVar[int] = 2**31 - 1
    roots: np.ndarray
    nodes: np.ndarray
    questions: np.ndarray

    @classmethod
    def context_free(cls, slots_per_phone: list[int]) -> Self:
        """Monophones: every slot of every phone has its own emission id."""
        present = np.arange(max(slots_per_phone)) < np.array(slots_per_phone)[:, None]
        roots = np.full(present.shape, cls.ABSENT, np.int32)
        roots[present] = ~np.arange(present.sum())
        return cls(roots, np.zeros((0, 4), np.int32), np.zeros((0, len(roots)), bool))

    @property
    def num_leaves(self) -> int:
        return -int(min(self.roots.min(), self.nodes[:, 2:].min(initial=0)))

    @property
    def context(self) -> tuple[bool, bool]:
        """Only the next phone shows that a word has ended, so places count as right context."""
        return bool((self.nodes[:, 0] == LEFT).any()), bool((self.nodes[:, 0] >= RIGHT).any())

    @property
    def uses_places(self) -> bool:
        return bool((self.nodes[:, 0] == PLACE).any())

    def left_stand_in(self, left: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return self._stand_ins[centre, left]

    @cached_property
    def _stand_ins(self) -> np.ndarray:
        rows = []
        for roots in self.roots:
            reached = [node for node in roots if 0 <= node != self.ABSENT]
            for node in reached:  # The list grows as we go.
                reached += [own for own in self.nodes[node, 2:] if own >= 0 and own not in reached]
            position, question = self.nodes[reached, :2].T
            answers = self.questions[question[position == LEFT]].T
            rows.append((answers[:, None] == answers).all(axis=2).argmax(axis=1))
        return np.array(rows)

    def emissions(
        self,
        left: np.ndarray,
        centre: np.ndarray,
        right: np.ndarray,
        place: np.ndarray | None = None,
    ) -> np.ndarray:
        """Without `place`, words are taken to start and end only beside silence."""
        if place is None:
            place = place_in_word(np.equal(left, 0), np.equal(right, 0))
        place = np.where(np.equal(centre, 0), STARTS_WORD + ENDS_WORD, place)  # Silence is in none.
        triphones = np.stack([left, centre, right, place], axis=1).astype(np.int32)
        return _descend(triphones, self.roots, self.nodes, self.questions, self.ABSENT)

    def check(self, phones: int) -> None:
        nodes, onward = self.nodes, self.nodes[:, 2:]
        check_array(self.roots, "tree's roots", "i", phones, None)
        check_array(nodes, "tree's nodes", "i", None, 4)
        check_array(self.questions, "tree's questions", "biu", None, phones)
        check_range(nodes[:, 0], "tree's positions", 0, PLACE + 1)
        check_range(nodes[nodes[:, 0] != PLACE, 1], "tree's questions", 0, len(self.questions))
        for links in (self.roots[self.roots != self.ABSENT], onward):
            check_range(links, "tree's nodes", -(2**31), len(nodes))
        source, side = np.nonzero(onward >= 0)
        require(not has_cycle(source, onward[source, side], len(nodes)), "its tree has a cycle")

    def checked_rows(self, phones: int, emissions: int) -> np.ndarray:
        self.check(phones)
        require(self.num_leaves <= emissions, "its tree has too many leaves")
        return np.where(self.roots == self.ABSENT, -1, 0)  # spares loading the kernel

    def to_stored(self) -> tuple[Settings, Arrays]:
        return {}, asdict(self)

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        return cls(**{name: array.copy() for name, array in arrays.items()})


def place_in_word(starts: np.ndarray | np.integer, ends: np.ndarray) -> np.ndarray:
    return STARTS_WORD * np.asarray(starts, np.int32) + ENDS_WORD * np.asarray(ends, np.int32)


@kernel
def _descend(
    triphones: np.ndarray, roots: np.ndarray, nodes: np.ndarray, questions: np.ndarray, absent: int
) -> np.ndarray:
    leaves = np.full((len(triphones), roots.shape[1]), -1, np.int32)
    for i in range(len(triphones)):
        for slot in range(roots.shape[1]):
            node = roots[triphones[i, CENTRE], slot]
            if node != absent:
                while node >= 0:
                    question, value = nodes[node, 1], triphones[i, nodes[node, 0]]
                    if nodes[node, 0] == PLACE:
                        answer = (question >> value) & 1 == 1
                    else:
                        answer = questions[question, value]
                    node = nodes[node, 3] if answer else nodes[node, 2]
                leaves[i, slot] = ~node
    return leaves
