"""The DBN scorer: every table and density of a model whose units are compiled templates."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.dbn.compile import Network, compile_template
from wfst_asr.acoustic.dbn.draw import to_dot
from wfst_asr.acoustic.dbn.read import parse_template
from wfst_asr.acoustic.dbn.stream import Reader, Stream
from wfst_asr.acoustic.dbn.table import Table
from wfst_asr.acoustic.dbn.template import Template, Variable
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scorer import Occupancy, Scorer, Statistics
from wfst_asr.acoustic.topology import Topology
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import Arrays, Settings, nest, unnest
from wfst_asr.io.checks import check_array, check_indices, check_range, check_texts
from wfst_asr.io.errors import require

_STREAM_ARRAYS = ("density", "value", "state", "twin")


class Hidden(NamedTuple):
    """A hidden variable's tables, one after another, and which of them each unit uses."""

    bank: Table
    owner: np.ndarray


@dataclass(frozen=True, eq=False)
class DbnScorer(Scorer):
    """Phone p follows `networks[network_of[p]]`. `hidden` and `streams` are keyed by `key`."""

    kind: ClassVar[str] = "dbn"
    context, has_counts = (0, 0), True
    features: FeatureConfig
    networks: tuple[Network, ...]
    network_of: np.ndarray
    hidden: Mapping[str, Hidden]
    streams: Mapping[str, Stream]

    @property
    def num_emissions(self) -> int:
        return len(next(iter(self.streams.values())).density)

    @property
    def num_parameters(self) -> int:
        tables = sum(hidden.bank.num_parameters for hidden in self.hidden.values())
        return tables + sum(stream.num_parameters for stream in self.streams.values())

    @property
    def size(self) -> int:
        """The Gaussians, counted in the unit of `split`."""
        banks = [bank for _, bank in self._banks() if isinstance(bank, Mixtures)]
        return round(sum(len(b.weights) * (2 * b.dim + 1) for b in banks) / self._gaussian_size)

    @property
    def _gaussian_size(self) -> float:
        return 2 * (self.features.dim - self.features.voicing) + 1

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        width = self.num_emissions if emissions is None else len(emissions)
        scores = np.zeros((len(features), width), np.float32)
        for stream in self.streams.values():
            stream.add_scores(scores, features, emissions)
        return scores

    def units(self, like: Units, summed: bool = False) -> Units:
        """`like`, with the topologies that this scorer's tables give."""
        return replace(like, topologies=self.topologies(summed))

    def topologies(self, summed: bool = False) -> tuple[Topology, ...]:
        """Hidden variables are summed out for training, and maximised out for the search."""
        compiled = [
            iter(network.topologies(self._parameters(index), summed))
            for index, network in enumerate(self.networks)
        ]
        return tuple(next(compiled[index]) for index in self.network_of)

    @property
    def hidden_variables(self) -> tuple[str, ...]:
        chunks = (variable for network in self.networks for variable in network.template.chunk)
        return tuple(dict.fromkeys(variable.label for variable in chunks if not variable.observe))

    def hidden_values(self, phone: int) -> list[dict[str, int]]:
        index = self.network_of[phone]
        row = np.count_nonzero(self.network_of[:phone] == index)
        return self.networks[index].hidden_values(self._parameters(index)[row])

    def new_statistics(self) -> Statistics:
        stats: Statistics = {}
        for name, bank in self._banks():
            stats |= nest(name, bank.new_statistics())
        return stats

    def accumulate(self, stats: Statistics, features: np.ndarray, occupancy: Occupancy) -> None:
        """The observations' statistics. The tables' come from `accumulate_transitions`."""
        for name, stream in self.streams.items():
            stream.accumulate(unnest(name, stats), features, occupancy)

    def accumulate_transitions(self, stats: Statistics, units: Units, counts: np.ndarray) -> None:
        """Share `counts`, laid out like `Units.counts`, among the entries of the tables."""
        flat = units.transitions
        arcs = np.split(counts[: len(flat.cost)], flat.first_arc[1:-1])
        exits = np.split(counts[len(flat.cost) :], flat.first_state[1:-1])
        for index, network in enumerate(self.networks):
            phones = np.flatnonzero(self.network_of == index)
            own = np.array([np.concatenate([arcs[phone], exits[phone]]) for phone in phones])
            used = network.expected_counts(self._parameters(index), own)
            for variable in network.tables:
                name = key(index, variable)
                by_owner = stats[f"{name}.count"].reshape(-1, variable.table.size)
                np.add.at(by_owner, self.hidden[name].owner, used[:, network.spans[variable.label]])

    def reestimate(self, stats: Statistics) -> Self:
        """The tables change too, so the model's units need `units` afterwards."""
        return self._with({n: bank.reestimate(unnest(n, stats)) for n, bank in self._banks()})

    def split(self, total: int) -> Self:
        """Grow towards as many parameters as `total` Gaussians over all the features have."""
        budget = total * self._gaussian_size
        banks = {name: bank for name, bank in self._banks() if isinstance(bank, Mixtures)}
        caps = {name: self.streams[name].read.variable.max_gaussians or np.inf for name in banks}
        widths = {name: len(bank) * (2 * bank.dim + 1) for name, bank in banks.items()}
        grown = {}
        # Every density gets as many components on average, and what a cap saves goes to the rest.
        for name in sorted(banks, key=caps.__getitem__):
            each = min(budget / sum(widths.values()), caps[name])
            budget -= each * widths.pop(name)
            grown[name] = banks[name].split(round(each * len(banks[name])))
        return self._with(grown)

    def nudged(self) -> Self:
        rng = np.random.default_rng(0)
        return replace(self, streams={name: s.nudged(rng) for name, s in self.streams.items()})

    def structure(self) -> dict[str, list]:
        texts = [network.template.text.split() for network in self.networks]
        return {"DBN templates": [texts[index] for index in self.network_of]}

    def check(self, features: FeatureConfig, phones: int) -> None:
        require(self.features == features, "its templates are for other features")
        check_texts([network.template.name for network in self.networks], "templates' names")
        check_indices(self.network_of, "templates", len(self.networks), phones)
        for table, _ in self.hidden.values():
            table.check(len(table), None)
        for stream in self.streams.values():
            for column in (stream.density, stream.value):
                check_array(column, "densities", "i", self.num_emissions)
            check_range(stream.density, "densities", -1, len(stream.bank) - stream.width + 1)
            width = stream.read.variable.values or len(stream.read.columns)
            stream.bank.check(len(stream.bank), width)
        super().check(features, phones)

    def describe(self) -> dict[str, str]:
        templates = ", ".join(network.template.name for network in self.networks)
        return {"templates": templates, "parameters": f"{self.num_parameters:,}"}

    def draw(self, phone: int, topology: Topology) -> str:
        return to_dot(self.networks[self.network_of[phone]], topology)

    def to_stored(self) -> tuple[Settings, Arrays]:
        arrays = {"network_of": self.network_of}
        for name, bank in self._banks():
            arrays |= nest(f"{name}.bank", bank.to_arrays())
        for name, hidden in self.hidden.items():
            arrays[f"{name}.owner"] = hidden.owner
        for name, stream in self.streams.items():
            arrays |= nest(name, {field: getattr(stream, field) for field in _STREAM_ARRAYS})
        templates = [[n.template.text, n.template.name] for n in self.networks]
        return {"features": asdict(self.features), "templates": templates}, arrays

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        features = FeatureConfig(**settings["features"])
        networks = tuple(compile_template(parse_template(*t)) for t in settings["templates"])
        hidden, streams = {}, {}
        for index, network in enumerate(networks):
            for variable in (*network.tables, *network.template.observed):
                own = unnest(name := key(index, variable), arrays)
                stored = unnest("bank", own)
                if not variable.observe:
                    hidden[name] = Hidden(Table.from_arrays(stored), own["owner"])
                    continue
                bank = (Table if variable.values else Mixtures).from_arrays(stored)
                read, switches = readers(network.template, variable, features)
                streams[name] = Stream(read, switches, bank, *(own[a] for a in _STREAM_ARRAYS))
        return cls(features, networks, arrays["network_of"], hidden, streams)

    def _banks(self) -> Iterator[tuple[str, Mixtures | Table]]:
        yield from ((name, hidden.bank) for name, hidden in self.hidden.items())
        yield from ((name, stream.bank) for name, stream in self.streams.items())

    def _with(self, banks: Mapping) -> Self:
        hidden = {n: h._replace(bank=banks.get(n, h.bank)) for n, h in self.hidden.items()}
        streams = {n: replace(s, bank=banks.get(n, s.bank)) for n, s in self.streams.items()}
        return replace(self, hidden=hidden, streams=streams)

    def _parameters(self, index: int) -> np.ndarray:
        """A row of parameters for each unit that follows a network."""
        columns = []
        for variable in self.networks[index].tables:
            bank, owner = self.hidden[key(index, variable)]
            columns.append(bank.probabilities.reshape(-1, variable.table.size)[owner])
        return np.hstack(columns)


def key(network: int, variable: Variable) -> str:
    return f"{network}.{variable.label}"


def readers(
    template: Template, variable: Variable, features: FeatureConfig
) -> tuple[Reader, tuple[Reader, ...]]:
    """The reader of an observed variable, and those of its parents that are switches."""
    streams = features.streams
    by_node = {
        v.node: Reader(v, template.columns(v, streams), template.when_column(v, streams))
        for v in template.observed
    }
    switches = [node for node in variable.parent_nodes if node in template.switches]
    return by_node[variable.node], tuple(by_node[node] for node in switches)
