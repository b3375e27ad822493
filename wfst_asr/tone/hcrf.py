"""A hidden conditional random field that classifies segments of speech.

A class is a chain of states, and classes may share states. Each mixture component of a state
scores a frame by a dot product with the frame's features. With the features (1, x, x²) this
family holds every Gaussian HMM, and its expected feature counts are that HMM's sufficient
statistics, so one inner loop serves Baum-Welch, extended Baum-Welch and gradient descent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.runtime.jit import vector_kernel
from wfst_asr.tone.chains import backward, forward

_LEAST_COUNT = 1e-5


class Hcrf(NamedTuple):
    """The parameters; also the shape of their gradient and of expected feature counts."""

    weights: np.ndarray  # (states, mixtures, features)
    transitions: np.ndarray  # (states, 2): stay, leave

    def zeros(self, dtype: type | None = None) -> "Hcrf":
        return Hcrf(*(np.zeros(part.shape, dtype or part.dtype) for part in self))


class Classes(NamedTuple):
    """P(class | segment) is proportional to its prior times its path sum to the power `scale`.

    The scale makes up for frames that are far from independent.
    """

    chains: np.ndarray  # (classes, longest chain)
    log_priors: np.ndarray
    scale: float = 1.0


class Segments(NamedTuple):
    """Labelled stretches of one matrix of frames."""

    features: np.ndarray
    spans: np.ndarray  # (segments, 2): first frame, and one past the last
    labels: np.ndarray

    @classmethod
    def join(cls, pieces: Sequence[np.ndarray], labels: Sequence[int] | np.ndarray) -> "Segments":
        edges = np.cumsum([0, *map(len, pieces)])
        spans = np.column_stack([edges[:-1], edges[1:]])
        return cls(np.concatenate(pieces), spans, np.asarray(labels, np.int64))

    def select(self, rows: np.ndarray) -> "Segments":
        return Segments(self.features, self.spans[rows], self.labels[rows])


def state_scores(weights: np.ndarray, features: np.ndarray) -> np.ndarray:
    """(frames, states): every state's score, summed over its mixture components."""
    states, mixtures, _ = weights.shape
    components = features @ weights.reshape(states * mixtures, -1).T
    return np.logaddexp.reduce(components.reshape(-1, states, mixtures), axis=2)


def class_scores(
    model: Hcrf, classes: Classes, segments: Segments, candidates: np.ndarray
) -> np.ndarray:
    """The unnormalised log posterior of each of `candidates[segment]`; -1 marks an unused place."""
    return accumulate(model, classes, segments, candidates, model.zeros(), 0.0, 0.0)


def accumulate(
    model: Hcrf,
    classes: Classes,
    segments: Segments,
    candidates: np.ndarray,
    counts: Hcrf,
    of_label: float,
    of_posterior: float,
) -> np.ndarray:
    """Add expected feature counts to `counts`, and return the `class_scores`.

    A candidate's counts are weighted by `of_posterior` times its posterior among the candidates,
    plus `of_label` if it is the segment's label.
    """
    scores = np.full(candidates.shape, -np.inf)
    given: tuple = (*model, *classes, *segments, candidates, *counts, of_label, of_posterior)
    _accumulate(*given, scores)  # type: ignore[call-arg]
    return scores


@vector_kernel
def _score_state(
    frames: np.ndarray, weights: np.ndarray, scores: np.ndarray, shares: np.ndarray
) -> None:
    """One state's score in each frame, and each component's share of it."""
    mixtures = len(weights)
    for t in range(len(frames)):
        best = -np.inf
        for m in range(mixtures):
            dot = np.float32(0.0)
            for d in range(frames.shape[1]):
                dot += frames[t, d] * weights[m, d]
            shares[t, m] = dot
            best = max(best, shares[t, m])
        total = 0.0
        for m in range(mixtures):
            gap = shares[t, m] - best
            shares[t, m] = 1.0 if gap == 0.0 else np.exp(gap) if gap > -17.0 else 0.0
            total += shares[t, m]
        for m in range(mixtures):
            shares[t, m] /= total
        scores[t] = best + np.log(total) if total > 1.0 else best


@vector_kernel
def _count_state(
    frames: np.ndarray, occupancy: np.ndarray, shares: np.ndarray, counts: np.ndarray
) -> None:
    for t in range(len(frames)):
        for m in range(len(counts)):
            count = np.float32(occupancy[t] * shares[t, m])
            if abs(count) > _LEAST_COUNT:
                for d in range(frames.shape[1]):
                    counts[m, d] += count * frames[t, d]


@vector_kernel
def _accumulate(
    weights: np.ndarray,
    transitions: np.ndarray,
    chains: np.ndarray,
    log_priors: np.ndarray,
    scale: float,
    features: np.ndarray,
    spans: np.ndarray,
    labels: np.ndarray,
    candidates: np.ndarray,
    weight_counts: np.ndarray,
    transition_counts: np.ndarray,
    of_label: float,
    of_posterior: float,
    out: np.ndarray,
) -> None:
    states, mixtures, _ = weights.shape
    longest = 0
    for n in range(len(spans)):
        longest = max(longest, spans[n, 1] - spans[n, 0])
    scores, occupancy = np.empty((states, longest)), np.empty((states, longest))
    shares = np.empty((states, longest, mixtures))
    entered = np.empty((candidates.shape[1], longest, chains.shape[1]))
    scored_for = np.full(states, -1)  # candidates share states, and each is scored once

    for n in range(len(spans)):
        frames = features[spans[n, 0] : spans[n, 1]]
        size, best = len(frames), -np.inf
        for k, c in enumerate(candidates[n]):
            if c < 0:
                continue
            for s in chains[c]:
                if s >= 0 and scored_for[s] != n:
                    scored_for[s] = n
                    occupancy[s, :size] = 0.0
                    _score_state(frames, weights[s], scores[s], shares[s])
            paths = forward(scores[:, :size].T, transitions, chains[c], entered[k])
            out[n, k] = scale * paths + log_priors[c]
            best = max(best, out[n, k])
        if of_label == 0.0 and of_posterior == 0.0:
            continue
        total = 0.0
        for score in out[n]:
            total += np.exp(score - best)
        for k, c in enumerate(candidates[n]):
            if out[n, k] > -np.inf:
                weight = of_posterior * np.exp(out[n, k] - best) / total
                weight += of_label if c == labels[n] else 0.0
                backward(chains[c], entered[k], weight, occupancy[:, :size].T, transition_counts)
        for s in range(states):
            if scored_for[s] == n:
                _count_state(frames, occupancy[s], shares[s], weight_counts[s])
