"""An acoustic model: feature settings, units and a scorer, stored together."""

import importlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.acoustic.topology import Topology
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import Arrays, Settings, nest, pack, unnest, unpack
from wfst_asr.io.errors import InputError

FORMAT, VERSION = "acoustic model", 1

# The only classes that a stored model can name, imported when first needed.
PARTS = {
    "tree": "tree:Tree",
    "gmm": "gmm:GmmScorer",
    "dnn": "dnn:DnnScorer",
    "ensemble": "ensemble:Ensemble",
    "discrete": "discrete:DiscreteScorer",
    "dbn": "dbn.scorer:DbnScorer",
    "dbn-tying": "dbn.tying:DbnTying",
}


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """`subsampling` is the number of 10 ms feature frames to each row of scores."""

    features: FeatureConfig
    units: Units
    scorer: Scorer
    subsampling: int = 1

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
            part_settings, part_arrays = part.to_stored()
            settings[name] = {"kind": part.kind, "settings": part_settings}
            arrays |= nest(name, part_arrays)
        return pack(FORMAT, VERSION, settings, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, arrays = unpack(data, FORMAT, VERSION, source)
        units = Units(
            tuple(settings["phones"]),
            tuple(map(Topology.from_settings, settings["topologies"])),
            _load_part("tying", settings, arrays, source),
            settings["transition_scale"],
            arrays.get("transition_counts"),
        )
        scorer = _load_part("scorer", settings, arrays, source)
        return cls(FeatureConfig(**settings["features"]), units, scorer, settings["subsampling"])


def _load_part(name: str, settings: Settings, arrays: Arrays, source: str | Path) -> Any:
    kind = settings[name]["kind"]
    if kind not in PARTS:
        raise InputError(f"has a {name} of the unknown kind {kind!r}; upgrade wfst-asr", source)
    module, class_name = PARTS[kind].split(":")
    part = getattr(importlib.import_module(f"wfst_asr.acoustic.{module}"), class_name)
    return part.from_stored(settings[name]["settings"], unnest(name, arrays))
