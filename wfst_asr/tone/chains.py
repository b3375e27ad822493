"""Sums over the hidden paths of left-to-right chains of states.

A chain is a row of state ids, padded at the end with -1. `transitions[state]` holds the scores of
staying and of leaving; a path starts in the first state and ends by leaving the last.
"""

import numpy as np

from wfst_asr.runtime.jit import inline, kernel

STAY, LEAVE = 0, 1
_NEGLIGIBLE = 17.0  # exp(-17) is below the precision of float32


@inline
def _length(chain: np.ndarray) -> int:
    length = len(chain)
    while chain[length - 1] < 0:
        length -= 1
    return length


@kernel
def forward(
    scores: np.ndarray, transitions: np.ndarray, chain: np.ndarray, entered: np.ndarray
) -> float:
    """The log of the summed path scores, given `scores[frame, state]`.

    `entered[frame, position]` receives the share of the paths there that have just arrived,
    which is all that `backward` needs.
    """
    frames, length = len(scores), _length(chain)
    if frames < length:
        return -np.inf
    alpha = np.empty(length)
    for j in range(length):
        alpha[j] = -np.inf
    alpha[0] = scores[0, chain[0]]
    for t in range(1, frames):
        for j in range(min(t, length - 1), max(0, length - frames + t) - 1, -1):
            stay = alpha[j] + transitions[chain[j], STAY]
            enter = alpha[j - 1] + transitions[chain[j - 1], LEAVE] if j else -np.inf
            gap = abs(stay - enter)
            ratio = np.exp(-gap) if gap < _NEGLIGIBLE else 0.0
            entered[t, j] = (1.0 if enter > stay else ratio) / (1.0 + ratio)
            alpha[j] = max(stay, enter) + scores[t, chain[j]]
            if ratio:
                alpha[j] += np.log(1.0 + ratio)
    return alpha[length - 1] + transitions[chain[length - 1], LEAVE]


@kernel
def backward(
    chain: np.ndarray, entered: np.ndarray, weight: float, occupancy: np.ndarray, moves: np.ndarray
) -> None:
    """Add `weight` times the expected counts to `occupancy[frame, state]` and `moves[state]`."""
    frames, length = len(occupancy), _length(chain)
    mass = np.zeros(length)
    mass[length - 1] = weight
    moves[chain[length - 1], LEAVE] += weight
    for t in range(frames - 1, 0, -1):
        for j in range(max(0, length - frames + t), min(t, length - 1) + 1):
            occupancy[t, chain[j]] += mass[j]
            arrived = mass[j] * entered[t, j]
            mass[j] -= arrived
            moves[chain[j], STAY] += mass[j]
            if j:
                mass[j - 1] += arrived
                moves[chain[j - 1], LEAVE] += arrived
    occupancy[0, chain[0]] += mass[0]
