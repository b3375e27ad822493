"""State tying by phonetic decision trees."""

from dataclasses import asdict, dataclass
from typing import ClassVar, Self

import numpy as np

from wfst_asr.io.archive import Arrays, Settings
from wfst_asr.runtime.jit import kernel

LEFT, CENTRE, RIGHT = range(3)


@dataclass(frozen=True, eq=False)
class Tree:
    """`roots[phone, slot]` is where the questions start.

    A row of `nodes` is (position asked about, question, next if no, next if yes), and
    `questions[question, phone]` is the answer. A negative node n is the leaf, or emission id, ~n.
    Slots that a phone lacks have the root `ABSENT`.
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
        return bool((self.nodes[:, 0] == LEFT).any()), bool((self.nodes[:, 0] == RIGHT).any())

    def emissions(self, left: np.ndarray, centre: np.ndarray, right: np.ndarray) -> np.ndarray:
        triphones = np.stack([left, centre, right], axis=1).astype(np.int32)
        return _descend(triphones, self.roots, self.nodes, self.questions, self.ABSENT)

    def to_stored(self) -> tuple[Settings, Arrays]:
        return {}, asdict(self)

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        return cls(**{name: array.copy() for name, array in arrays.items()})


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
                    answer = questions[nodes[node, 1], triphones[i, nodes[node, 0]]]
                    node = nodes[node, 3] if answer else nodes[node, 2]
                leaves[i, slot] = ~node
    return leaves
