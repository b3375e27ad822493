"""A model in a few rows of text, and as a drawing."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.io.dot import digraph, quote
from wfst_asr.io.errors import require
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model

Rows = dict[str, str]
Findings = tuple[Rows, Callable[[], str] | None]
"""Rows to print, and what makes the drawing if one is wanted and there is one."""

_CONTEXTS = {(False, False): "none", (True, False): "left", (False, True): "right"}


def describe_model(model: Model) -> Rows:
    acoustic, units, neural = model.acoustic, model.acoustic.units, model.neural_lm
    shapes = Counter(len(topology.final) - 1 for topology in units.topologies)
    return {
        "type": acoustic.scorer.kind,
        "features": f"{acoustic.features.dim} dimensions; {in_a_row(asdict(acoustic.features))}",
        "scored every": f"{1000 * acoustic.subsampling // FRAMES_PER_SECOND} ms",
        "phones": f"{len(units.phones)}: {examples(units.phones, 8)}",
        "topologies": ", ".join(f"{count} of {size} states" for size, count in shapes.items()),
        "context": _CONTEXTS.get(units.tying.context, "left and right"),
        "emissions": f"{acoustic.scorer.num_emissions:,}",
        **acoustic.scorer.describe(),
        "fingerprint": units.fingerprint,
        "place in the word": "matters" if units.uses_places else "does not matter",
        "language": model.language.name or "not recorded",
        "tones": " ".join(model.language.tones.names) or "none",
        "lexicon": f"{len(model.lexicon):,} words",
        "first-pass LM": describe_ngrams(model.lm),
        "rescoring LM": describe_ngrams(model.rescoring_lm) if model.rescoring_lm else "none",
        "neural LM": f"{neural.num_parameters:,} parameters" if neural else "none",
        "tone model": "yes" if "tone" in model.parts else "none",
        "other rescorers": ", ".join(model.rescorer_parts) or "none",
        **{name: in_a_row(values) for name, values in asdict(model.settings).items()},
        **model.history.describe(),
        "size": ", ".join(f"{name} {len(data) / 1e6:.1f} MB" for name, data in model.parts.items()),
    }


def draw_unit(model: AcousticModel, phone: str | None) -> str:
    """One phone's topology with its trained probabilities: by default, the first after silence."""
    units, scorer = model.units, model.scorer
    phone = phone or units.phones[1]
    require(phone in units.phone_ids, f"the model has no phone {phone}")
    index = units.phone_ids[phone]
    topology = units.topologies[index]
    if drawing := scorer.draw(index, topology):
        return drawing
    lines = [f"label={quote(phone)};"]
    for state, cost in enumerate(topology.final):
        ends = [f"end {math.exp(-cost):.2f}"] if math.isfinite(cost) else []
        lines.append(f"{state} [label={quote(str(state), *ends)}, peripheries={1 + len(ends)}];")
    for source, target, slot, cost in topology.arcs:
        label = quote(f"slot {slot}", f"{math.exp(-cost):.2f}")
        lines.append(f"{source} -> {target} [label={label}];")
    return digraph(lines)


def describe_ngrams(lm: NgramModel) -> str:
    return ", ".join(f"{count:,} {order}-grams" for order, count in enumerate(lm.counts, 1))


def in_a_row(values: Any) -> str:
    if isinstance(values, tuple):
        return f"({in_a_row(dict(values))})"
    if not isinstance(values, dict):
        return f"{values:g}" if isinstance(values, float) else str(values)
    return ", ".join(
        in_a_row(value) if isinstance(value, dict) else f"{name}={in_a_row(value)}"
        for name, value in values.items()
        if value != ()
    )
