"""The three classical problems of a plain HMM: likelihood, decoding and estimation.

These work on one dense transition matrix, for any sequence data. The recogniser's own aligner
does the same sums over sparse graphs.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.io.errors import require


class Posteriors(NamedTuple):
    log_likelihood: float
    states: np.ndarray
    """Gamma: frames by states."""
    transitions: np.ndarray
    """Xi summed over time: the expected count of each transition."""


@dataclass(frozen=True)
class DiscreteHmm:
    """The probabilities pi (states), A (states by states) and B (states by symbols)."""

    initial: np.ndarray
    transitions: np.ndarray
    outputs: np.ndarray

    def __post_init__(self) -> None:
        states = len(self.initial)
        require(
            self.transitions.shape == (states, states) and self.outputs.shape[:-1] == (states,),
            "the transitions and outputs must have one row for each state",
        )
        for table in self.initial, self.transitions, self.outputs:
            require(
                (table >= 0).all() and np.allclose(table.sum(axis=-1), 1),
                "each row of an HMM's tables must be a probability distribution",
            )

    def scores(self, symbols: np.ndarray) -> np.ndarray:
        """Log-likelihoods, frames by states."""
        size = self.outputs.shape[1]
        require(all(0 <= s < size for s in symbols), f"symbols must be from 0 to {size - 1}")
        return _log(self.outputs[:, symbols].T)


def forward(initial: np.ndarray, transitions: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Log alpha: the log probability of the frames up to each one, and of each state there.

    `scores` holds log-likelihoods, frames by states, from a `DiscreteHmm` or any scorer.
    """
    require(len(scores), "a sequence needs at least one frame")
    log_transitions, alpha = _log(transitions), np.array(scores, np.float64)
    alpha[0] += _log(initial)
    for t in range(1, len(alpha)):
        alpha[t] += np.logaddexp.reduce(alpha[t - 1, :, None] + log_transitions, axis=0)
    return alpha


def backward(transitions: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Log beta: the log probability of the frames after each one, given each state there."""
    log_transitions, beta = _log(transitions), np.zeros(scores.shape)
    for t in reversed(range(len(beta) - 1)):
        beta[t] = np.logaddexp.reduce(log_transitions + scores[t + 1] + beta[t + 1], axis=1)
    return beta


def viterbi(
    initial: np.ndarray, transitions: np.ndarray, scores: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log probability of the best state sequence, and that sequence."""
    require(len(scores), "a sequence needs at least one frame")
    log_transitions, best = _log(transitions), _log(initial) + scores[0]
    predecessors = []
    for frame in scores[1:]:
        candidates = best[:, None] + log_transitions
        predecessors.append(candidates.argmax(axis=0))
        best = candidates.max(axis=0) + frame
    require(np.isfinite(best.max()), "the model cannot produce this sequence")
    path = [best.argmax()]
    for previous in reversed(predecessors):
        path.append(previous[path[-1]])
    return float(best.max()), np.array(path[::-1])


def forward_backward(
    initial: np.ndarray, transitions: np.ndarray, scores: np.ndarray
) -> Posteriors:
    """The E step."""
    alpha, beta = forward(initial, transitions, scores), backward(transitions, scores)
    total = np.logaddexp.reduce(alpha[-1])
    require(np.isfinite(total), "the model cannot produce this sequence")
    log_transitions, counts = _log(transitions), np.zeros(transitions.shape)
    for before, after in zip(alpha[:-1], (scores + beta)[1:], strict=True):
        counts += np.exp(before[:, None] + log_transitions + after - total)
    return Posteriors(float(total), np.exp(alpha + beta - total), counts)


def baum_welch(hmm: DiscreteHmm, sequences: Iterable[np.ndarray]) -> tuple[DiscreteHmm, float]:
    """One re-estimation step. Returns the new model and the log-likelihood under the old one."""
    initial, transitions = np.zeros(hmm.initial.shape), np.zeros(hmm.transitions.shape)
    outputs, total = np.zeros(hmm.outputs.shape), 0.0
    for symbols in sequences:
        posteriors = forward_backward(hmm.initial, hmm.transitions, hmm.scores(symbols))
        initial += posteriors.states[0]
        transitions += posteriors.transitions
        np.add.at(outputs.T, symbols, posteriors.states)
        total += posteriors.log_likelihood
    estimate = DiscreteHmm(
        _shares(initial, hmm.initial),
        _shares(transitions, hmm.transitions),
        _shares(outputs, hmm.outputs),
    )
    return estimate, total


def _shares(counts: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Normalise each row; that of a state never visited stays as it was."""
    sums = counts.sum(axis=-1, keepdims=True)
    return np.divide(counts, sums, out=old.astype(np.float64), where=sums > 0)


def _log(probabilities: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(probabilities)
