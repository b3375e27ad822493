"""Background densities, which let units with different templates compete fairly.

A unit that ignored the pitch would otherwise be judged on less data than its rivals.
"""

from collections.abc import Iterator, Mapping, Sequence

from wfst_asr.acoustic.dbn.read import parse_template
from wfst_asr.acoustic.dbn.template import Template
from wfst_asr.features.config import FeatureConfig

Seen = Mapping[tuple[int, tuple[float, ...], str], float]
"""The weight of each observed column, by its number, its thresholds and its `when`."""


def with_backgrounds(templates: Sequence[Template], features: FeatureConfig) -> list[Template]:
    """Each template, with one shared distribution for whatever only the others observe."""
    seen = [_seen(template, features) for template in templates]
    everything = {column: weight for own in seen for column, weight in own.items()}
    completed = []
    for template, own in zip(templates, seen, strict=True):
        missing = {column: everything[column] for column in sorted(everything.keys() - own.keys())}
        text = template.text + "".join(
            f"\n[chunk._background{index}]\nper = 'model'\n{entry}\n"
            for index, entry in enumerate(_entries(missing, features))
        )
        completed.append(parse_template(text, template.source))
    return completed


def _seen(template: Template, features: FeatureConfig) -> Seen:
    return {
        (column, variable.thresholds, variable.when or ""): variable.weight
        for variable in template.observed
        for column in template.columns(variable, features.streams).tolist()
    }


def _entries(missing: Seen, features: FeatureConfig) -> Iterator[str]:
    names = [
        f"{name}[{offset}:{offset + 1}]"
        for name, span in features.streams.items()
        for offset in range(span.stop - span.start)
    ]
    continuous: dict[tuple[float, str], list[str]] = {}
    for (column, cuts, when), weight in missing.items():
        if cuts:
            values = f"values = {len(cuts) + 1}\nthresholds = {list(cuts)}"
            yield f"observe = '{names[column]}'\nweight = {weight}\n{values}"
        else:
            continuous.setdefault((weight, when), []).append(names[column])
    for (weight, when), columns in continuous.items():
        yield f"observe = {columns}\nweight = {weight}" + f"\nwhen = '{when}'" * bool(when)
