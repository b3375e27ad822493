"""H∘C applied directly to a graph of phones, in a way that can be taken up again later.

As in any composition, a state is a *pair*: a state of the phone graph, and the context of the
phones before it. Pairs are followed outwards from some seeds until only known ones are met, so a
graph can grow by a new part whose joins have exactly the right contexts. It is not minimised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.tree import place_in_word
from wfst_asr.acoustic.units import Units
from wfst_asr.graph.c import distinct_rows
from wfst_asr.graph.flat import ARC, EMISSION_SHIFT, TARGET_HAS_EPSILONS, Network, first_arcs
from wfst_asr.graph.l import PhoneSymbols
from wfst_asr.graph.labels import Labels
from wfst_asr.graph.slots.spell import Arcs, ranges
from wfst_asr.io.errors import require

MAX_STEPS = 5_000_000
"""Phones in context. Each takes some hundred bytes."""

_NONE = -1


class _Steps(NamedTuple):
    """Arcs between pairs. The label is that of the phone whose HMM the arc goes through."""

    arcs: Arcs
    left: np.ndarray
    right: np.ndarray
    ends_word: np.ndarray


@dataclass(frozen=True, eq=False)
class Composition:
    """A search network, and the sorted keys of its `pairs` with their `states` in it."""

    units: Units
    network: Network
    labels: Labels
    pairs: np.ndarray
    states: np.ndarray

    @classmethod
    def empty(cls, units: Units) -> "Composition":
        ints, none = np.zeros(0, np.int32), np.full(1, _NONE, np.int32)
        final = np.zeros(0, np.float32)
        network = Network(np.zeros(1, np.uint32), np.zeros(0, ARC), final, ints, ints)
        labels = Labels.of_transitions(units, none, none, 0 * none, 0 * none)
        return cls(units, network, labels, ints.astype(np.int64), ints.astype(np.int64))

    @property
    def end_label(self) -> int:
        """It follows the last phone of an utterance, which then has silence as its context."""
        return 2 * len(self.units.phones) + 1

    @property
    def contexts(self) -> int:
        """A pair's key is its state times this, plus its context. Context 0 is that of a start."""
        return len(self.units.phones) * self.end_label

    def state_of(self, pairs: np.ndarray) -> np.ndarray:
        return self.states[np.searchsorted(self.pairs, pairs)]

    def extended(self, phones: Arcs, first: np.ndarray, seeds: np.ndarray) -> "Composition":
        """With all that `seeds` lead to. State s of `phones` has the arcs from `first[s]`.

        The new arrays may still be written to. None of the new states is final.
        """
        new, steps = self._followed(phones, first, seeds)
        old, order = self.network, np.argsort(pairs := np.append(self.pairs, new), kind="stable")
        states = np.append(self.states, len(old.final) + np.arange(len(new)))[order]
        source = np.searchsorted(new, steps.arcs.source)
        target = states[np.searchsorted(pairs[order], steps.arcs.target)]
        steps = steps._replace(arcs=steps.arcs._replace(source=source, target=target))
        arcs, labels, count = _with_hmms(self, steps, len(new))

        bounds = first_arcs(2 * arcs.source + (arcs.label == 0), 2 * count)
        first = np.append(old.first, (bounds[1:] + len(old.arcs)).astype(np.uint32))
        labels = Labels(*map(np.append, self.labels, labels))
        has_epsilons = (first[2::2] > first[1::2]) * np.uint32(TARGET_HAS_EPSILONS)
        emission = np.maximum(labels.emission, 0).astype(np.uint32) << EMISSION_SHIFT
        packed = np.empty(len(old.arcs) + len(arcs.cost), ARC)
        packed.view(np.uint32)[: 3 * len(old.arcs)] = old.arcs.view(np.uint32)
        added = packed[len(old.arcs) :]
        added["target"], added["cost"] = arcs.target, arcs.cost
        added["info"] = emission[arcs.label] | has_epsilons[arcs.target] | (arcs.word != 0)
        network = Network(
            first,
            packed,
            np.append(old.final, np.full(count, np.inf, np.float32)),
            np.append(old.label, arcs.label.astype(np.int32)),
            np.append(old.word, arcs.word.astype(np.int32)),
        )
        return Composition(self.units, network, labels, pairs[order], states)

    def frozen(self) -> "Composition":
        """Read-only like a mapped graph, so that one compiled search serves both."""
        for array in (*self.network, *self.labels):
            array.flags.writeable = False
        return self

    def _followed(
        self, phones: Arcs, first: np.ndarray, seeds: np.ndarray
    ) -> tuple[np.ndarray, _Steps]:
        """The new pairs, sorted, and their arcs."""
        reached, seen, found, size = seeds, set[int](), list[_Steps](), 0
        while len(reached) or not found:
            reached = _distinct(reached)
            if len(self.pairs):
                at = np.minimum(np.searchsorted(self.pairs, reached), len(self.pairs) - 1)
                reached = reached[self.pairs[at] != reached]
            fresh = [pair for pair in reached.tolist() if pair not in seen]
            seen.update(fresh)
            pairs = np.array(fresh, np.int64)
            state = pairs // self.contexts
            size += int((first[state + 1] - first[state]).sum())
            require(size <= MAX_STEPS, f"the graph would pass the limit of {MAX_STEPS:,} phones")
            owner, arc = ranges(first, state)
            found.append(self._steps(pairs[owner], phones.taken(arc)))
            reached = found[-1].arcs.target
        arcs, *contexts = zip(*found, strict=True)
        steps = _Steps(Arcs.joined(arcs), *map(np.concatenate, contexts))
        return np.sort(np.fromiter(seen, np.int64, len(seen))), steps

    def _steps(self, pairs: np.ndarray, arcs: Arcs) -> _Steps:
        """As in C, where the right context matters a phone's HMM waits for the next phone."""
        use_left, use_right = self.units.tying.context
        context = pairs % self.contexts
        left, waiting = np.divmod(context, self.end_label)
        is_read, read = arcs.label != 0, arcs.label % self.end_label
        given = waiting * is_read if use_right else read
        last = _phone(given) * use_left
        last = self.units.tying.left_stand_in(last, _phone(read)) if use_right else last
        after = last * self.end_label + read * use_right
        after = np.where(is_read, after * (read != 0), context)
        between = arcs._replace(
            source=pairs, target=arcs.target * self.contexts + after, label=given
        )
        ends_word = PhoneSymbols.ends_word(arcs.label, self.end_label) & self.units.uses_places
        return _Steps(between, left, _phone(read) * use_right, ends_word)


