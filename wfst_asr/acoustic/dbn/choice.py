"""Which template each unit gets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

from wfst_asr.acoustic.dbn.compile import compile_template
from wfst_asr.acoustic.dbn.read import read_template
from wfst_asr.acoustic.dbn.template import Template
from wfst_asr.acoustic.units import word_unit
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.errors import require


@dataclass(frozen=True)
class TemplateChoice:
    """Pairs of a shell pattern and a template. A phone or word gets the last that matches it."""

    rules: tuple[tuple[str, Template], ...]

    @classmethod
    def read(cls, options: Iterable[str]) -> Self:
        """Each option is TEMPLATE or PHONES=TEMPLATE. Faulty templates are refused here."""
        rules = []
        for option in options:
            pattern, _, name = (
                ("", "", option) if Path(option).is_file() else option.rpartition("=")
            )
            rules.append((pattern or "*", compile_template(read_template(name)).template))
        require(rules, "a DBN needs a template, such as --template hmm")
        # A template for all units is the default, wherever it stands.
        return cls(tuple(sorted(rules, key=lambda rule: rule[0] != "*")))

    @property
    def key(self) -> list[tuple[str, str]]:
        return [(pattern, template.text) for pattern, template in self.rules]

    @property
    def use_context(self) -> bool:
        return any(v.per == "context" for _, template in self.rules for v in template.observed)

    def for_phones(self, phones: Sequence[str]) -> list[Template]:
        chosen: dict[str, Template] = {}
        for pattern, template in self.rules:
            either = (pattern, word_unit(pattern))
            matching = [phone for phone in phones if any(fnmatchcase(phone, p) for p in either)]
            require(matching, f"no phone matches {pattern}, the units of {template.source}")
            chosen |= dict.fromkeys(matching, template)
        missing = [phone for phone in phones if phone not in chosen]
        require(
            not missing,
            f"{len(missing)} phones have no template ({' '.join(missing[:5])}); "
            "add one without a pattern",
        )
        return [chosen[phone] for phone in phones]

    def features(self, config: FeatureConfig) -> FeatureConfig:
        """`config`, with the pitch and voicing that are observed. Missing streams are refused."""
        streams = {name for _, template in self.rules for name in template.stream_names}
        pitch = config.pitch or bool(streams & {"pitch", "periodicity", "voicing"})
        config = replace(config, pitch=pitch, voicing="voicing" in streams)
        for _, template in self.rules:
            for variable in template.observed:
                template.columns(variable, config.streams)
                template.when_column(variable, config.streams)
        for name, _ in config.user_streams:
            require(name in streams, f"no template observes the stream {name}")
        return config
