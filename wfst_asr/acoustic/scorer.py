"""What the search and the trainer need from an acoustic model."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from wfst_asr.io.archive import Arrays, Settings

if TYPE_CHECKING:
    from wfst_asr.features.sound import Sound

Statistics = dict[str, np.ndarray]
"""Sufficient statistics by name. Those of two shards add up, array by array."""


class Occupancy(NamedTuple):
    """Sparse posteriors: frame `frame[i]` belongs to `emission[i]` with `weight[i]`."""

    frame: np.ndarray
    emission: np.ndarray
    weight: np.ndarray

    @classmethod
    def of_path(cls, emissions: np.ndarray, keep: np.ndarray | None = None) -> "Occupancy":
        """One emission for each frame, or for each frame where `keep` is true."""
        frames = np.arange(len(emissions)) if keep is None else np.flatnonzero(keep)
        return cls(frames, emissions[frames], np.ones(len(frames)))


class Stored(Protocol):
    """A part of a model. `kind` is its key in `acoustic.model.PARTS`."""

    kind: ClassVar[str]

    def to_stored(self) -> tuple[Settings, Arrays]: ...

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self: ...


class SoundScorer(Protocol):
    """The least that the search needs: scores for an utterance, from whatever input you like.

    It may be called from several threads at once. These attributes are optional:

    - `step`: how many 10 ms frames a row covers. If absent, the model's own step holds.
    - `context`: how many frames before and after its own a row depends on. A stream scores only
      that much again for each block. If absent, it scores the whole utterance again.
    - `live`: a cheaper scorer with the same columns, to give a stream's partial results.
    - `quick`: a faster scorer with nearly the same scores, which the first pass then uses.
    """

    def scores(self, sound: "Sound") -> np.ndarray:
        """Log-likelihoods, steps by the emission ids of the model's units, which count from 0.

        Only differences within a row matter. Minus infinity forbids an emission; NaN is refused.
        """
        ...


class Scorer(Stored, Protocol):
    """One whose input is the model's `features`. It may have a `SoundScorer`'s attributes too.

    If its `adapts` is true, each utterance is searched roughly first, and the scorer that
    `adapted` returns for that alignment is used for the real search.
    """

    @property
    def num_emissions(self) -> int: ...

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        """Float32 log-likelihoods, frames by emission ids (only `emissions`, if given)."""
        ...


@runtime_checkable
class TrainableScorer(Scorer, Protocol):
    """A scorer that EM can train."""

    def new_statistics(self) -> Statistics: ...

    def accumulate(self, stats: Statistics, features: np.ndarray, occupancy: Occupancy) -> None:
        """Add one utterance to `stats`."""
        ...

    def reestimate(self, stats: Statistics) -> Self:
        """The M step. The result keeps the counts that it was estimated from."""
        ...


class Tying(Stored, Protocol):
    """Which emission id each slot of a unit gets in each phonetic context."""

    @property
    def context(self) -> tuple[bool, bool]:
        """Whether the left and the right neighbour matter."""
        ...

    def emissions(self, left: np.ndarray, centre: np.ndarray, right: np.ndarray) -> np.ndarray:
        """An int32 row of emission ids by slot for each triphone, padded with -1.

        Phones are indices into the model's phone list. Silence, phone 0, also stands for the
        edges of the utterance.
        """
        ...
