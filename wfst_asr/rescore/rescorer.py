"""What a member of the second pass is, and how a user's plain object becomes one."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths, check_size
from wfst_asr.lattice.splice import only_paths, with_path_costs


class Rescorer:
    """A member of the second pass. It may be called from several threads at once.

    A subclass gives a `name` and `rescore`. One that models store also has `to_bytes()`,
    `from_bytes(data, source)` and a row in `rescore.stored.STORED`.
    """

    name = ""
    """The key of its weight in `Weights`, and of its column in `Lattice.costs`."""

    weight = 1.0
    """It holds until the model's settings have one for that name. With 0 it is not run."""

    beam: float | None = None
    """It is given only the paths that are this close to the best."""

    needs_audio = True
    """If not, the sound may be empty."""

    audio_is_optional = False
    """Whether it can do most of its work without a recording that has gone."""

    judges_language = False
    """If so, it is left out where it would undo a user's own language model or grammar."""

    adds_words = False
    """If so, it is left out where only the texts that are there may be ranked."""

    @property
    def pretrained(self) -> Sequence[Any]:
        """The networks that it runs but does not store."""
        return ()

    def with_added_words(self, words: Collection[str]) -> "Rescorer":
        """For a graph whose lexicon has these words of the user's beside the model's own."""
        return self

    def sparing(self, words: Collection[str]) -> "Rescorer":
        """One that puts no words of its own in the place of these."""
        return self

    def under_grammar(self) -> "Rescorer":
        """For the lattices of a grammar, where no language model tells the words apart."""
        return self

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        """Usually `lattice.with_costs(self.name, costs, weights.of(self.name))`, with a cost for
        each arc. It may also split states, and drop or add paths. `weights` say which are best."""
        raise NotImplementedError


def as_rescorer(given: Any) -> Rescorer:
    """A user's object has either `rescore` and a `name`, or `costs(hypotheses, samples)`."""
    if isinstance(given, Rescorer):
        return given
    kind = type(given).__name__
    if hasattr(given, "rescore"):
        require(isinstance(getattr(given, "name", None), str), f"{kind} needs a name")
        return _OfLattices(given)
    require(hasattr(given, "costs"), f"{kind} has no method `rescore` or `costs`")
    return _OfHypotheses(given)


class _OfLattices(Rescorer):
    def __init__(self, given: Any):
        self._given, self.name = given, type(given).__name__
        for attribute in ("name", "weight", "beam", "needs_audio"):
            setattr(self, attribute, getattr(given, attribute, getattr(self, attribute)))

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        lattice, name = self._given.rescore(lattice, sound, weights), self.name
        weight, chosen = weights.of(name), lattice.weights.of(name)
        if name in lattice.costs and chosen != weight > 0:  # It gave `with_costs` another weight.
            return lattice.with_costs(name, lattice.costs[name] * chosen / weight, weight)
        return lattice


class _OfHypotheses(_OfLattices):
    """It prices the `size` best texts, and only those are kept."""

    def __init__(self, given: Any):
        super().__init__(given)
        self.beam, self._size = None, getattr(given, "size", 20)
        check_size(self._size)

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        paths = list(islice(best_paths(lattice, weights), self._size))
        hypotheses = [replace(lattice.hypothesis(path), id=sound.id) for path in paths]
        costs = np.asarray(self._given.costs(hypotheses, sound.samples), float)
        require(costs.shape == (len(paths),), f"{self.name} must give one cost for each hypothesis")
        return with_path_costs(only_paths(lattice, paths), self.name, costs, weights.of(self.name))