def by_source(arcs: Arcs, start: int, states: int) -> tuple[Arcs, np.ndarray]:
    """Sorted, and where the arcs of each state from `start` on begin."""
    return arcs.taken(np.argsort(arcs.source)), first_arcs(arcs.source - start, states - start)


def _phone(label: np.ndarray) -> np.ndarray:
    return np.maximum(label - 1, 0) >> 1


def _distinct(values: np.ndarray) -> np.ndarray:
    values = np.sort(values)
    return values[np.diff(values, prepend=_NONE) != 0]


def _with_hmms(base: Composition, steps: _Steps, pairs: int) -> tuple[Arcs, Labels, int]:
    """The arcs in the search's order, their new labels, and the number of new states.

    Sources count from the first new state. Arcs with one HMM and one target share its states.
    """
    units, flat, is_hmm = base.units, base.units.transitions, steps.arcs.label != 0
    through, size = steps.arcs.taken(is_hmm), len(units.phones)
    triphones = (through.label * size + steps.left[is_hmm]) * size + steps.right[is_hmm]
    triphones, triphone = np.unique(2 * triphones + steps.ends_word[is_hmm], return_inverse=True)
    triphones, ends_word = np.divmod(triphones, 2)
    label, left, right = triphones // size**2, triphones // size % size, triphones % size
    emissions = units.emissions(
        left, _phone(label), right, place_in_word(label % 2 == 0, ends_word)
    )
    hmms, hmm = distinct_rows(np.column_stack([label, emissions]))
    phone = _phone(hmms[:, 0])

    owner, transition = ranges(flat.first_arc, phone)
    starts_word = (hmms[owner, 0] % 2 == 0) & (flat.source[transition] == 0)
    emission, costs = hmms[owner, 1 + flat.slot[transition]], _costs_with_exits(units)
    labels = Labels.of_transitions(units, transition, emission, starts_word, 0 * transition)
    labels = labels._replace(cost=costs[transition].astype(np.float32))
    # The label of an HMM's transition is this plus the transition.
    offset = (
        len(base.labels.cost) + np.searchsorted(owner, np.arange(len(hmms))) - flat.first_arc[phone]
    )

    copies, copy = np.unique(through.target * len(hmms) + hmm[triphone], return_inverse=True)
    exit_to, hmm = np.divmod(copies, len(hmms))
    phone, offset, start = phone[hmm], offset[hmm], len(base.network.final)
    inner = np.diff(flat.first_state)[phone] - 1
    before = pairs + np.cumsum(inner) - inner - 1  # plus a topology's state, the copy's own

    entries = np.flatnonzero((flat.source == 0) & np.isfinite(costs))
    arc, entry = ranges(first_arcs(flat.phone[entries], size), phone[copy])
    entry, copy, through = entries[entry], copy[arc], through.taken(arc)
    into = through._replace(
        target=start + before[copy] + flat.target[entry],
        label=offset[copy] + entry,
        cost=through.cost + costs[entry],
    )
    outer = Arcs.joined([into, steps.arcs.taken(~is_hmm)])
    outer = outer.taken(_search_order(outer))

    first, shape = _inner_arcs(units, costs)
    copy, row = ranges(first, phone)
    shape, before = shape.taken(row), before[copy]
    leaves = shape.label == _NONE
    within = shape._replace(
        source=before + shape.source,
        target=np.where(leaves, exit_to[copy], start + before + shape.target),
        label=np.where(leaves, 0, offset[copy] + shape.label),
    )
    return Arcs.joined([outer, within]), labels, pairs + int(inner.sum())


