"""A free loop of a model's phones, which fits any speech. A transcript is judged against it."""

from typing import NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.tree import NUM_PLACES
from wfst_asr.acoustic.units import Transitions, Units
from wfst_asr.runtime.jit import inline, kernel, widen

_TRIPHONES = 400_000  # enough to meet all but the rarest tied states


class FreePath(NamedTuple):
    """For each step of the loop's best path."""

    cost: np.ndarray
    phone: np.ndarray
    starts: np.ndarray  # whether the phone starts here
    contrast: np.ndarray  # how far the average sound scores below the best
    silence: np.ndarray  # what silence would have cost


class PhoneLoop(NamedTuple):
    """A sound is one slot of one phone, and scores as the best of its contexts does.

    Sound k has the emission ids `emission[first[k]:first[k + 1]]`.
    """

    transitions: Transitions
    sound: np.ndarray  # by arc
    first: np.ndarray
    emission: np.ndarray

    @classmethod
    def of(cls, units: Units) -> Self:
        flat, count = units.transitions, len(units.phones)
        tries = min(20 * count ** sum(units.tying.context), max(_TRIPHONES // count, 2))
        centre = np.repeat(np.arange(count), tries)
        limits = [[count], [count], [NUM_PLACES]]
        left, right, place = np.random.default_rng(0).integers(limits, size=(3, len(centre)))
        left[::tries] = right[::tries] = 0
        table = units.emissions(left, centre, right, place)
        width, limit = table.shape[1], int(table.max()) + 1
        keys = centre[:, None] * width + np.arange(width)
        sounds, sound = np.unique(flat.phone * width + flat.slot, return_inverse=True)
        used = (table >= 0) & np.isin(keys, sounds)
        owner, emission = np.divmod(np.unique((keys * limit + table)[used]), limit)
        return cls(flat, sound, np.append(np.searchsorted(owner, sounds), len(owner)), emission)

    def best_path(self, scores: np.ndarray, phone_cost: float) -> FreePath:
        """Each phone but silence adds `phone_cost`, which the path's own costs leave out."""
        arcs, cost, contrast = _viterbi(*self, scores, phone_cost)
        flat = self.transitions
        silent = self.emission[: self.first[self.sound[flat.phone == 0].max() + 1]]
        silence = -scores[:, silent].max(axis=1).astype(float)
        return FreePath(cost, flat.phone[arcs], flat.source[arcs] == 0, contrast, silence)


@inline
def _best(scores: np.ndarray, t: int, emission: np.ndarray, begin: int, end: int) -> float:
    best = -np.inf
    for i in range(begin, end):
        best = max(best, scores[t, emission[i]])
    return best


@kernel
def _viterbi(
    flat: Transitions,
    sound: np.ndarray,
    first: np.ndarray,
    emission: np.ndarray,
    scores: np.ndarray,
    phone_cost: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    steps, states = len(scores), len(flat.final)
    came_by, ended_in = np.zeros((steps, states), np.uint16), np.zeros(steps, np.int32)
    heard, contrast = np.empty(len(first) - 1), np.zeros(steps)
    cost, reached, between = np.full(states, np.inf), np.full(states, np.inf), 0.0
    for t in range(steps):
        top, total, count = -np.inf, 0.0, 0
        for k in range(len(first) - 1):
            best = heard[k] = _best(scores, t, emission, first[k], first[k + 1])
            if best > -np.inf:
                top, total, count = max(top, best), total + best, count + 1
        contrast[t] = top - total / count if count else 0.0
        for arc in range(len(sound)):
            base = flat.first_state[flat.phone[arc]]
            new = cost[base + flat.source[arc]]
            if flat.source[arc] == 0:
                new = between + (phone_cost if flat.phone[arc] else 0.0)
            new, to = new + flat.cost[arc] - heard[sound[arc]], base + flat.target[arc]
            if new < reached[to]:
                reached[to], came_by[t, to] = new, arc - flat.first_arc[flat.phone[arc]]
        between = np.inf
        for state in range(states):
            cost[state], reached[state] = reached[state], np.inf
            if cost[state] + flat.final[state] < between:
                between, ended_in[t] = cost[state] + flat.final[state], state

    arcs, own = np.zeros(steps, np.int32), np.zeros(steps)
    state = widen(np.argmin(cost))  # A piece may end within a phone.
    for t in range(steps - 1, -1, -1):
        phone = np.searchsorted(flat.first_state, state + 1) - 1
        arc = arcs[t] = flat.first_arc[phone] + came_by[t, state]
        k = sound[arc]
        own[t] = flat.cost[arc] - _best(scores, t, emission, first[k], first[k + 1])
        state = flat.first_state[phone] + flat.source[arc]
        if flat.source[arc] == 0 and t:
            state = ended_in[t - 1]
            own[t] += flat.final[state]
    return arcs, own, contrast
