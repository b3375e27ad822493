"""The sentence with the fewest expected errors, and its confusion network.

This is the method of Xu, Povey, Mangu and Zhu (2011), which Kaldi's `lattice-mbr-decode` has too.
All paths are aligned with a sentence at once, by an edit distance that averages where they meet.
Each place then takes its likeliest unit, until none changes. Units are what errors are counted in:
Chinese characters, and other languages' words.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.lattice.confidence import scoring_units
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths
from wfst_asr.runtime.jit import inline, kernel

_BEAM = 15.0  # Paths this far behind the best have no say.
_MOST_ROUNDS = 30
_MATCH, _INSERT, _SKIP = range(3)
_INSERTION = 1 + 1e-5  # A unit would rather take a free place than be inserted beside it.


class Consensus(NamedTuple):
    """Each slot of `network` has its units with their posteriors, best first. "" is no unit."""

    words: tuple[Word, ...]
    expected_errors: float
    network: list[list[tuple[str, float]]]


def consensus(lattice: Lattice, weights: Weights) -> Consensus:
    """The words need not be those of any one path."""
    lattice = lattice.pruned(weights, _BEAM)
    costs = lattice.totals(weights)
    forward, _ = lattice.distances(costs, add=True)
    shares = np.exp(forward[lattice.target] - forward[lattice.source] - costs)

    # Each arc becomes a chain of steps, one for each unit.
    ids = {"": 0}
    texts = [("",), *map(scoring_units, lattice.words[1:])]
    spelled = [[ids.setdefault(unit, len(ids)) for unit in own] for own in texts]
    unit = np.array([index for word in lattice.word.tolist() for index in spelled[word]])
    lengths = np.array(list(map(len, spelled)))[lattice.word]
    arc, ends = np.repeat(np.arange(lattice.num_arcs), lengths), np.cumsum(lengths)
    is_last = np.diff(arc, append=-1) != 0
    target = np.where(is_last, lattice.target[arc], lattice.num_states + np.cumsum(~is_last) - 1)
    source = np.where(np.roll(is_last, 1), lattice.source[arc], np.roll(target, 1))
    steps = (source, target, unit, np.where(is_last, shares[arc], 1.0), lattice.num_states - 1)

    best_words = lattice.word[next(best_paths(lattice, weights))]
    chosen = np.array([index for word in best_words for index in spelled[word]])
    for _ in range(_MOST_ROUNDS):
        sentence = np.zeros(2 * np.count_nonzero(chosen) + 2, np.int64)  # with room between units
        sentence[2::2] = chosen[chosen > 0]
        errors, posteriors, likeliest = _aligned(*steps, sentence, len(ids))
        is_beaten = posteriors.max(axis=1) > posteriors[np.arange(len(sentence)), sentence]
        chosen = np.where(is_beaten, posteriors.argmax(axis=1), sentence)
        if (chosen == sentence).all():
            break

    names, network, found = list(ids), [], likeliest[sentence > 0]
    for row in posteriors[1:]:
        ranked = np.argsort(-row, kind="stable")[: np.count_nonzero(row)]
        network.append([(names[index], float(row[index])) for index in ranked])
    places = found - (ends - lengths)[arc[found]]
    return Consensus(_words(lattice, arc[found], places), errors, network)


def _words(lattice: Lattice, arcs: np.ndarray, places: np.ndarray) -> tuple[Word, ...]:
    """Units that follow each other in one word are joined again. Each has an even share of time."""
    words: list[Word] = []
    before = None
    for arc, place in zip(arcs.tolist(), places.tolist(), strict=True):
        whole = lattice.arc_word(arc)
        units, earliest = scoring_units(whole.text), words[-1].end if words else 0
        start, end = (
            max(whole.start + (whole.end - whole.start) * edge // len(units), earliest)
            for edge in (place, place + 1)
        )
        if before == (whole.text, place - 1):
            words[-1] = Word(words[-1].text + units[place], words[-1].start, end)
        else:
            words.append(Word(units[place], start, end))
        before = (whole.text, place)
    return tuple(words)


@kernel
def _aligned(
    source: np.ndarray,
    target: np.ndarray,
    unit: np.ndarray,
    share: np.ndarray,
    final: int,
    sentence: np.ndarray,
    units: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The expected errors, each place's posteriors, and the step that most supports its unit.

    Place 0 stands before the sentence. A step's `share` is of the paths into its target.
    """
    size = len(sentence)
    errors, flow = np.zeros((target.max() + 1, size)), np.zeros((target.max() + 1, size))
    row, move = np.zeros(size), np.zeros(size, np.int64)
    for place in range(1, size):
        errors[0, place] = errors[0, place - 1] + (sentence[place] != 0)
    for step in range(len(unit)):
        _extend(errors[source[step]], unit[step], sentence, row, move)
        for place in range(size):
            errors[target[step], place] += share[step] * row[place]

    posteriors = np.zeros((size, units))
    support, likeliest = np.zeros(size), np.zeros(size, np.int64)
    flow[final, size - 1] = 1
    for step in range(len(unit) - 1, -1, -1):
        _extend(errors[source[step]], unit[step], sentence, row, move)
        mass = 0.0
        for place in range(size - 1, -1, -1):
            mass += share[step] * flow[target[step], place]
            if move[place] == _SKIP:
                posteriors[place, 0] += mass
                continue
            if move[place] == _MATCH:
                posteriors[place, unit[step]] += mass
                if unit[step] == sentence[place] and mass > support[place]:
                    support[place], likeliest[place] = mass, step
            flow[source[step], place - (move[place] == _MATCH)] += mass
            mass = 0.0
    mass = 0.0
    for place in range(size - 1, 0, -1):
        mass += flow[0, place]
        posteriors[place, 0] += mass
    return errors[final, size - 1], posteriors, likeliest


@inline
def _extend(
    before: np.ndarray, unit: int, sentence: np.ndarray, row: np.ndarray, move: np.ndarray
) -> None:
    """The next row of the edit distance, and the move that gave each entry."""
    inserted = _INSERTION if unit else 0.0
    row[0], move[0] = before[0] + inserted, _INSERT
    for place in range(1, len(sentence)):
        row[place], move[place] = before[place - 1] + (unit != sentence[place]), _MATCH
        if before[place] + inserted < row[place]:
            row[place], move[place] = before[place] + inserted, _INSERT
        if row[place - 1] + (sentence[place] != 0) < row[place]:
            row[place], move[place] = row[place - 1] + (sentence[place] != 0), _SKIP
