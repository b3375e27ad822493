"""An acoustic model: feature settings, units and a scorer, stored together."""

import importlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from wfst_asr.acoustic.scorer import Occupancy, Part, Scorer, UserScorer, checked_scores, scores_of
from wfst_asr.acoustic.topology import Topology
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import Arrays, Settings, nest, pack, unnest, unpack
from wfst_asr.io.checks import check_number
from wfst_asr.io.errors import InputError, require
from wfst_asr.lexicon.lexicon import Pronunciation

FORMAT, VERSION = "acoustic model", 3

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
    "imported-tying": "ctc:OnsetTying",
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
    def live(self) -> "AcousticModel":
        """The model that gives a stream's partial results."""
        live = self.scorer.live
        return self if live is self.scorer else replace(self, scorer=live).live

    @property
    def quick(self) -> "AcousticModel":
        """The model that the first pass uses."""
        return self._with(self.scorer.quick)

    @property
    def by_sound(self) -> "AcousticModel":
        """The model for a grammar, whose words a network may hear but write another way."""
        return self._with(self.scorer.by_sound)

    @property
    def spell(self) -> Callable[[str], tuple[Pronunciation, ...]] | None:
        return self.scorer.spell

    @property
    def adapts(self) -> bool:
        return self.scorer.adapts

    def adapted(self, speech: Iterable[tuple[np.ndarray, Occupancy]]) -> "AcousticModel":
        return self._with(self.scorer.adapted(speech))

    def with_scorer(self, given: Any) -> "AcousticModel":
        """The same units with a user's scorer. A CTC model takes it for its network."""
        scorer = UserScorer.of(given)
        step = self.subsampling if scorer.step is None else scorer.step
        require(isinstance(step, int) and step >= 1, "a scorer's step is a whole number of frames")
        return replace(self, scorer=self.scorer.with_network(scorer), subsampling=step)

    def _with(self, scorer: Scorer) -> "AcousticModel":
        return self if scorer is self.scorer else replace(self, scorer=scorer)

    def check(self) -> None:
        check_number(self.subsampling, "subsampling", 1, 100, whole=True)
        self.scorer.check(self.features, len(self.units.phones))
        self.units.check(self.scorer.num_emissions)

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
        return pack(FORMAT, VERSION, settings, arrays)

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


def store_part(name: str, part: Part, settings: Settings, arrays: Arrays) -> None:
    require(part.kind in PARTS, f"a model cannot store a {type(part).__name__}; pass it to `load`")
    part_settings, part_arrays = part.to_stored()
    settings[name] = {"kind": part.kind, "settings": part_settings}
    arrays |= nest(name, part_arrays)


def load_part(name: str, settings: Settings, arrays: Arrays, source: str | Path) -> Any:
    kind = settings[name]["kind"]
    if kind not in PARTS:
        raise InputError(f"has a {name} of the unknown kind {kind!r}; upgrade wfst-asr", source)
    module, class_name = PARTS[kind].split(":")
    part = getattr(importlib.import_module(f"wfst_asr.acoustic.{module}"), class_name)
    return part.from_stored(settings[name]["settings"], unnest(name, arrays))
