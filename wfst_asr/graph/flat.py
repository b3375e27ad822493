"""The decoding graph as flat arrays, which the search reads straight from a memory map."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.units import SILENCE, Units
from wfst_asr.graph import checks
from wfst_asr.graph.labels import Labels
from wfst_asr.graph.origin import Origin
from wfst_asr.io.archive import (
    Settings,
    checksum_of,
    map_with_checksum,
    nest,
    pack,
    release_pages,
    unnest,
)
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.checks import check_indices, check_texts, has_cycle, parsing
from wfst_asr.io.errors import InputError, require
from wfst_asr.runtime.jit import kernel

if TYPE_CHECKING:
    from wfst_asr.graph.arrays import FstArrays

FORMAT, VERSION = "graph", 2
FILE_NAME = "graph.safetensors"
_CHECKED = "epsilons_checked"
"""The slowest check is made as an entry of the cache is written. This setting holds the checksum of
the arrays that passed it, so any others are checked again."""

ARC = np.dtype([("target", np.uint32), ("cost", np.float32), ("info", np.uint32)])
"""All that the search reads of an arc. `info` is the emission id, shifted past these flags.
An epsilon arc that calls free speech or returns from it has its site there, from 1."""
HAS_WORD, TARGET_HAS_EPSILONS, EMISSION_SHIFT = 1, 2, 2


class Network(NamedTuple):
    """State 0 starts. State s has emitting arcs from `first[2s]`, then epsilons from
    `first[2s + 1]` up to `first[2s + 2]`, each sorted by cost.

    `label` and `word` are read only to build lattices.
    """

    first: np.ndarray
    arcs: np.ndarray
    final: np.ndarray
    label: np.ndarray
    word: np.ndarray


@dataclass(frozen=True, eq=False)
class Graph:
    """`fingerprint` is that of the units it was built for; it is empty if there were none.

    `pronunciation_costs` maps "word phone phone ..." to its cost, where that is not zero.
    A grammar's graph may call free speech from so many `sites`, and then its words from
    `first_free_word` on are free. Such a graph is never stored.
    """

    network: Network
    labels: Labels
    words: Sequence[str]
    phones: Sequence[str]
    fingerprint: str = ""
    pronunciation_costs: Mapping[str, float] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)
    sites: int = 0
    first_free_word: int = 0

    @property
    def num_states(self) -> int:
        return len(self.network.final)

    @property
    def num_arcs(self) -> int:
        return len(self.network.arcs)

    @property
    def digest(self) -> str:
        """It tells a rebuilt graph from the old one, whatever the order of their arcs."""
        costs = self.network.arcs["cost"].view(np.uint32).sum(dtype=np.uint64)
        return f"{self.num_states:x}-{self.num_arcs:x}-{int(costs):x}"

    def check(self, units: Units, source: str | Path | None = None) -> None:
        if self.fingerprint != units.fingerprint:
            raise InputError(
                "this graph was built for a model with another tree or topology; "
                "build one for this model with `wfst-asr graph --model ...`",
                source,
            )

    def to_arrays(self) -> "FstArrays":
        from wfst_asr.graph.arrays import FstArrays

        first, arcs, final, label, word = self.network
        source = np.repeat(np.arange(self.num_states, dtype=np.int32), np.diff(first[::2]))
        return FstArrays(0, final, source, arcs["target"], label, word, arcs["cost"])

    def save(self, folder: str | Path, for_cache: bool = False) -> None:
        """Write the flat form alone; `graph.export` adds the OpenFst files."""
        write_bytes(Path(folder) / FILE_NAME, self.to_bytes(for_cache))

    def to_bytes(self, for_cache: bool = False) -> bytes:
        settings: Settings = {
            "words": "\n".join(self.words),
            "phones": list(self.phones),
            "fingerprint": self.fingerprint,
            "pronunciation_costs": dict(self.pronunciation_costs),
            "origin": asdict(self.origin),
        }
        network = self.network._replace(arcs=self.network.arcs.view(np.uint32))
        arrays = nest("network", network._asdict()) | nest("labels", self.labels._asdict())
        if for_cache:
            checks.check_epsilons(self.network.first, self.network.arcs, self.network.label)
            settings[_CHECKED] = checksum_of(arrays)
        return pack(FORMAT, VERSION, settings, arrays)

    @classmethod
    def load(cls, folder: str | Path, from_cache: bool = False) -> Self:
        path = Path(folder) / FILE_NAME if Path(folder).is_dir() else Path(folder)
        settings, arrays, crc = map_with_checksum(path, FORMAT, VERSION)
        is_checked = settings.pop(_CHECKED, None) == crc and from_cache
        with parsing(FORMAT, path):
            network = Network(**unnest("network", arrays))
            network = network._replace(arcs=network.arcs.view(ARC))
            labels = Labels(**unnest("labels", arrays))
            words, origin = settings.pop("words").split("\n"), Origin(**settings.pop("origin", {}))
            graph = cls(network, labels, words, **settings, origin=origin)
            _check_ranges(graph)
            if not is_checked:
                checks.check_epsilons(network.first, network.arcs, network.label)
        release_pages(network.final)
        return graph


def _check_ranges(graph: Graph) -> None:
    (first, arcs, final, label, word), emission = graph.network, graph.labels.emission
    check_texts(graph.phones, "phones")
    check_texts([graph.fingerprint], "fingerprint")
    checks.check_pronunciation_costs(graph.pronunciation_costs.values())
    checks.check_labels(graph.labels, len(graph.phones))
    checks.check_states(first, final, len(arcs))
    check_indices(label, "input labels", len(emission), len(arcs))
    check_indices(word, "word numbers", len(graph.words), len(arcs))
    checks.check_arcs(arcs, len(final), int(emission.max(initial=0)) + 1, EMISSION_SHIFT)


def flatten(
    fst: "FstArrays",
    labels: Labels,
    words: Sequence[str],
    units: Units | None = None,
    pronunciation_costs: Mapping[str, float] | None = None,
) -> Graph:
    """Lay out an FST whose input labels index `labels` and whose output labels index `words`."""
    source, is_epsilon = np.asarray(fst.source, np.int32), fst.ilabel == 0
    is_cyclic = has_cycle(source[is_epsilon], fst.target[is_epsilon], len(fst.final))
    require(not is_cyclic, "the graph has a cycle of epsilons")
    number = np.arange(len(fst.final), dtype=np.int32)
    first, order = _group_arcs(source, is_epsilon, number, np.arange(len(source), dtype=np.int32))
    target = np.asarray(fst.target, np.int32)[order]
    number = _depth_first_numbers(first, target, int(fst.start))
    del target, order
    first, order = _group_arcs(source, is_epsilon, number, np.argsort(fst.cost).astype(np.int32))
    final = np.empty(len(number), np.float32)
    final[number] = fst.final

    label, word = (np.asarray(column, np.int32)[order] for column in (fst.ilabel, fst.olabel))
    arcs = np.empty(len(order), ARC)
    arcs["target"] = number[fst.target[order]]
    arcs["cost"] = fst.cost[order]
    has_epsilons = (first[2::2] > first[1::2]).astype(np.uint8) * np.uint8(TARGET_HAS_EPSILONS)
    emission = np.maximum(labels.emission, 0).astype(np.uint32) << EMISSION_SHIFT
    arcs["info"] = emission[label]
    arcs["info"] |= has_epsilons[arcs["target"]] | (word != 0)
    network = Network(first, arcs, final, label, word)
    # Read-only like a mapped graph, so that one compiled search serves both.
    for array in (*network, *labels):
        array.flags.writeable = False
    phones, fingerprint = (units.phones, units.fingerprint) if units else ((SILENCE, "word"), "")
    return Graph(network, labels, words, phones, fingerprint, pronunciation_costs or {})


def first_arcs(source: np.ndarray, states: int) -> np.ndarray:
    """For arcs sorted by source: state s has `first[s]:first[s + 1]`."""
    return np.append(0, np.cumsum(np.bincount(source, minlength=states)))


def _group_arcs(
    source: np.ndarray, is_epsilon: np.ndarray, number: np.ndarray, arcs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Network.first` for states that are renumbered, and `arcs` sorted stably to match."""
    group = 2 * number[source] + is_epsilon
    first, order = np.zeros(2 * len(number) + 2, np.uint32), np.empty_like(arcs)
    _counting_sort(group[arcs], arcs, first, order)
    return first[:-1], order


@kernel
def _counting_sort(
    keys: np.ndarray, values: np.ndarray, first: np.ndarray, order: np.ndarray
) -> None:
    for i in range(len(keys)):
        first[keys[i] + 2] += 1
    for key in range(2, len(first)):
        first[key] += first[key - 1]
    for i in range(len(keys)):
        order[first[keys[i] + 1]] = values[i]
        first[keys[i] + 1] += 1


@kernel
def _depth_first_numbers(first: np.ndarray, target: np.ndarray, start: int) -> np.ndarray:
    """Number a state's successors together, then descend, so that a word's states share cache."""
    states = len(first) // 2
    number, stack = np.full(states, -1, np.int32), np.empty(states, np.int32)
    number[start], stack[0], depth, count = 0, start, 1, 1
    while depth:
        depth -= 1
        state = stack[depth]
        for arc in range(first[2 * state], first[2 * state + 2]):
            if number[target[arc]] < 0:
                number[target[arc]], stack[depth] = count, target[arc]
                count, depth = count + 1, depth + 1
    for state in range(states):
        if number[state] < 0:
            number[state], count = count, count + 1
    return number
