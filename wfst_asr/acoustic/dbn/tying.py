"""Emission ids for compiled templates, taken from a tree that was trained for three-state HMMs."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.dbn.entry import TREE_STATES
from wfst_asr.acoustic.scorer import Tying
from wfst_asr.acoustic.tree import NUM_PLACES, Tree
from wfst_asr.io.archive import Arrays, Settings, nest, unnest
from wfst_asr.io.checks import check_array, check_range


@dataclass(frozen=True, eq=False)
class DbnTying(Tying):
    """A variant is a phone with one leaf for each HMM state: all that the tree can tell apart.

    `keys` are the variants in order, and `table[variant, slot]` is an emission id or -1.
    """

    kind: ClassVar[str] = "dbn-tying"
    tree: Tree
    keys: np.ndarray
    table: np.ndarray

    @property
    def context(self) -> tuple[bool, bool]:
        return self.tree.context

    @property
    def uses_places(self) -> bool:
        return self.tree.uses_places

    def emissions(
        self,
        left: np.ndarray,
        centre: np.ndarray,
        right: np.ndarray,
        place: np.ndarray | None = None,
    ) -> np.ndarray:
        return self.table[np.searchsorted(self.keys, _keys(self.tree, left, centre, right, place))]

    def checked_rows(self, phones: int, emissions: int) -> np.ndarray:
        self.tree.check(phones)
        check_array(self.keys, "variants", "i", None)
        check_array(self.table, "emission ids", "i", len(self.keys), None)
        check_range(self.table, "emission ids", -1, emissions)
        return super().checked_rows(phones, emissions)

    def to_stored(self) -> tuple[Settings, Arrays]:
        return {}, {"keys": self.keys, "table": self.table} | nest("tree", self.tree.to_stored()[1])

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        return cls(Tree.from_stored({}, unnest("tree", arrays)), arrays["keys"], arrays["table"])


def variants(tree: Tree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The key, the phone and the leaves of every variant that some triphone has."""
    count = len(tree.roots)
    sizes = [count if used else 1 for used in tree.context]
    left, right, place = np.indices([*sizes, NUM_PLACES if tree.uses_places else 1]).reshape(3, -1)
    keys = np.concatenate(
        [
            np.unique(_keys(tree, left, np.full_like(left, phone), right, place))
            for phone in range(count)
        ]
    )
    phones, *leaves = np.unravel_index(keys, _shape(tree))
    return keys, phones, np.stack(leaves, axis=1)


def _shape(tree: Tree) -> tuple[int, ...]:
    return (len(tree.roots), *[tree.num_leaves] * TREE_STATES)


def _keys(
    tree: Tree, left: np.ndarray, centre: np.ndarray, right: np.ndarray, place: np.ndarray | None
) -> np.ndarray:
    leaves = tree.emissions(left, centre, right, place)[:, :TREE_STATES]
    return np.asarray(np.ravel_multi_index((centre, *leaves.T), _shape(tree)))
