"""Lattices made of whole paths, side by side, or one after another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfst_asr.lattice.hypothesis import Hypothesis, Word
from wfst_asr.lattice.lattice import ARC_COLUMNS, COSTS, Lattice

_NO_WORD = Word("<eps>", 0, 0)


def only_paths(lattice: Lattice, paths: Sequence[Sequence[int]]) -> Lattice:
    """These paths, which meet only at their ends. Arc i is the first of path i."""
    return lattice.rewired(np.concatenate(paths), *_chains([len(path) for path in paths]))


def with_path_costs(lattice: Lattice, name: str, costs: Any, weight: float) -> Lattice:
    """With a cost for each path of a lattice from `only_paths`."""
    return lattice.with_costs(name, np.pad(costs, (0, lattice.num_arcs - len(costs))), weight)


def of_hypotheses(entries: Sequence[Hypothesis]) -> Lattice:
    """A path for each, apart from the others, with all its costs on its first arc."""
    spoken = [entry.words or (_NO_WORD,) for entry in entries]
    arcs = [word for own in spoken for word in own]
    source, target = _chains([len(own) for own in spoken])
    words, phones = {_NO_WORD.text: 0}, dict[str, int]()
    labels = [words.setdefault(word.text, len(words)) for word in arcs]
    segments = [
        (phones.setdefault(name, len(phones)), start, end)
        for word in arcs
        for name, start, end in word.phones
    ]
    bounds = np.cumsum([0, *(len(word.phones) for word in arcs)])

    def on_first_arcs(values: list[float]) -> np.ndarray:
        return np.bincount(np.flatnonzero(source == 0), values, len(arcs))

    columns: dict[str, Any] = {
        name: on_first_arcs([getattr(entry, name) for entry in entries]) for name in COSTS
    }
    names = dict.fromkeys(name for entry in entries for name in entry.costs)
    return Lattice(
        source,
        target,
        np.array(labels),
        **columns,
        first_segment=bounds[:-1],
        end_segment=bounds[1:],
        segments=np.array(segments, int).reshape(-1, 3),
        words=list(words),
        phones=list(phones),
        num_frames=max(word.end for word in arcs),
        costs={name: on_first_arcs([e.costs.get(name, 0.0) for e in entries]) for name in names},
        weights=entries[0].weights,
    ).rewired(np.arange(len(arcs)), source, target)


def union(lattice: Lattice, other: Lattice) -> Lattice:
    """With the paths of `other` too, which share only their ends with its own."""
    final = lattice.num_states - 1
    source, target = np.where(other.source, other.source + final, 0), other.target + final
    old_target = np.where(lattice.target == final, target.max(), lattice.target)
    both = _stacked([lattice, other])
    ends = np.append(lattice.source, source), np.append(old_target, target)
    return both.rewired(np.arange(both.num_arcs), *ends)


def concatenated(pieces: Sequence[tuple[int, Lattice]]) -> Lattice:
    """Each lattice comes with the frame at which it starts, and leads into the next."""
    if len(pieces) == 1 and not pieces[0][0]:
        return pieces[0][1]
    parts, states = [], 0
    for start, own in pieces:
        source, target = own.source + states, own.target + states
        segments = own.segments + np.array([0, start, start])
        parts.append(replace(own, source=source, target=target, segments=segments))
        states += own.num_states - 1
    complete = all(part.complete for part in parts)
    free = tuple((at + first, at + end) for at, part in pieces for first, end in part.dictated)
    frames = start + own.num_frames
    return replace(_stacked(parts), num_frames=frames, complete=complete, dictated=free)


def _stacked(parts: Sequence[Lattice]) -> Lattice:
    """The first one, with the arcs, segments and symbols of all. States keep their numbers."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in (*ARC_COLUMNS, "segments")
    }
    words, phones, arcs, rows = {_NO_WORD.text: 0}, dict[str, int](), 0, 0
    for own in parts:
        word = np.array([0, *(words.setdefault(text, len(words)) for text in own.words[1:])])
        phone = np.array([phones.setdefault(name, len(phones)) for name in own.phones], int)
        its_arcs = slice(arcs, arcs + own.num_arcs)
        columns["word"][its_arcs] = word[own.word]
        columns["first_segment"][its_arcs] += rows
        columns["end_segment"][its_arcs] += rows
        columns["segments"][rows : rows + len(own.segments), 0] = phone[own.segments[:, 0]]
        arcs, rows = its_arcs.stop, rows + len(own.segments)
    costs = {
        name: np.concatenate([part.costs.get(name, np.zeros(part.num_arcs)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.costs)
    }
    return replace(parts[0], **columns, costs=costs, words=list(words), phones=list(phones))


def _chains(lengths: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The sources and targets of paths whose arcs are listed one path after another."""
    ends = np.cumsum(lengths)
    source, target = np.arange(ends[-1]), np.arange(1, ends[-1] + 1)
    source[ends - lengths], target[ends - 1] = 0, ends[-1]
    return source, target
