"""Token passing, one frame at a time: the inner loop of the recogniser.

Tokens are appended to one pool, frame after frame. A token keeps the best way into its state;
other ways within the lattice beam hang off it as links. So the lattice costs nothing until two
paths meet, and there is no table to clear between frames.

Arcs are first scanned, and the moves that survive then arrive. The scan has no branch on whether
one survives, which no processor could guess, and meanwhile the memory that they need is fetched.

A grammar's graph has one part for free speech, however many sites call it. In there, a token
remembers its site, meets only tokens of the same one, and can return only to it.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.graph.flat import EMISSION_SHIFT, HAS_WORD, TARGET_HAS_EPSILONS, Network
from wfst_asr.runtime.jit import inline, inner_kernel, kernel, prefetch, widen

_WAY_IN = [("cost", np.float32), ("previous", np.int32), ("arc", np.uint32), ("link", np.int32)]
LINK = np.dtype(_WAY_IN)
TOKEN = np.dtype([*_WAY_IN, ("state", np.uint32), ("site", np.uint32)])
MOVE = np.dtype([*_WAY_IN[:3], ("site", np.uint32)])
NONE = -1
SITE_STEP = 7919
"""Between the slots of one state's sites. Two tokens that share a slot may be made twice."""

_BINS = 256
_BEAM_MARGIN = np.float32(0.5)  # when max-active narrows the beam, make only a few spare tokens
_AHEAD = 8  # tokens
_SMALL_GRAPH = 4000  # states
_WIDENING, _WIDEST = np.float32(1.25), 2  # times the beam
_INFINITY = np.float32(np.inf)


class Pool(NamedTuple):
    """After t frames, the tokens are `first[t]:first[t + 1]` and the links end at `num_links[t]`.

    To keep their precision, the next frame's costs are relative to `offset[t]`, the cost of
    the best token, which is in state `leader[t]`.
    """

    tokens: np.ndarray
    links: np.ndarray
    first: np.ndarray
    num_links: np.ndarray
    offset: np.ndarray
    leader: np.ndarray
    slot: np.ndarray  # by state and site: its token in this frame, if that token's agree
    queue: np.ndarray  # tokens whose epsilon arcs are still to be followed
    moves: np.ndarray  # along arcs, that are inside the beam and have yet to arrive


class Pruning(NamedTuple):
    beam: np.float32
    lattice_beam: np.float32
    acoustic_scale: np.float32
    insertion_penalty: np.float32
    min_active: int
    max_active: int


@kernel
def begin(network: Network, pool: Pool, pruning: Pruning) -> bool:
    """Put a token in the start state. Like `advance`, it may run out of room."""
    token = pool.tokens[0]
    token.cost, token.previous, token.arc, token.link, token.state = 0, NONE, 0, NONE, 0
    token.site = 0
    pool.first[0] = pool.slot[0] = pool.queue[0] = 0
    counts = np.ones(3, np.int64)
    counts[1] = 0
    return _follow_epsilons(network, pool, pruning, counts[0] - 1, counts, _INFINITY)


@kernel
def advance(network: Network, pool: Pool, pruning: Pruning, done: int, scores: np.ndarray) -> int:
    """Returns how many rows of `scores` were consumed before the pool was full."""
    counts = np.zeros(3, np.int64)  # tokens, links, queued tokens
    for row in range(len(scores)):
        frame = done + row
        start, end = pool.first[frame], pool.first[frame + 1]
        limit, beam = _limit(pool.tokens[start:end], pool.offset[frame], pruning)
        # With too few tokens there is no beam, and a large graph would make ten thousand. Only
        # the best will go on, so widen a beam until it makes enough.
        is_widening = beam == _INFINITY and len(network.final) > _SMALL_GRAPH
        beam = pruning.beam if is_widening else beam
        while True:
            cutoff = _emit(network, pool, pruning, frame, scores[row], counts, limit, beam)
            if np.isnan(cutoff):
                return row
            if not _follow_epsilons(network, pool, pruning, frame + 1, counts, cutoff):
                return row
            if not is_widening or beam == _INFINITY:
                break
            inside = 0
            for token in range(end, pool.first[frame + 2]):
                inside += pool.tokens[token].cost < cutoff
            if inside > pruning.min_active:
                break
            beam = beam * _WIDENING if beam < _WIDEST * pruning.beam else _INFINITY
    return len(scores)


