"""Looking back through the token pool: pruning it, and reading paths out of it."""

import numpy as np

from wfst_asr.graph.flat import HAS_WORD, Network
from wfst_asr.runtime.jit import inline, inner_kernel, kernel
from wfst_asr.search.tokens import NONE, Pool, Pruning


@kernel
def prune(pool: Pool, frames: int, end_slack: np.ndarray, beam: float) -> None:
    """Drop what lies on no path within `beam`, and move the rest to the front of the pool.

    `end_slack` is how far behind each token of the last frame counts as being.
    """
    tokens, first = pool.tokens, pool.first
    slack = np.full(first[frames + 1], np.inf, np.float32)
    for i in range(len(end_slack)):
        slack[first[frames] + i] = end_slack[i]
    for frame in range(frames, -1, -1):
        while _pass_slack_back(pool, first[frame], first[frame + 1], slack, beam):
            pass

    moved = np.empty(len(slack), np.int32)
    size = 0
    for frame in range(frames + 1):
        start, first[frame] = first[frame], size
        for i in range(start, first[frame + 1]):
            if slack[i] <= beam:
                moved[i], size = size, size + 1
    first[frames + 1] = size

    links, num_links = np.empty_like(pool.links[: pool.num_links[frames]]), 0
    for i in range(len(slack)):
        if slack[i] <= beam:
            token, kept = tokens[i], NONE
            old = token.link
            while old != NONE:
                link = pool.links[old]
                if _slack_through(link, token, slack[i]) <= beam:
                    new = links[num_links]
                    new.cost, new.previous, new.arc = link.cost, moved[link.previous], link.arc
                    new.link, kept, num_links = kept, num_links, num_links + 1
                old = link.link
            token.link, token.previous = kept, moved[token.previous] if i else NONE
            tokens[moved[i]] = token
    for i in range(num_links):
        pool.links[i] = links[i]
    pool.num_links[frames] = num_links


@inline
def _slack_through(link: np.record, token: np.record, slack: np.float32) -> np.float32:
    return slack + (link.cost - token.cost)


@inner_kernel
def _pass_slack_back(pool: Pool, start: int, end: int, slack: np.ndarray, beam: float) -> bool:
    """Returns whether an epsilon arc changed a token that this sweep had already passed."""
    tokens, links, again = pool.tokens, pool.links, False
    for i in range(end - 1, max(start, 1) - 1, -1):
        if slack[i] <= beam:
            previous, through, link = tokens[i].previous, slack[i], tokens[i].link
            while True:
                if through <= beam and through < slack[previous]:
                    slack[previous] = through
                    again |= previous > i
                if link == NONE:
                    break
                previous = links[link].previous
                through = _slack_through(links[link], tokens[i], slack[i])
                link = links[link].link
    return again


@kernel
def backtrace(tokens: np.ndarray, token: int) -> np.ndarray:
    """The graph arcs of the best way into a token."""
    length, at = 0, token
    while at:
        length, at = length + 1, tokens[at].previous
    arcs = np.empty(length, np.int64)
    for i in range(length - 1, -1, -1):
        arcs[i], token = tokens[token].arc, tokens[token].previous
    return arcs


@kernel
def ways_in(
    network: Network, pool: Pool, pruning: Pruning, frames: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Every way into every token: source, target, graph arc and unscaled acoustic cost."""
    tokens, links = pool.tokens, pool.links
    size = pool.first[frames + 1] - 1 + pool.num_links[frames]
    source, target = np.empty(size, np.int64), np.empty(size, np.int64)
    arcs, acoustic, k = np.empty(size, np.int64), np.zeros(size), 0
    for frame in range(frames + 1):
        for i in range(max(pool.first[frame], 1), pool.first[frame + 1]):
            token = tokens[i]
            cost, previous, arc, link = token.cost, token.previous, token.arc, token.link
            while True:
                source[k], target[k], arcs[k] = previous, i, arc
                if previous < pool.first[frame]:
                    # It was never stored: it is what remains of the step in cost.
                    before = np.float64(tokens[previous].cost - pool.offset[frame - 1])
                    penalty = pruning.insertion_penalty * (network.arcs[arc].info & HAS_WORD)
                    step = cost - before - network.arcs[arc].cost - penalty
                    acoustic[k] = step / pruning.acoustic_scale
                k += 1
                if link == NONE:
                    break
                way = links[link]
                cost, previous, arc, link = way.cost, way.previous, way.arc, way.link
    return source, target, arcs, acoustic
