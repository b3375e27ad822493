"""Adding a path that the search did not find."""

from dataclasses import replace
from typing import Any

import numpy as np

from wfst_asr.lattice.hypothesis import Hypothesis
from wfst_asr.lattice.lattice import Lattice


def with_path(lattice: Lattice, path: Hypothesis) -> Lattice:
    """The path needs a word. It shares only its ends, and its first arc has all its costs."""
    size, final = len(path.words), lattice.num_states - 1
    states = np.append(0, final + np.arange(size))
    words = list(dict.fromkeys([*lattice.words, *path.tokens]))
    phone_ids = {phone: index for index, phone in enumerate(lattice.phones)}
    segments = [(phone_ids[p.name], p.start, p.end) for word in path.words for p in word.phones]
    bounds = len(lattice.segments) + np.cumsum([0, *(len(word.phones) for word in path.words)])
    added = {
        "source": states[:-1],
        "target": states[1:],
        "word": np.array([words.index(token) for token in path.tokens]),
        "first_segment": bounds[:-1],
        "end_segment": bounds[1:],
    }
    for name in ("graph_cost", "acoustic_cost", "fixed_cost", "tone_cost"):
        added[name] = np.append(getattr(path, name), np.zeros(size - 1))
    old = replace(lattice, target=np.where(lattice.target == final, states[-1], lattice.target))
    columns: dict[str, Any] = {
        name: np.append(getattr(old, name), new) for name, new in added.items()
    }
    both = replace(old, **columns, words=words, segments=np.vstack([old.segments, segments]))
    return both.rewired(np.arange(both.num_arcs), both.source, both.target)
