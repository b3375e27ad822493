"""What a member of the second pass is, and how one that only prices hypotheses becomes one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Protocol

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Hypothesis, Rescorer, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths, check_size
from wfst_asr.lattice.splice import of_hypotheses, only_paths

_PLACE = "place in the list"


class LatticeRescorer(Protocol):
    """A member of the second pass. It may be called from several threads at once.

    Its `name` is the key of its weight in `Weights` and of its costs in `Lattice.costs`. With a
    weight of zero it is not run. These attributes are optional:

    - `weight`, which holds until the model's settings have one for that name (1 if absent);
    - `beam`, to be given only the paths that are that close to the best;
    - `needs_audio`, false if it never looks at the sound, which may then be empty.
    """

    @property
    def name(self) -> str: ...

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        """Usually `lattice.with_costs(self.name, costs, weights.of(self.name))`, with a cost for
        each arc. It may also split states and drop paths. `weights` say which paths are best."""
        ...


@dataclass(frozen=True, eq=False)
class OnTheBest:
    """Has `rescorer` price the `size` best texts, and keeps only those."""

    rescorer: Rescorer
    name: str
    weight: float = 1.0
    size: int = 20
    needs_audio: bool = True

    def __post_init__(self) -> None:
        check_size(self.size)

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        paths = list(islice(best_paths(lattice, weights), self.size))
        hypotheses = [lattice.hypothesis(path) for path in paths]
        costs = np.asarray(self.rescorer.costs(hypotheses, sound.samples), float)
        require(costs.shape == (len(paths),), f"{self.name} must give one cost for each hypothesis")
        kept = only_paths(lattice, paths)
        on_first_arcs = np.pad(costs, (0, kept.num_arcs - len(paths)))
        return kept.with_costs(self.name, on_first_arcs, weights.of(self.name))


def as_member(rescorer: Any) -> LatticeRescorer:
    """A user's object, with either `rescore` and a `name`, or `costs(hypotheses, samples)`."""
    kind = type(rescorer).__name__
    if hasattr(rescorer, "rescore"):
        require(isinstance(getattr(rescorer, "name", None), str), f"{kind} needs a name")
        return rescorer
    require(hasattr(rescorer, "costs"), f"{kind} has no method `rescore` or `costs`")
    optional = ("name", "weight", "size", "needs_audio")
    given = {name: getattr(rescorer, name) for name in optional if hasattr(rescorer, name)}
    return OnTheBest(rescorer, given.pop("name", kind), **given)


def as_list(
    entries: Sequence[Hypothesis], rescore: Callable[[Lattice], Lattice]
) -> list[Hypothesis]:
    """Rescore hypotheses as a lattice in which no two paths meet. They keep their order."""
    if not entries:
        return []
    marked = [replace(e, costs={**e.costs, _PLACE: place}) for place, e in enumerate(entries)]
    lattice, found = rescore(of_hypotheses(marked)), {}
    onward = dict(zip(lattice.source.tolist(), range(lattice.num_arcs), strict=True))
    for arc in np.flatnonzero(lattice.source == 0).tolist():
        path = [arc]
        while (state := int(lattice.target[path[-1]])) in onward:
            path.append(onward[state])
        new = lattice.hypothesis(path)
        place, costs = round(new.costs[_PLACE]), {k: v for k, v in new.costs.items() if k != _PLACE}
        found[place] = replace(new, words=entries[place].words, costs=costs)
    return [found[place] for place in sorted(found)]