@inner_kernel
def _emit(
    network: Network,
    pool: Pool,
    pruning: Pruning,
    frame: int,
    scores: np.ndarray,
    counts: np.ndarray,
    limit: np.float32,
    beam: np.float32,
) -> np.float32:
    """Pass tokens along emitting arcs. Returns the new frame's cutoff, or NaN if out of room."""
    first, arcs, tokens, moves = network.first, network.arcs, pool.tokens, pool.moves
    start, end, count = pool.first[frame], pool.first[frame + 1], np.uint64(0)
    counts[0], counts[1], counts[2] = end, pool.num_links[frame], 0
    room = len(tokens) - max(end, counts[1])
    scale, penalty = pruning.acoustic_scale, pruning.insertion_penalty
    cutoff = _INFINITY
    if start < end:
        leader, offset = pool.leader[frame], pool.offset[frame]
        # The leader's arcs give a cutoff at once, so that few hopeless tokens are ever made.
        for a in range(first[2 * leader], first[2 * leader + 1]):
            score = scores[arcs[a].info >> EMISSION_SHIFT]
            cutoff = min(cutoff, _graph_cost(arcs[a], penalty) - scale * score + beam)

        # Arcs are sorted by cost, so once the frame's best score cannot save one, the rest go too.
        most_gain = scale * _highest(scores) - min(penalty, np.float32(0))

        for source in range(start, end):
            # The graph is far larger than the cache, so ask for what later tokens will need.
            prefetch(arcs, first[2 * tokens[min(source + _AHEAD, end - 1)].state])
            if tokens[source].cost > limit:
                continue
            state, cost = tokens[source].state, tokens[source].cost - offset
            low, high, site = first[2 * state], first[2 * state + 1], tokens[source].site
            if widen(count) + (high - low) >= room:
                return np.float32(np.nan)
            dearest, lowest = cutoff + most_gain - cost, _INFINITY
            for a in range(low, high):
                if arcs[a].cost >= dearest:
                    break
                score = scores[np.uint32(arcs[a].info >> EMISSION_SHIFT)]
                new = cost + _graph_cost(arcs[a], penalty) - scale * score
                move = moves[count]
                move.cost, move.previous, move.arc, move.site = new, source, a, site
                count += np.uint64(new < cutoff)
                lowest = new if new < lowest else lowest
            if lowest + beam < cutoff:
                cutoff = lowest + beam
    _arrive(network, pool, end, widen(count), counts, pruning.lattice_beam, False)
    return cutoff


@inner_kernel
def _arrive(
    network: Network,
    pool: Pool,
    start: int,
    count: int,
    counts: np.ndarray,
    lattice_beam: np.float32,
    may_be_late: bool,
) -> None:
    """Each move makes a token, or meets one of those from `start` on.

    One that `may_be_late` can improve a token whose epsilon arcs have been followed already.
    """
    arcs, tokens, links, slot, queue = network.arcs, pool.tokens, pool.links, pool.slot, pool.queue
    moves, size, num_links, queued = pool.moves, counts[0], counts[1], counts[2]
    for i in range(count):
        prefetch(slot, arcs[moves[np.uint64(min(i + _AHEAD, count - 1))].arc].target)
        cost, source, arc, site = moves[i].cost, moves[i].previous, moves[i].arc, moves[i].site
        target = arcs[arc].target
        place = np.uint32(target + SITE_STEP * site)
        at, is_due = np.uint32(slot[place]), True
        if start <= at < size and tokens[at].state == target and tokens[at].site == site:
            is_due = may_be_late & (cost < tokens[at].cost)
            link = links[np.uint64(num_links)]
            num_links += _merge(tokens[at], link, num_links, cost, source, arc, lattice_beam)
        else:
            slot[place] = at = np.uint32(size)
            _create(tokens[at], target, site, cost, source, arc)
            prefetch(network.first, 2 * target)
            size += 1
        queue[np.uint64(queued)] = at
        queued += is_due & ((arcs[arc].info & TARGET_HAS_EPSILONS) != 0)
    counts[0], counts[1], counts[2] = size, num_links, queued


