"""Merging models by their states' counts (Xie and Gao's relative reliability measure).

A state's parameters and its count together are the statistics that it was estimated from. To
weigh each model's state by its share of the counts is therefore to add those statistics up and
estimate once more. Other weightings rescale each state's statistics first.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from wfst_asr.acoustic.dbn.scorer import DbnScorer
from wfst_asr.acoustic.dbn.table import Table
from wfst_asr.acoustic.discrete import DiscreteScorer
from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.units import Units
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples

Weighting = Callable[[np.ndarray], np.ndarray]
"""From the counts that each model (row) has for each state (column), those it shall have."""


def merge(
    models: Sequence[AcousticModel], equal_weights: bool = False, names: Sequence[str] = ()
) -> AcousticModel:
    """One model from several of the same structure. `names` are for messages."""
    return _combine(models, _equal_shares if equal_weights else np.copy, names)


def smooth(
    model: AcousticModel, prior: AcousticModel, frames: float, names: Sequence[str] = ()
) -> AcousticModel:
    """Merge a sparsely trained model with a robust one, whose states count `frames` at most."""
    require(frames > 0, "the prior's weight in frames must be above 0")

    def weighting(counts: np.ndarray) -> np.ndarray:
        return _keeping_totals(np.minimum(counts, [[frames], [np.inf]]), counts)

    return _combine([prior, model], weighting, names[::-1])


def _equal_shares(counts: np.ndarray) -> np.ndarray:
    """A model that never saw a state has no estimate of it, and so no share."""
    return _keeping_totals(counts > 0, counts)


def _keeping_totals(shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each state keeps its total count, or the scorers would floor it as if it were sparse."""
    return shares * counts.sum(axis=0) / np.maximum(shares.sum(axis=0), 1e-300)


def _combine(
    models: Sequence[AcousticModel], weighting: Weighting, names: Sequence[str]
) -> AcousticModel:
    require(len(models) >= 2, "merging needs at least two models")
    first, names = models[0], names or [f"model {i + 1}" for i in range(len(models))]
    for model, name in zip(models, names, strict=True):
        if model.scorer.kind not in _SCORERS:
            raise InputError(f"{model.scorer.kind} models have no counts to merge", name)
        if problem := next(_differences(first, model), None):
            raise InputError(
                f"{names[0]} and {name} do not fit together: {problem}. Models that "
                "`wfst-asr adapt --prior-frames 0` made from one starting model always do."
            )
    scorer = _SCORERS[first.scorer.kind]([model.scorer for model in models], weighting)
    units = _merge_units([model.units for model in models], weighting)
    if isinstance(scorer, DbnScorer):
        units = scorer.units(units)
    return replace(first, units=units, scorer=scorer)


def _differences(first: AcousticModel, second: AcousticModel) -> Iterator[str]:
    """How the models differ, other than in what they have learnt, the most basic way first."""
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


def _factors(state_counts: Sequence[np.ndarray], weighting: Weighting) -> np.ndarray:
    """What to multiply the statistics of each state of each model by."""
    counts = np.array(state_counts, np.float64)
    return np.divide(weighting(counts), counts, out=np.zeros(counts.shape), where=counts > 0)


def _weighted_sum(arrays: Sequence[np.ndarray], factors: np.ndarray) -> np.ndarray:
    """Sum over the models, with one factor for each row of each model's array."""
    return np.einsum("mr,mr...->r...", factors, np.array(arrays))


def _merge_units(units: Sequence[Units], weighting: Weighting) -> Units:
    counts = [u.counts for u in units if u.counts is not None]
    if not counts:
        return units[0]
    flat = units[0].transitions
    counts = [np.zeros(len(counts[0])) if u.counts is None else u.counts for u in units]
    state = np.concatenate([flat.first_state[flat.phone] + flat.source, np.arange(len(flat.final))])
    factors = _factors([np.bincount(state, own) for own in counts], weighting)
    return units[0].reestimate(_weighted_sum(counts, factors[:, state]))


def _merge_mixtures(banks: Sequence[Mixtures], weighting: Weighting) -> Mixtures:
    first = banks[0]
    factors = _factors([bank.state_counts for bank in banks], weighting)
    # The global variance is set once, at the flat start, so it marks a common ancestor.
    if not all(
        np.array_equal(bank.offsets, first.offsets)
        and np.allclose(bank.global_variance, first.global_variance, rtol=1e-6, atol=0)
        for bank in banks
    ):
        return _pool_components(banks, factors)
    # Adding second moments, not variances, is what accounts for the gap between the means.
    stats = [bank.statistics() for bank in banks]
    by_component = factors[:, first.owner]
    return first.reestimate(
        {k: _weighted_sum([s[k] for s in stats], by_component) for k in stats[0]}
    )


def _pool_components(banks: Sequence[Mixtures], factors: np.ndarray) -> Mixtures:
    """Components that grew apart do not correspond, so each state keeps those of every model."""
    counts = np.concatenate([b.counts * f[b.owner] for b, f in zip(banks, factors, strict=True)])
    owner, weights, means, variances = (
        np.concatenate([getattr(bank, name) for bank in banks])
        for name in ("owner", "weights", "means", "variances")
    )
    totals = np.bincount(owner, counts)[owner]
    weights = np.divide(counts, totals, out=weights / len(banks), where=totals > 0)
    order = np.argsort(owner, kind="stable")
    return Mixtures(
        np.sum([bank.offsets for bank in banks], axis=0),
        weights[order],
        means[order],
        variances[order],
        counts[order],
        np.mean([bank.global_variance for bank in banks], axis=0),
    )


def _merge_tables(tables: Sequence[Table], weighting: Weighting) -> Table:
    factors = _factors([table.counts.sum(axis=1) for table in tables], weighting)
    return tables[0].reestimate({"count": _weighted_sum([t.counts for t in tables], factors)})


def _merge_discrete(scorers: Sequence[DiscreteScorer], weighting: Weighting) -> DiscreteScorer:
    factors = _factors([scorer.counts[:, 0].sum(axis=1) for scorer in scorers], weighting)
    return scorers[0].reestimate({"counts": _weighted_sum([s.counts for s in scorers], factors)})


def _merge_gmm(scorers: Sequence[GmmScorer], weighting: Weighting) -> GmmScorer:
    mixtures = _merge_mixtures([scorer.mixtures for scorer in scorers], weighting)
    banks = [scorer.canonical for scorer in scorers if scorer.canonical is not None]
    canonical = _merge_mixtures(banks, weighting) if len(banks) == len(scorers) else None
    return GmmScorer(mixtures, scorers[0].projection, canonical)


def _merge_dbn(scorers: Sequence[DbnScorer], weighting: Weighting) -> DbnScorer:
    def merged(banks: list) -> Any:
        return (_merge_tables if isinstance(banks[0], Table) else _merge_mixtures)(banks, weighting)

    hidden = {
        name: own._replace(bank=merged([scorer.hidden[name].bank for scorer in scorers]))
        for name, own in scorers[0].hidden.items()
    }
    streams = {
        name: replace(own, bank=merged([scorer.streams[name].bank for scorer in scorers]))
        for name, own in scorers[0].streams.items()
    }
    return replace(scorers[0], hidden=hidden, streams=streams)


_SCORERS: dict[str, Callable] = {"discrete": _merge_discrete, "gmm": _merge_gmm, "dbn": _merge_dbn}
