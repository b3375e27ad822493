"""What Kaldi's lattices do not say, as far as their costs show it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest

_LM_WEIGHTS = 1.03 ** np.arange(-60, 140)  # from 0.17 to 60
_LEAST_ARCS = 200  # off the best paths, in each half of the sample
_AGREEMENT, _NEARBY, _SHARPNESS = 1.15, 14, 1.05
_PATHS, _LEAST_PAIRS, _LEAST_SLOPE = 20, 20, 0.7


def lm_weight_of(lattices: Sequence[Lattice]) -> float | None:
    """The LM weight under which they were pruned, if two halves of them clearly agree on it.

    Under that weight every arc is within the lattice beam of the best path, and many are nearly at
    it. Under any other that edge blurs, so the farthest arc is farther compared with the others.
    """
    found = [_sharpest(half) for half in (lattices[::2], lattices[1::2])]
    if not all(found) or max(found) > _AGREEMENT * min(found):
        return None
    return float(f"{_sharpest(lattices):.2g}") or None


def _sharpest(lattices: Sequence[Lattice]) -> float:
    """0 if there is no clear edge."""
    blurs = []
    for weights in map(Weights, _LM_WEIGHTS):
        behind = np.concatenate([[], *(own.behind(own.totals(weights)) for own in lattices)])
        behind = behind[behind > 0.01]
        if len(behind) < _LEAST_ARCS:
            return 0
        blurs.append(np.quantile(behind, 0.99) / behind.mean())
    at = int(np.argmin(blurs))
    is_inside = _NEARBY <= at < len(blurs) - _NEARBY
    is_sharp = is_inside and min(blurs[at - _NEARBY], blurs[at + _NEARBY]) > _SHARPNESS * blurs[at]
    return _LM_WEIGHTS[at] if is_sharp else 0


def follows_lm(lattices: Iterable[Lattice]) -> bool:
    """False if the graph costs are clearly not those of the LM that `without_lm` has set apart.

    The graph cost includes that of its LM, so it is hardly ever less. And among one utterance's
    sentences of equal length, it rises one for one with it. With the wrong words it rises little.
    """
    lm, graph, rests, pairs = [np.zeros(0)], [np.zeros(0)], [], 0
    for lattice in lattices:
        paths, by_length = nbest(lattice, lattice.weights, _PATHS), defaultdict(list)
        rests.append(paths[0].fixed_cost / (len(paths[0].words) + 1))
        for path in paths:
            by_length[len(path.words)].append((path.first_lm_cost, path.graph_cost))
        for costs in map(np.array, by_length.values()):
            own, whole = (costs - costs.mean(axis=0)).T
            lm.append(own)
            graph.append(whole)
            pairs += int(np.count_nonzero(own.round(2)[1:]))
    if rests and np.median(rests) < -1:
        return False
    if pairs < _LEAST_PAIRS:
        return True
    x, y = np.concatenate(lm), np.concatenate(graph)
    slope = x @ y / (x @ x)
    doubt = np.sqrt(np.square(y - slope * x).sum() / pairs / (x @ x))
    return bool(slope + 3 * doubt > _LEAST_SLOPE)
