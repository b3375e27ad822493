"""C, the context transducer: tied HMMs in, phones out."""

from typing import NamedTuple

import numpy as np
import pynini

from wfst_asr.acoustic.tree import place_in_word
from wfst_asr.acoustic.units import Units
from wfst_asr.graph.arrays import FstArrays, to_fst
from wfst_asr.graph.l import PhoneSymbols

_START, _END = 0, 1


class Hmms(NamedTuple):
    """C's input labels: HMM i is label i + 1, and disambiguation symbols come after them all."""

    phone: np.ndarray
    starts_word: np.ndarray
    emissions: np.ndarray  # by slot
    num_disambiguators: int


def context_fst(units: Units, symbols: PhoneSymbols) -> tuple[pynini.Fst, Hmms]:
    """Only contexts that L can produce are built, and those the tree treats alike share a state."""
    build = _with_right_context if units.tying.context[1] else _without_right_context
    source, target, output, rows = build(units, symbols.follows)
    is_hmm = rows[:, 0] >= 0
    distinct, index = distinct_rows(rows[is_hmm])
    hmms = Hmms(distinct[:, 0], distinct[:, 1] > 0, distinct[:, 2:], symbols.num_disambiguators + 1)
    # An arc that has no HMM to give reads one more disambiguation symbol, as epsilon would not do.
    labels = np.full(len(rows), len(distinct) + hmms.num_disambiguators)
    labels[is_hmm] = index + 1

    final = np.full(max(source.max(), target.max()) + 1, np.inf)
    final[_END] = 0
    state, mark = np.divmod(np.arange(len(final) * symbols.num_disambiguators), len(final))[::-1]
    columns = (
        np.append(source, state),
        np.append(target, state),
        np.append(labels, len(distinct) + 1 + mark),
        np.append(output, symbols.end + 1 + mark),
        np.zeros(len(source) + len(state)),
    )
    return to_fst(FstArrays(_START, final, *columns), "log").arcsort("olabel"), hmms


def _without_right_context(units: Units, follows: np.ndarray) -> tuple[np.ndarray, ...]:
    """A state is the last phone, and each arc gives the HMM of the phone that it reads."""
    use_left = units.tying.context[0]
    left, label = np.nonzero(follows if use_left else follows[:1])
    centre, starts_word = np.divmod(label - 1, 2)
    ends = centre == len(follows)
    emissions = units.tying.emissions(left, np.where(ends, 0, centre), 0 * left)
    rows = np.column_stack([np.where(ends, -1, centre), starts_word, emissions])
    state = np.arange(1, len(follows) + 2) * use_left
    state[0] = _START  # the edge of the utterance counts as silence
    return state[left], np.where(ends, _END, state[centre]), label, rows


def _with_right_context(units: Units, follows: np.ndarray) -> tuple[np.ndarray, ...]:
    """A state is a phone in its left context; its HMM is given when the next phone is read."""
    end = follows.shape[1] - 1
    state_after = np.full(follows.shape, _END)  # by left phone and label
    sources, centres, outputs, rows = [], [], [], []
    states = _END + 1
    for label in np.flatnonzero(follows[:, :end].any(axis=0)):
        centre, starts_word = divmod(label - 1, 2)
        lefts, nexts = np.flatnonzero(follows[:, label]), np.flatnonzero(follows[centre])
        rights = np.where(nexts == end, 0, (nexts - 1) // 2)
        left, right = np.repeat(lefts, len(rights)), np.tile(rights, len(lefts))
        place = np.tile(place_in_word(starts_word, PhoneSymbols.ends_word(nexts, end)), len(lefts))
        emissions = units.emissions(left, np.full(len(left), centre), right, place)
        classes, which = distinct_rows(emissions.reshape(len(lefts), -1))
        state_after[lefts, label] = states + which
        sources.append(np.repeat(states + np.arange(len(classes)), len(nexts)))
        outputs.append(np.tile(nexts, len(classes)))
        centres.append(np.full(len(sources[-1]), centre))
        identity = np.tile([centre, starts_word], (len(sources[-1]), 1))
        rows.append(np.hstack([identity, classes.reshape(len(identity), -1)]))
        states += len(classes)

    firsts = np.flatnonzero(follows[0])
    source = np.concatenate([*sources, np.full(len(firsts), _START)])
    last = np.concatenate([*centres, 0 * firsts])
    output = np.concatenate([*outputs, firsts])
    table = np.vstack([*rows, np.full((len(firsts), rows[0].shape[1]), -1)])
    return source, state_after[last, output], output, table


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `np.unique(axis=0)`, but comparing rows as bytes, which is much faster."""
    rows = np.ascontiguousarray(rows, np.int32)
    keys = rows.view(f"V{4 * rows.shape[1]}").ravel()
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], index
