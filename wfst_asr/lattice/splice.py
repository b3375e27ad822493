"""Lattices made of whole paths, with one added, or one after another."""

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


def with_copies(lattice: Lattice, paths: Sequence[Sequence[int]]) -> tuple[Lattice, np.ndarray]:
    """With each of `paths` once more, apart from all else; and the copies' first arcs."""
    source, target = _chains([len(path) for path in paths])
    final = lattice.num_states - 1
    old_targets = np.where(lattice.target == final, final + target[-1], lattice.target)
    both = lattice.rewired(
        np.concatenate([np.arange(lattice.num_arcs), *paths]),
        np.append(lattice.source, np.where(source, final + source, 0)),
        np.append(old_targets, final + target),
    )
    return both, np.count_nonzero(lattice.source == 0) + np.arange(len(paths))


def of_hypotheses(entries: Sequence[Hypothesis]) -> Lattice:
    """A path for each, apart from the others, with all its costs on its first arc."""
    lattice = _laid_out(entries, [_NO_WORD.text], [])
    return lattice.rewired(np.arange(lattice.num_arcs), lattice.source, lattice.target)


def with_path(lattice: Lattice, path: Hypothesis) -> Lattice:
    """The path needs a word. It shares only its ends, and its first arc has all its costs."""
    new, final = _laid_out([path], lattice.words, lattice.phones), lattice.num_states - 1
    new = replace(
        new,
        source=np.where(new.source, new.source + final - 1, 0),
        target=new.target + final - 1,
        first_segment=new.first_segment + len(lattice.segments),
        end_segment=new.end_segment + len(lattice.segments),
    )
    old = replace(lattice, target=np.where(lattice.target == final, new.target[-1], lattice.target))
    both = replace(_stacked([old, new]), words=new.words, phones=new.phones)
    return both.rewired(np.arange(both.num_arcs), both.source, both.target)


def concatenated(pieces: Sequence[tuple[int, Lattice]]) -> Lattice:
    """Each lattice comes with the frame at which it starts, and leads into the next."""
    if len(pieces) == 1 and not pieces[0][0]:
        return pieces[0][1]
    words, phones, parts, states, rows = {_NO_WORD.text: 0}, dict[str, int](), [], 0, 0
    for start, own in pieces:
        word = np.array([0, *(words.setdefault(text, len(words)) for text in own.words[1:])])
        phone = np.array([phones.setdefault(name, len(phones)) for name in own.phones], int)
        moved = replace(
            own,
            source=own.source + states,
            target=own.target + states,
            word=word[own.word],
            first_segment=own.first_segment + rows,
            end_segment=own.end_segment + rows,
            segments=np.column_stack([phone[own.segments[:, 0]], own.segments[:, 1:] + start]),
        )
        parts.append(moved)
        states, rows = states + own.num_states - 1, rows + len(own.segments)
    frames, complete = start + own.num_frames, all(part.complete for part in parts)
    whole = _stacked(parts)
    return replace(
        whole, words=list(words), phones=list(phones), num_frames=frames, complete=complete
    )


def _stacked(parts: Sequence[Lattice]) -> Lattice:
    """The first one, with the arcs and segments of all."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in (*ARC_COLUMNS, "segments")
    }
    costs = {
        name: np.concatenate([part.costs.get(name, np.zeros(part.num_arcs)) for part in parts])
        for name in {name: None for part in parts for name in part.costs}
    }
    return replace(parts[0], **columns, costs=costs)


def _chains(lengths: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The sources and targets of paths whose arcs are listed one path after another."""
    ends = np.cumsum(lengths)
    source, target = np.arange(ends[-1]), np.arange(1, ends[-1] + 1)
    source[ends - lengths], target[ends - 1] = 0, ends[-1]
    return source, target


def _laid_out(
    entries: Sequence[Hypothesis], words: Sequence[str], phones: Sequence[str]
) -> Lattice:
    """Arcs are in the order of `entries`, not yet sorted. The symbols extend those given."""
    spoken = [entry.words or (_NO_WORD,) for entry in entries]
    arcs = [word for own in spoken for word in own]
    source, target = _chains([len(own) for own in spoken])
    word_ids = {text: index for index, text in enumerate(words)} | {_NO_WORD.text: 0}
    phone_ids = {name: index for index, name in enumerate(phones)}
    labels = [word_ids.setdefault(word.text, len(word_ids)) for word in arcs]
    segments = [
        (phone_ids.setdefault(name, len(phone_ids)), start, end)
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
        words=list(word_ids),
        phones=list(phone_ids),
        num_frames=max(word.end for word in arcs),
        costs={name: on_first_arcs([e.costs.get(name, 0.0) for e in entries]) for name in names},
        weights=entries[0].weights,
    )
