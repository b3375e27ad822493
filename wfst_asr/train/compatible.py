"""Whether two acoustic models have one structure, and if not, where they differ."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from wfst_asr.acoustic.dbn.scorer import DbnScorer
from wfst_asr.acoustic.discrete import DiscreteScorer
from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.acoustic.units import Units
from wfst_asr.io.archive import Arrays
from wfst_asr.io.problems import examples


def difference(first: AcousticModel, second: AcousticModel) -> str | None:
    """The most basic way in which the models differ, other than in what they have learnt."""
    return next(_differences(first, second), None)


def _differences(first: AcousticModel, second: AcousticModel) -> Iterator[str]:
    if first.scorer.kind != second.scorer.kind:
        yield f"the types differ ({first.scorer.kind} and {second.scorer.kind})"
    for name, value in asdict(first.features).items():
        other = getattr(second.features, name)
        if value != other and {value, other} != {"speaker", "utterance"}:  # near enough
            yield f"the features differ ({name} is {value} and {other})"
    if only := sorted(set(first.units.phones) ^ set(second.units.phones)):
        yield f"the phones differ (only one has {examples(only)})"
    if first.units.phones != second.units.phones:
        yield "the phones are in a different order"
    if _templates(first.scorer) != _templates(second.scorer):
        yield "the DBN templates differ"
    if shapes := _other_topologies(first.units, second.units):
        yield f"the topologies differ (those of {examples(shapes)})"
    if first.units.fingerprint != second.units.fingerprint:
        sizes = f"{first.scorer.num_emissions} and {second.scorer.num_emissions} states"
        yield f"the trees differ ({sizes}, tied by different questions)"
    if not _equal(_front_end(first.scorer), _front_end(second.scorer)):
        discrete = isinstance(first.scorer, DiscreteScorer)
        yield f"the {'codebooks' if discrete else 'feature transforms (LDA, MLLT)'} differ"


def _templates(scorer: Scorer) -> list[str]:
    """The template of each phone, spacing aside."""
    if not isinstance(scorer, DbnScorer):
        return []
    texts = [" ".join(network.template.text.split()) for network in scorer.networks]
    return [texts[index] for index in scorer.network_of]


def _other_topologies(first: Units, second: Units) -> list[str]:
    pairs = zip(first.phones, first.topologies, second.topologies, strict=True)
    return [p for p, a, b in pairs if [arc[:3] for arc in a.arcs] != [arc[:3] for arc in b.arcs]]


def _front_end(scorer: Scorer) -> Arrays:
    """What the scorer does to the features before its states see them."""
    if isinstance(scorer, DiscreteScorer):
        return {name: a for name, a in scorer.to_stored()[1].items() if name != "counts"}
    if isinstance(scorer, GmmScorer) and scorer.projection is not None:
        return scorer.projection.to_arrays()
    return {}


def _equal(first: Arrays, second: Arrays) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)
