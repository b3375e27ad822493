"""The values that a DBN's hidden variables take within aligned phones."""

from collections.abc import Sequence
from functools import cache
from itertools import groupby

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.topology import Topology
from wfst_asr.acoustic.tree import place_in_word
from wfst_asr.formats.textgrid import Span
from wfst_asr.lattice.hypothesis import Word


def hidden_spans(
    model: AcousticModel, features: np.ndarray, words: Sequence[Word]
) -> dict[str, list[Span]]:
    """By variable, each run of one value. No run crosses the end of a phone."""
    units, arc_values = model.units, cache(model.scorer.hidden_values)
    known = [phone for word in words for phone in word.phones if phone.name in units.phone_ids]
    ending = {phone.end: units.phone_ids[phone.name] for phone in known}
    starting = {phone.start: units.phone_ids[phone.name] for phone in known}
    spans: dict[str, list[Span]] = {name: [] for name in model.scorer.hidden_variables}
    for word in words:
        for name, start, end in (phone for phone in word.phones if phone.name in units.phone_ids):
            left, centre, right = ending.get(start, 0), units.phone_ids[name], starting.get(end, 0)
            place = place_in_word(np.array(start == word.start), np.array(end == word.end))
            emissions = units.emissions(*np.array([[left], [centre], [right], [place]]))[0]
            scores = model.scores(features[start:end], emissions[emissions >= 0])
            path = [arc_values(centre)[arc] for arc in _best_arcs(units.topologies[centre], scores)]
            for variable in path[0] if path else ():
                at = start
                for value, run in groupby(values[variable] for values in path):
                    spans[variable].append((str(value), at, at := at + len(list(run))))
    return spans


def _best_arcs(topology: Topology, scores: np.ndarray) -> list[int]:
    """The arc of each frame on the best path through one unit; none if it has no path."""
    source, target, slot, cost = map(np.array, zip(*topology.arcs, strict=True))
    states = np.arange(len(topology.final))
    enters = np.where(target == states[:, None], 0, np.inf)
    costs, best = np.where(states == 0, 0, np.inf), []
    for row in scores:
        options = enters + costs[source] + cost - row[slot]
        best.append(options.argmin(axis=1))
        costs = options.min(axis=1)
    costs += topology.final
    state, arcs = costs.argmin(), []
    for entered_by in reversed(best):
        arcs.append(entered_by[state])
        state = source[arcs[-1]]
    return arcs[::-1] if np.isfinite(costs.min()) else []
