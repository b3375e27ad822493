"""What the search and the trainer need from an acoustic model."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.topology import Topology
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import Arrays, Settings
from wfst_asr.io.checks import check_array
from wfst_asr.io.errors import InputError, require
from wfst_asr.lexicon.lexicon import Pronunciation

MAX_REACH = 1000
"""Frames or steps that a stored scorer may look away."""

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


class Part:
    """What a model can store, if `kind` has a row in `acoustic.model.PARTS`."""

    kind: ClassVar[str] = ""

    def to_stored(self) -> tuple[Settings, Arrays]:
        raise NotImplementedError

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        raise NotImplementedError


class Scorer(Part):
    """Gives log-likelihoods, steps by emission ids. It may be called from several threads at once.

    A new kind implements `num_emissions` and `score`, or sets `reads_features` to false and
    implements `scores`. Everything else has a default. Only differences within a row matter; minus
    infinity forbids an emission, and NaN is refused.
    """

    reads_features: ClassVar[bool] = True
    """Whether the model's features are all that it needs."""
    has_counts: ClassVar[bool] = False
    """Whether EM can train it, through `new_statistics`, `accumulate` and `reestimate`."""
    head: Any = None
    """Its `EncoderHead`, if it has one."""

    @property
    def num_emissions(self) -> int:
        raise NotImplementedError

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        """From the model's features. With `emissions`, only those columns."""
        raise InputError("this model's scorer needs audio, not stored features")

    def scores(self, sound: Sound) -> np.ndarray:
        """From whatever input it likes."""
        raise NotImplementedError

    @property
    def step(self) -> int | None:
        """How many 10 ms frames a row covers. None leaves it to the model."""
        return None

    @property
    def context(self) -> tuple[int, int] | None:
        """How many frames before and after its own a row depends on. None means any number."""
        return None

    @property
    def live(self) -> "Scorer":
        """A cheaper scorer with the same columns, to give a stream's partial results."""
        return self

    @property
    def quick(self) -> "Scorer":
        """A faster scorer with nearly the same scores, which the first pass uses."""
        return self

    @property
    def hidden_variables(self) -> tuple[str, ...]:
        """A DBN's, which `align` gives as tiers."""
        return ()

    def hidden_values(self, phone: int) -> list[dict[str, int]]:
        """Their values on each arc of a phone's topology."""
        raise NotImplementedError

    @property
    def without_head(self) -> "Scorer":
        return self

    def running(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """A function from new features to the rows that they complete, if it can keep its state
        between calls. Otherwise live audio is scored again with each row's context."""
        return None

    @property
    def pretrained(self) -> Sequence[Any]:
        """The networks that it runs but that are opened apart from the model."""
        return ()

    @property
    def spell(self) -> Callable[[str], tuple[Pronunciation, ...]] | None:
        """Where the phones are letters or word pieces, it gives any word's spellings in them."""
        return None

    @property
    def by_sound(self) -> "Scorer":
        """The scorer whose scores are `with_homophones`."""
        return self

    def with_homophones(self, scores: np.ndarray) -> np.ndarray:
        """Scores in which tokens that sound alike score alike."""
        return scores

    @property
    def reject_threshold(self) -> float:
        """What suits its kind, for a model that stores no threshold of rejection."""
        return 15.0

    @property
    def mismatch_scale(self) -> float:
        """A mismatch with a grammar is divided by this."""
        return 1.0

    @property
    def adapts(self) -> bool:
        """Whether to search roughly first, and then again with the `adapted` scorer."""
        return False

    def adapted(self, speech: Iterable[tuple[np.ndarray, Occupancy]]) -> "Scorer":
        """The scorer for one speaker, given features and their alignment."""
        return self

    def with_network(self, network: "Scorer") -> "Scorer":
        """What takes its place when a user gives a scorer of their own."""
        return network

    def new_statistics(self) -> Statistics:
        raise NotImplementedError

    def accumulate(self, stats: Statistics, features: np.ndarray, occupancy: Occupancy) -> None:
        """Add one utterance to `stats`."""
        raise NotImplementedError

    def reestimate(self, stats: Statistics) -> Self:
        """The M step. The result keeps the counts that it was estimated from."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        """Its Gaussians, if it has any."""
        return 0

    def split(self, total: int) -> Self:
        """Grow towards the `size` `total`."""
        raise NotImplementedError

    def structure(self) -> dict[str, list]:
        """What two of its kind must have in common to be merged, under names for a message."""
        return {}

    def check(self, features: FeatureConfig, phones: int) -> None:
        """Refuse stored contents that are impossible. A trial is enough where only numpy reads
        them, but compiled code trusts its indices."""
        if self.reads_features:
            trial = self.score(np.zeros((1, features.dim), np.float32))
            check_array(trial, "scores", "f", 1, self.num_emissions)

    def describe(self) -> dict[str, str]:
        """Rows for `inspect`."""
        return {"stored numbers": f"{sum(array.size for array in self.to_stored()[1].values()):,}"}

    def draw(self, phone: int, topology: Topology) -> str | None:
        """A Graphviz drawing of a phone, if there is more to it than its topology."""
        return None


class UserScorer(Scorer):
    """Around a plain object with a method `scores`, and perhaps the attributes below."""

    reads_features = False

    def __init__(self, given: Any):
        require(hasattr(given, "scores"), f"{type(given).__name__} has no method `scores`")
        self._given = given

    @classmethod
    def of(cls, given: Any) -> Scorer:
        return given if isinstance(given, Scorer) else cls(given)

    @property
    def num_emissions(self) -> int:
        return getattr(self._given, "num_emissions", 0)

    def scores(self, sound: Sound) -> np.ndarray:
        return self._given.scores(sound)

    @property
    def step(self) -> int | None:
        return getattr(self._given, "step", None)

    @property
    def context(self) -> tuple[int, int] | None:
        return getattr(self._given, "context", None)

    @cached_property
    def live(self) -> Scorer:
        return self._twin("live")

    @cached_property
    def quick(self) -> Scorer:
        return self._twin("quick")

    def _twin(self, name: str) -> Scorer:
        twin = getattr(self._given, name, None)
        return self if twin is None or twin is self._given else self.of(twin)


class GivenScores(Scorer):
    """Its features are the scores, so that an utterance can be aligned without scoring it again."""

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        return features if emissions is None else features[:, emissions]


class Tying(Part):
    """Which emission id each slot of a unit gets in each phonetic context."""

    @property
    def context(self) -> tuple[bool, bool]:
        """Whether the left and the right neighbour matter."""
        raise NotImplementedError

    @property
    def uses_places(self) -> bool:
        """Whether a phone's place in its word matters."""
        return False

    def left_stand_in(self, left: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """For each `left`, one of all the phones that give `centre` the same emission ids."""
        return left

    def emissions(
        self,
        left: np.ndarray,
        centre: np.ndarray,
        right: np.ndarray,
        place: np.ndarray | None = None,
    ) -> np.ndarray:
        """An int32 row of emission ids by slot for each triphone, padded with -1.

        Phones are indices into the model's phone list. Silence, phone 0, also stands for the
        edges of the utterance. `place` is as `tree.place_in_word` gives it.
        """
        raise NotImplementedError

    def checked_rows(self, phones: int, emissions: int) -> np.ndarray:
        """Refuse stored contents that are impossible, and give each phone's row in some context.
        Whether a slot has an emission does not depend on which."""
        centre = np.arange(phones)
        return self.emissions(0 * centre, centre, 0 * centre)


def scores_of(
    scorer: Scorer, sound: Sound, features: FeatureConfig, emissions: np.ndarray | None = None
) -> np.ndarray:
    """`features` are for a scorer that does not choose its input."""
    if scorer.reads_features:
        return checked_scores(scorer.score(sound.features(features), emissions))
    scores = checked_scores(scorer.scores(sound))
    return scores if emissions is None else scores[:, emissions]


def checked_scores(scores: np.ndarray) -> np.ndarray:
    scores = np.asarray(scores, np.float32)
    require(scores.ndim == 2, f"scores must be steps by emission ids, not shape {scores.shape}")
    require(scores.max(initial=0) < np.inf, "the acoustic scores hold NaN or plus infinity")
    return scores