def _costs_with_exits(units: Units) -> np.ndarray:
    """By transition. An exit is paid on entering its state, and given back on going on."""
    flat = units.transitions
    exits, first = np.where(np.isfinite(flat.final), flat.final, 0), flat.first_state[flat.phone]
    costs = flat.cost + exits[first + flat.target] - exits[first + flat.source]
    is_usable = np.isfinite(costs)
    return np.where(is_usable, units.transition_scale * np.where(is_usable, costs, 0), np.inf)


def _inner_arcs(units: Units, costs: np.ndarray) -> tuple[np.ndarray, Arcs]:
    """By phone, all but its entry arcs. A label is a transition, or _NONE for an exit."""
    flat = units.transitions
    moves = np.flatnonzero((flat.source > 0) & np.isfinite(costs))
    exits = np.flatnonzero(np.isfinite(flat.final))
    ending = np.searchsorted(flat.first_state, exits, "right") - 1
    phone = np.append(flat.phone[moves], ending)
    arcs = Arcs.joined(
        [
            Arcs.of(flat.source[moves], flat.target[moves], moves, 0, costs[moves]),
            Arcs.of(exits - flat.first_state[ending], 0, _NONE, 0, 0),
        ]
    )
    order = np.lexsort((arcs.cost, arcs.label == _NONE, arcs.source, phone))
    return first_arcs(phone, len(units.phones)), arcs.taken(order)


def _search_order(arcs: Arcs) -> np.ndarray:
    """By source, with epsilons last, and by cost."""
    rank = np.empty(len(arcs.cost), np.int64)
    rank[np.argsort(arcs.cost)] = np.arange(len(rank))
    return np.argsort((2 * arcs.source + (arcs.label == 0)) * len(rank) + rank)
