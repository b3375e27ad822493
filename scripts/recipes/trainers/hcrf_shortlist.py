"""Tonal syllables as classes that share initials and finals, and a fast search among them.

Each initial is run forwards through a segment once, and each final backwards once. A syllable's
best path is then the best frame at which to join its two halves.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst_asr.runtime.jit import vector_kernel
from wfst_asr.tone.chains import LEAVE, STAY
from wfst_asr.tone.hcrf import Classes, Hcrf, Segments, class_scores

STATES = 3
_BATCH = 16  # segments whose component scores stay in the cache
_FLOOR = np.float32(-1e30)


class Inventory(NamedTuple):
    """State `position * units + unit` is a unit's state at that position."""

    syllables: list[tuple[str, ...]]
    parts: np.ndarray  # (syllables, 2): the units of the initial (or -1) and the final
    classes: Classes

    @classmethod
    def of(cls, spoken: Iterable[tuple[str, ...]], scale: float) -> "Inventory":
        """From every training syllable, as (initial, final) or (final,)."""
        counts = Counter(spoken)
        syllables = sorted(counts)
        units = {name: i for i, name in enumerate(sorted({p for s in syllables for p in s}))}
        parts = np.full((len(syllables), 2), -1)
        chains = np.full((len(syllables), 2 * STATES), -1)
        for row, syllable in enumerate(syllables):
            parts[row, -len(syllable) :] = [units[phone] for phone in syllable]
            chain = [k * len(units) + units[phone] for phone in syllable for k in range(STATES)]
            chains[row, : len(chain)] = chain
        priors = np.array([counts[syllable] for syllable in syllables]) / counts.total()
        return cls(syllables, parts, Classes(chains, np.log(priors), scale))


def shortlist(
    model: Hcrf, inventory: Inventory, segments: Segments, size: int, beam: float = np.inf
) -> np.ndarray:
    """The `size` classes with the best single paths, best first; -1 for those outside `beam`."""
    # One matrix per mixture component, so that the best component is an elementwise maximum.
    by_mixture = model.weights.transpose(1, 2, 0)
    stay, leave = (model.transitions[:, move].reshape(STATES, -1).copy() for move in (STAY, LEAVE))
    paths = np.empty((len(segments.spans), len(inventory.parts)), np.float32)
    for first in range(0, len(paths), _BATCH):
        spans = segments.spans[first : first + _BATCH]
        frames = np.concatenate([segments.features[start:end] for start, end in spans])
        scores = frames @ by_mixture[0]
        for weights in by_mixture[1:]:
            np.maximum(scores, frames @ weights, out=scores)
        at = 0
        for row, (start, end) in enumerate(spans, first):
            own = scores[at : at + end - start].reshape(end - start, STATES, -1)
            _best_paths(own, stay, leave, inventory.parts, paths[row])
            at += end - start
    costs = -(inventory.classes.scale * paths + inventory.classes.log_priors)
    best = np.argpartition(costs, min(size, costs.shape[1]) - 1, axis=1)[:, :size]
    best = np.take_along_axis(best, np.take_along_axis(costs, best, 1).argsort(axis=1), 1)
    kept = np.take_along_axis(costs, best, 1)
    return np.where(kept <= kept[:, :1] + beam, best, -1)


def with_labels(candidates: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Make sure that each row holds its label, once."""
    return np.column_stack([labels, np.where(candidates == labels[:, None], -1, candidates)])


def classify(model: Hcrf, inventory: Inventory, segments: Segments, size: int = 20) -> np.ndarray:
    candidates = shortlist(model, inventory, segments, size)
    scores = class_scores(model, inventory.classes, segments, candidates)
    return candidates[np.arange(len(scores)), scores.argmax(axis=1)]


@vector_kernel
def _best_paths(
    scores: np.ndarray, stay: np.ndarray, leave: np.ndarray, parts: np.ndarray, out: np.ndarray
) -> None:
    frames, _, units = scores.shape
    heads = np.empty((units, frames), np.float32)  # the unit covers the frames before t
    tails = np.empty((units, frames), np.float32)  # the unit covers the frames from t on
    best = np.full((STATES, units), _FLOOR, np.float32)
    for t in range(frames):
        for u in range(units):
            heads[u, t] = best[STATES - 1, u] + leave[STATES - 1, u]
        for k in range(STATES - 1, 0, -1):
            for u in range(units):
                enter = best[k - 1, u] + leave[k - 1, u]
                best[k, u] = max(best[k, u] + stay[k, u], enter) + scores[t, k, u]
        for u in range(units):
            best[0, u] = scores[t, 0, u] + (best[0, u] + stay[0, u] if t else np.float32(0))
    best[:] = _FLOOR
    last = STATES - 1
    for t in range(frames - 1, -1, -1):
        for k in range(last):
            for u in range(units):
                onward = max(best[k, u] + stay[k, u], best[k + 1, u] + leave[k, u])
                best[k, u] = onward + scores[t, k, u]
        for u in range(units):
            onward = best[last, u] + stay[last, u] if t < frames - 1 else leave[last, u]
            best[last, u] = onward + scores[t, last, u]
        for u in range(units):
            tails[u, t] = best[0, u]
    for c in range(len(parts)):
        initial, final = parts[c, 0], parts[c, 1]
        joined = tails[final, 0]
        if initial >= 0:
            joined = _FLOOR
            for t in range(STATES, frames - STATES + 1):
                joined = max(joined, heads[initial, t] + tails[final, t])
        out[c] = joined
