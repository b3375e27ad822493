"""Fitting word confidences to development data, and measuring how well they fit."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from wfst_asr.corpus.error_rate import align_tokens, tokenise
from wfst_asr.lattice.confidence import Calibration, evidence
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.runtime.logistic import logistic

_SCALES = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
_FEWEST = 10  # right words, and wrong ones, that are worth fitting to
_RIDGE = 1.0
_NEWTON_STEPS = 25


def fit_calibration(
    lattices: Mapping[str, Lattice],
    references: Mapping[str, Sequence[str]],
    unit: str,
    weights: Weights,
) -> Calibration:
    """The likeliest calibration of the best paths' words. `references` are tokenised by `unit`."""
    heard = {name: best(lattice, weights).words for name, lattice in lattices.items()}
    right = np.array([r for name in heard for r in are_right(heard[name], references[name], unit)])
    if min(right.sum(), len(right) - right.sum()) < _FEWEST:
        return Calibration()
    fits = []
    for scale in _SCALES:
        rows = [evidence(lattices[name], words, weights, scale) for name, words in heard.items()]
        loss, coefficients = _logistic_regression(np.vstack(rows), right)
        fits.append((loss, scale, *coefficients.round(4).tolist()))
    return Calibration(*min(fits)[1:])


def are_right(words: Sequence[Word], reference: Sequence[str], unit: str) -> list[bool]:
    """A word is right if all its tokens align with equal ones of the reference."""
    tokens = [tokenise(word.text, unit) for word in words]
    pairs = align_tokens(reference, [token for own in tokens for token in own])
    matches = (said == heard for said, heard in pairs if heard is not None)
    return [sum(islice(matches, len(own))) == len(own) for own in tokens]


def calibration_error(confidences: np.ndarray, right: np.ndarray, bins: int = 10) -> float:
    """The expected gap between confidence and accuracy, in bins of equal width."""
    which = np.minimum((confidences * bins).astype(int), bins - 1)
    return float(np.abs(np.bincount(which, confidences - right)).sum() / len(right))


def _logistic_regression(inputs: np.ndarray, labels: np.ndarray) -> tuple[float, np.ndarray]:
    """The log loss and the coefficients, by Newton's method."""
    coefficients, ridge = np.zeros(inputs.shape[1]), _RIDGE * np.eye(inputs.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = logistic(inputs @ coefficients)
        gradient = inputs.T @ (chances - labels) + ridge @ coefficients
        curvature = (inputs.T * chances * (1 - chances)) @ inputs + ridge
        coefficients -= np.linalg.solve(curvature, gradient)
    odds = inputs @ coefficients
    return float((np.logaddexp(0, odds) - labels * odds).sum()), coefficients