@inner_kernel
def _follow_epsilons(
    network: Network,
    pool: Pool,
    pruning: Pruning,
    frame: int,
    counts: np.ndarray,
    cutoff: np.float32,
) -> bool:
    """Pass tokens along epsilon arcs, and close the frame. Returns False if out of room."""
    first, arcs, tokens, queue = network.first, network.arcs, pool.tokens, pool.queue
    start, penalty = pool.first[frame], pruning.insertion_penalty
    moves, has_sites = pool.moves, len(pool.slot) > len(network.final)
    while counts[2]:
        queued, count, room = counts[2], np.uint64(0), len(tokens) - max(counts[0], counts[1])
        for head in range(queued):
            prefetch(arcs, first[2 * tokens[queue[min(head + _AHEAD, queued - 1)]].state + 1])
            source = np.uint32(queue[head])
            state, cost, site = tokens[source].state, tokens[source].cost, tokens[source].site
            low, high = first[2 * state + 1], first[2 * state + 2]
            if widen(count) + (high - low) >= room:
                return False
            for a in range(low, high if cost < cutoff else low):
                if cost + arcs[a].cost + min(penalty, np.float32(0)) >= cutoff:
                    break
                new, move = cost + _graph_cost(arcs[a], penalty), moves[count]
                mark = (arcs[a].info >> EMISSION_SHIFT) * has_sites  # It calls, or returns.
                move.cost, move.previous, move.arc, move.site = new, source, a, site ^ mark
                is_open = (mark == 0) | (site == 0) | (site == mark)
                count += np.uint64((new < cutoff) & is_open)
        counts[2] = 0
        _arrive(network, pool, start, widen(count), counts, pruning.lattice_beam, True)

    size, num_links = counts[0], counts[1]
    leader, best = 0, _INFINITY
    for token in range(start, size):
        if tokens[token].cost < best:
            leader, best = tokens[token].state, tokens[token].cost
    pool.first[frame + 1], pool.num_links[frame] = size, num_links
    pool.leader[frame], pool.offset[frame] = leader, best
    return True


@inner_kernel
def _limit(tokens: np.ndarray, best: np.float32, pruning: Pruning) -> tuple[np.float32, np.float32]:
    """The highest cost to expand, and the beam to make the next frame's tokens with."""
    if len(tokens) <= pruning.min_active:
        return _INFINITY, _INFINITY
    inside, worst = 0, best
    for i in range(len(tokens)):
        inside += tokens[i].cost <= best + pruning.beam
        worst = max(worst, tokens[i].cost)
    if pruning.min_active <= inside <= pruning.max_active:
        return best + pruning.beam, pruning.beam

    # A histogram finds the cost at a given rank without sorting.
    crowded = inside > pruning.max_active
    width = (min(pruning.beam, worst - best) if crowded else worst - best) / _BINS + 1e-9
    histogram = np.zeros(_BINS + 1, np.int32)
    for i in range(len(tokens)):
        histogram[int(min((tokens[i].cost - best) / width, _BINS))] += 1
    bins, kept = 1, histogram[0]
    if crowded:
        while bins <= _BINS and kept + histogram[bins] <= pruning.max_active:
            bins, kept = bins + 1, kept + histogram[bins]
    else:
        while kept < pruning.min_active:
            bins, kept = bins + 1, kept + histogram[bins]
    beam = np.float32(bins * width)
    return best + beam, beam + _BEAM_MARGIN


@inner_kernel
def _highest(scores: np.ndarray) -> np.float32:
    highest = -_INFINITY
    for score in scores:
        highest = max(highest, score)
    return highest


@inline
def _graph_cost(arc: np.record, penalty: np.float32) -> np.float32:
    return arc.cost + (penalty if arc.info & HAS_WORD else np.float32(0))


@inline
def _create(
    token: np.record, state: int, site: np.uint32, cost: np.float32, previous: int, arc: int
) -> None:
    token.cost, token.previous, token.arc, token.link = cost, previous, arc, NONE
    token.state, token.site = state, site


@inline
def _merge(
    token: np.record,
    link: np.record,
    link_index: int,
    cost: np.float32,
    previous: int,
    arc: int,
    lattice_beam: np.float32,
) -> bool:
    """Two ways meet: the token takes the better, and `link` the other. Returns if that is kept.

    It takes records, not arrays: passing an array in this loop would count references to it.
    """
    keep = abs(cost - token.cost) < lattice_beam
    if cost < token.cost:
        link.cost, link.previous, link.arc = token.cost, token.previous, token.arc
        token.cost, token.previous, token.arc = cost, previous, arc
    else:
        link.cost, link.previous, link.arc = cost, previous, arc
    link.link = token.link
    token.link = link_index if keep else token.link
    return keep
