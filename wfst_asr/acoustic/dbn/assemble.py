"""An untrained model, from a template for each phone and a tree."""

import math
from collections.abc import Sequence

import numpy as np

from wfst_asr.acoustic.dbn.background import with_backgrounds
from wfst_asr.acoustic.dbn.compile import Network, compile_template
from wfst_asr.acoustic.dbn.entry import TREE_STATES
from wfst_asr.acoustic.dbn.scorer import DbnScorer, Hidden, key, readers
from wfst_asr.acoustic.dbn.stream import Stream
from wfst_asr.acoustic.dbn.table import Table
from wfst_asr.acoustic.dbn.template import Template, Variable
from wfst_asr.acoustic.dbn.tying import DbnTying, variants
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.errors import require
from wfst_asr.lexicon.tones import MANDARIN, ToneSet

MAX_DENSITIES = 200_000


def assemble(
    features: FeatureConfig,
    phones: Sequence[str],
    templates: Sequence[Template],
    moments: tuple[np.ndarray, np.ndarray],
    tree: Tree | None = None,
) -> AcousticModel:
    """`templates` go with `phones`. Gaussians start at `moments`, the mean and variance of a frame.

    Without a tree, the units ignore their context.
    """
    tree = tree or Tree.context_free([TREE_STATES] * len(phones))
    require(
        tree.roots.shape[1] >= TREE_STATES and (tree.roots[:, :TREE_STATES] != Tree.ABSENT).all(),
        f"a DBN takes its tying from a tree with {TREE_STATES} states for every phone",
    )
    distinct = list(dict.fromkeys(templates))
    networks = tuple(map(compile_template, with_backgrounds(distinct, features)))
    network_of = np.array([distinct.index(template) for template in templates])
    keys, phone, leaves = variants(tree)

    table = np.full((len(keys), max(len(network.slots) for network in networks)), -1, np.int32)
    hidden: dict[str, Hidden] = {}
    layouts = []
    for index, network in enumerate(networks):
        names = [name for name, own in zip(phones, network_of == index, strict=True) if own]
        hidden |= {key(index, v): _hidden(v, names) for v in network.tables}
        own = network_of[phone] == index
        layout = _Layout(network, phones, phone[own], leaves[own], first=int(table.max()) + 1)
        table[own, : len(network.slots)] = layout.emissions
        layouts.append(layout)
    streams = {
        key(index, variable): layout.stream(variable, features, moments, int(table.max()) + 1)
        for index, layout in enumerate(layouts)
        for variable in layout.network.template.observed
    }
    scorer = DbnScorer(features, networks, network_of, hidden, streams).nudged()
    units = Units(tuple(phones), scorer.topologies(), DbnTying(tree, keys, table))
    return AcousticModel(features, units, scorer)


def _owners(per: str, phones: Sequence[str]) -> np.ndarray:
    """Units with the same number share a distribution. Those with no tone share with no other."""
    split_tone = (ToneSet.of(phones) or MANDARIN).split  # A few finals are too few to tell by.
    groups = {
        "unit": list(phones),
        "tone": [f"tone {tone}" if (tone := split_tone(name)[1]) else name for name in phones],
        "model": [""] * len(phones),
    }
    return np.unique(groups[per], return_inverse=True)[1]


def _hidden(variable: Variable, phones: Sequence[str]) -> Hidden:
    owner = _owners(variable.per if variable.learned else "model", phones)
    rows = np.tile(variable.table.reshape(-1, variable.values), (owner.max() + 1, 1))
    return Hidden(Table.starting_at(rows, variable.learned), owner)


class _Layout:
    """Numbers the densities and the emissions of one network, over its phones' variants.

    A block is the densities of one owner and one value of the hidden parents: there is one for
    each value of the switches. Slots whose factors all agree share an emission id.
    """

    def __init__(
        self,
        network: Network,
        names: Sequence[str],
        phones: np.ndarray,
        leaves: np.ndarray,
        first: int,
    ):
        self.network, self.first = network, first
        self.blocks: list[np.ndarray] = []  # by observed variable: rows of owner and parents
        columns = []
        for index, variable in enumerate(network.template.observed):
            factors = [slot[index] for slot in network.slots]
            cells = [_cell(variable, factor.parents) for factor in factors]
            if variable.per == "context":
                owners = leaves[:, _states(variable)[cells]]
            else:
                owners = _owners(variable.per, names)[phones, None]
            size = len(_states(variable))
            blocks, block = np.unique((owners * size + cells).ravel(), return_inverse=True)
            self.blocks.append(np.stack(np.divmod(blocks, size), axis=1))
            columns += [block, np.tile([factor.value for factor in factors], len(phones))]
        self.factors, ids = np.unique(np.stack(columns, axis=1), axis=0, return_inverse=True)
        self.emissions = first + ids.reshape(len(phones), -1)

    def stream(
        self,
        variable: Variable,
        features: FeatureConfig,
        moments: tuple[np.ndarray, np.ndarray],
        num_emissions: int,
    ) -> Stream:
        template = self.network.template
        index = template.observed.index(variable)
        read, switches = readers(template, variable, features)
        width = math.prod(switch.variable.values for switch in switches)
        owner, cell = self.blocks[index].T
        if (count := width * len(cell)) > MAX_DENSITIES:
            problem = f"needs {count:,} densities; the limit is {MAX_DENSITIES:,}"
            raise template.error(variable, problem)

        bank: Mixtures | Table
        if variable.values:
            cells = (cell[:, None] + _switch_offsets(template, variable)).ravel()
            rows = variable.table.reshape(-1, variable.values)[cells]
            bank = Table.starting_at(rows, variable.learned)
        else:
            bank = Mixtures.flat(count, *(moment[read.columns] for moment in moments))
        density, value = np.full((2, num_emissions), -1, np.int32)
        own = slice(self.first, self.first + len(self.factors))
        density[own] = width * self.factors[:, 2 * index]
        value[own] = self.factors[:, 2 * index + 1]
        state = _states(variable)[cell]
        twin = _rank_within(owner * (TREE_STATES + 1) + state)
        return Stream(read, switches, bank, density, value, state.repeat(width), twin.repeat(width))


def _cell(variable: Variable, parents: tuple[int, ...]) -> int:
    return int(np.ravel_multi_index(parents, variable.table.shape[:-1])) if parents else 0


def _states(variable: Variable) -> np.ndarray:
    """The HMM state, or -1, for each cell of the parents."""
    if variable.tree_state is None:
        return np.full(math.prod(variable.table.shape[:-1]), -1)
    return variable.tree_state.ravel()


def _switch_offsets(template: Template, variable: Variable) -> np.ndarray:
    """The cells at which every parent but the switches is 0."""
    cells = np.arange(len(_states(variable))).reshape(variable.table.shape[:-1])
    at = tuple(slice(None) if node in template.switches else 0 for node in variable.parent_nodes)
    return np.ravel(cells[at])


def _rank_within(groups: np.ndarray) -> np.ndarray:
    """How many earlier entries have the same group."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks
