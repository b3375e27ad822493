"""A few more unigrams in an LM's finished graph, which is far quicker than building it again.

Backing off from any history ends at a *root*: G's empty history, after some phone. The arcs into
each root are led to a new state, from which the new words start and an epsilon goes on to the root.
"""

from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.units import SILENCE_COST, Units
from wfst_asr.graph.flat import TARGET_HAS_EPSILONS, Graph
from wfst_asr.graph.l import pronunciation_costs
from wfst_asr.graph.slots.composition import Composition, by_source
from wfst_asr.graph.slots.spell import Arcs, spelled
from wfst_asr.lexicon.lexicon import Lexicon


def with_words(graph: Graph, units: Units, added: Lexicon, cost: float) -> Graph | None:
    """None if a phone depends on what follows it, or if no root can follow one of the words."""
    use_left, use_right = units.tying.context
    if use_right or units.uses_places:
        return None
    roots, left, may_pause, initials = _roots(graph)
    # Minimising has merged the roots of phones after which every word starts alike.
    pairs = np.meshgrid(np.arange(len(units.phones)), initials, indexing="ij")
    before, after = (column.ravel() for column in pairs)
    starts = units.emissions(before, after, 0 * after, 0 * after).reshape(len(units.phones), -1)
    plain = {starts[left[i]].tobytes(): roots[i] for i in np.flatnonzero(~may_pause)}
    finals = {0, *(units.phone_ids[v.phones[-1]] for own in added.entries.values() for v in own)}
    exits = {phone * use_left: plain.get(starts[phone].tobytes()) for phone in finals}
    if None in exits.values():
        return None

    words = list(dict.fromkeys([*graph.words, *added.entries]))
    new, count = np.array([words.index(word) for word in added.entries]), len(roots)
    entry, end = np.arange(count), 2 * count  # State `count + i` stands for root i.
    # Where a pause may still come, the choice against it has not been paid for.
    costs = np.repeat(cost + SILENCE_COST * may_pause, len(new))
    said = Arcs.of(np.repeat(entry, len(new)), end, 0, np.tile(new, count), costs)
    arcs = Arcs.joined([said, Arcs.of(entry, count + entry, 0, 0, 0)])
    arcs, states = spelled(units, arcs, lambda word: added.entries[words[word]], end + 1)

    base = Composition.empty(units)
    seeds = entry * base.contexts + left * use_left * base.end_label
    ends = [end * base.contexts + phone * base.end_label for phone in sorted(exits)]
    known = np.append(seeds + count * base.contexts, ends)
    targets = np.append(roots, np.array([exits[phone] for phone in sorted(exits)]))
    base = Composition(units, graph.network, graph.labels, known, targets)
    composed = base.extended(*by_source(arcs, 0, states), seeds)

    network, entries = composed.network, composed.state_of(seeds)
    diverted = np.full(len(network.final), -1, np.int32)
    diverted[roots] = entries
    target = diverted[network.arcs["target"]]
    target[network.first[2 * entries + 1]] = -1
    into = np.flatnonzero(target >= 0)
    network.arcs["target"][into] = target[into]
    network.arcs["info"][into] |= TARGET_HAS_EPSILONS
    own = pronunciation_costs(list(added.entries), added.entries.__getitem__)
    grown = replace(graph, network=composed.frozen().network, labels=composed.labels, words=words)
    return replace(grown, pronunciation_costs={**graph.pronunciation_costs, **own})


def _roots(graph: Graph) -> tuple[np.ndarray, ...]:
    """The states, a phone before each, whether silence may follow it; and words' first phones."""
    (first, arcs, _, label, _), labels = graph.network, graph.labels
    source = np.repeat(np.arange(graph.num_states, dtype=np.int32), np.diff(first[::2]))
    target, phone, is_epsilon = arcs["target"].astype(np.int32), labels.phone[label], label == 0
    starts = labels.starts_word[label] & (phone > 0)
    choices = np.bincount(source[starts], minlength=graph.num_states)
    origin, end = source[is_epsilon], target[is_epsilon]
    is_root = choices == choices.max()
    is_root[origin[choices[end] > 0]] = False  # It can back off further.

    left = np.full(graph.num_states, -1, np.int32)
    left[0], left[target[~is_epsilon]] = 0, phone[~is_epsilon]
    while (fresh := (left[end] < 0) & (left[origin] >= 0)).any():
        left[end[fresh]] = left[origin[fresh]]
    roots, pauses = np.flatnonzero(is_root), labels.starts_phone[label] & (phone == 0) & ~is_epsilon
    return roots, left[roots], np.isin(roots, source[pauses]), np.unique(phone[starts])
