"""An acoustic model: feature settings, units and a scorer, stored together."""

import importlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from wfst_asr.acoustic.scorer import Occupancy, Scorer, SoundScorer
from wfst_asr.acoustic.topology import Topology
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import Arrays, Settings, nest, pack, unnest, unpack
from wfst_asr.io.errors import InputError, require
from wfst_asr.lexicon.lexicon import Pronunciation

FORMAT, VERSION = "acoustic model", 2
_WITHOUT_PLACES = 1  # the version that suffices unless the tree asks about places in the word

# The only classes that a stored model can name, imported when first needed.
PARTS = {
    "tree": "tree:Tree",
    "gmm": "gmm:GmmScorer",
    "dnn": "dnn:DnnScorer",
    "ensemble": "ensemble:Ensemble",
    "discrete": "discrete:DiscreteScorer",
    "dbn": "dbn.scorer:DbnScorer",
    "dbn-tying": "dbn.tying:DbnTying",
    "ctc": "ctc:CtcScorer",
    "ctc-tying": "ctc:CtcTying",
    "imported": "imported:ImportedScorer",
    "imported-tying": "imported:OnsetTying",
}


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """`subsampling` is the number of 10 ms feature frames to each row of scores."""

    features: FeatureConfig
    units: Units
    scorer: Scorer
    subsampling: int = 1

    def scores(self, sound: Sound | np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        """Float32 log-likelihoods, steps by emission ids (only `emissions`, if given).

        An array is taken for the utterance's features.
        """
        if isinstance(sound, Sound):
            return scores_of(self.scorer, sound, self.features, emissions)
        return checked_scores(self.scorer.score(sound, emissions))

    @property
    def reads_features(self) -> bool:
        """Whether `features` are all that the scorer needs."""
        return not hasattr(self.scorer, "scores")

    @property
    def context(self) -> tuple[int, int] | None:
        """How many frames before and after its own a row depends on. None means any number."""
        return getattr(self.scorer, "context", None)

    @property
    def live(self) -> "AcousticModel":
        """The model that gives a stream's partial results."""
        scorer = getattr(self.scorer, "live", None)
        return self if scorer is None else replace(self, scorer=scorer).live

    @property
    def spell(self) -> Callable[[str], tuple[Pronunciation, ...]] | None:
        """Where the phones are letters or word pieces, it gives any word's spellings in them."""
        return getattr(self.scorer, "spell", None)

    @property
    def by_sound(self) -> "AcousticModel":
        """The model for a grammar, whose words a network may hear but write another way."""
        scorer = getattr(self.scorer, "by_sound", None)
        return self if scorer is None else replace(self, scorer=scorer)

    @property
    def adapts(self) -> bool:
        """Whether the model decodes twice, adapting to the speaker in between."""
        return getattr(self.scorer, "adapts", False)

    def adapted(self, speech: Iterable[tuple[np.ndarray, Occupancy]]) -> "AcousticModel":
        """For one speaker, given features and their alignment. Only for a model that `adapts`."""
        return replace(self, scorer=cast(Any, self.scorer).adapted(speech))

    def with_scorer(self, scorer: SoundScorer | Scorer) -> "AcousticModel":
        """The same units with a user's scorer. A CTC model takes it for its network."""
        is_scorer = hasattr(scorer, "scores") or hasattr(scorer, "score")
        require(is_scorer, f"{type(scorer).__name__} has no method `scores`")
        step = getattr(scorer, "step", self.subsampling)
        require(isinstance(step, int) and step >= 1, "a scorer's step is a whole number of frames")
        around = getattr(self.scorer, "with_network", None)
        return replace(
            self, scorer=around(scorer) if around else cast(Scorer, scorer), subsampling=step
        )

    def to_bytes(self) -> bytes:
        units = self.units
        settings: Settings = {
            "features": asdict(self.features),
            "phones": units.phones,
            "topologies": [topology.to_settings() for topology in units.topologies],
            "transition_scale": units.transition_scale,
            "subsampling": self.subsampling,
        }
        arrays = {} if units.counts is None else {"transition_counts": units.counts}
        for name, part in (("tying", units.tying), ("scorer", self.scorer)):
            store_part(name, part, settings, arrays)
        return pack(FORMAT, VERSION if units.uses_places else _WITHOUT_PLACES, settings, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, arrays = unpack(data, FORMAT, VERSION, source)
        units = Units(
            tuple(settings["phones"]),
            tuple(map(Topology.from_settings, settings["topologies"])),
            load_part("tying", settings, arrays, source),
            settings["transition_scale"],
            arrays.get("transition_counts"),
        )
        scorer = load_part("scorer", settings, arrays, source)
        return cls(FeatureConfig(**settings["features"]), units, scorer, settings["subsampling"])


def scores_of(
    scorer: Any, sound: Sound, features: FeatureConfig, emissions: np.ndarray | None = None
) -> np.ndarray:
    """From either kind of scorer. `features` are for the kind that does not choose its input."""
    if not hasattr(scorer, "scores"):
        return checked_scores(scorer.score(sound.features(features), emissions))
    scores = checked_scores(scorer.scores(sound))
    return scores if emissions is None else scores[:, emissions]


def checked_scores(scores: np.ndarray) -> np.ndarray:
    scores = np.asarray(scores, np.float32)
    require(scores.ndim == 2, f"scores must be steps by emission ids, not shape {scores.shape}")
    require(scores.max(initial=0) < np.inf, "the acoustic scores hold NaN or plus infinity")
    return scores


def store_part(name: str, part: Any, settings: Settings, arrays: Arrays) -> None:
    kind = getattr(part, "kind", None)
    require(kind in PARTS, f"a model cannot store a {type(part).__name__}; pass it to `load`")
    part_settings, part_arrays = part.to_stored()
    settings[name] = {"kind": kind, "settings": part_settings}
    arrays |= nest(name, part_arrays)


def load_part(name: str, settings: Settings, arrays: Arrays, source: str | Path) -> Any:
    kind = settings[name]["kind"]
    if kind not in PARTS:
        raise InputError(f"has a {name} of the unknown kind {kind!r}; upgrade wfst-asr", source)
    module, class_name = PARTS[kind].split(":")
    part = getattr(importlib.import_module(f"wfst_asr.acoustic.{module}"), class_name)
    return part.from_stored(settings[name]["settings"], unnest(name, arrays))
