"""Whether two acoustic models have one structure, and if not, where they differ."""

from collections.abc import Iterator
from dataclasses import asdict

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.units import Units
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
    for name, own in first.scorer.structure().items():
        if own != second.scorer.structure()[name]:
            yield f"the {name} differ"
    if shapes := _other_topologies(first.units, second.units):
        yield f"the topologies differ (those of {examples(shapes)})"
    if first.units.fingerprint != second.units.fingerprint:
        sizes = f"{first.scorer.num_emissions} and {second.scorer.num_emissions} states"
        yield f"the trees differ ({sizes}, tied by different questions)"


def _other_topologies(first: Units, second: Units) -> list[str]:
    pairs = zip(first.phones, first.topologies, second.topologies, strict=True)
    return [p for p, a, b in pairs if [arc[:3] for arc in a.arcs] != [arc[:3] for arc in b.arcs]]
