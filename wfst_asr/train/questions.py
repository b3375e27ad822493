"""The sets of phones that a decision tree may ask about."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_lines
from wfst_asr.lexicon.tones import ToneSet

PhoneSets = tuple[tuple[str, ...], ...]


def read_questions(
    path: str | Path, phones: Sequence[str], tone_set: ToneSet | None = None
) -> PhoneSets:
    """One set a line, `#` starts a comment. A final without a tone stands for all its tones."""
    known = {*phones, *_split(phones, tone_set)[0]}
    sets = []
    for number, line in read_lines(path):
        members = tuple(line.partition("#")[0].split())
        if members and known.isdisjoint(members):
            raise InputError("none of these phones is in the lexicon", path, number)
        if members:
            sets.append(members)
    return tuple(sets)


def base_phones(phones: Sequence[str], tone_set: ToneSet | None = None) -> np.ndarray:
    """A number for each phone, which the tones of one final share."""
    return np.unique(_split(phones, tone_set)[0], return_inverse=True)[1]


def _split(phones: Sequence[str], tone_set: ToneSet | None) -> tuple[list[str], list[int | None]]:
    """Each phone's base and its tone. Without a tone set, the phones say what it is."""
    parts = list(map((ToneSet.of(phones) if tone_set is None else tone_set).split, phones))
    return [base for base, _ in parts], [tone for _, tone in parts]


def gaussian_log_likelihood(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Of rows [count, sums, squares] under their own best Gaussians, up to a constant a frame."""
    count = moments[..., :1]
    means, squares = np.split(moments[..., 1:] / np.maximum(count, 1e-9), 2, axis=-1)
    return -0.5 * count[..., 0] * np.log(np.maximum(squares - means**2, floor)).sum(axis=-1)


def make_questions(
    phones: Sequence[str],
    moments: np.ndarray,
    floor: np.ndarray,
    given: PhoneSets = (),
    tone_set: ToneSet | None = None,
) -> np.ndarray:
    """Boolean rows over the phones: tones, acoustic clusters, and the `given` sets.

    `moments[slot, phone]` are the statistics to cluster by.
    """
    names, tones = _split(phones, tone_set)
    base = base_phones(phones, tone_set)
    rows = [np.isin(names, members) | np.isin(phones, members) for members in given]
    rows.append(np.array([tone is None for tone in tones]))
    heard = sorted({tone for tone in tones if tone is not None})
    for group in (*combinations(heard, 1), *combinations(heard, 2)):
        rows.append(np.array([tone in group for tone in tones]))
    membership = np.arange(base.max() + 1)[:, None] == base
    for by_phone in moments:
        rows += _clusters(membership, membership @ by_phone, floor)
    return np.unique(rows, axis=0)


def _clusters(members: np.ndarray, moments: np.ndarray, floor: np.ndarray) -> Iterable[np.ndarray]:
    """Every set that arises when the most similar two are merged again and again."""
    # Equal counts, or the rare phones would all be merged first, however they sound.
    moments = moments / np.maximum(moments[:, :1], 1e-9)
    yield from members
    while len(members) > 2:
        own = gaussian_log_likelihood(moments, floor)
        loss = own[:, None] + own - gaussian_log_likelihood(moments[:, None] + moments, floor)
        np.fill_diagonal(loss, np.inf)
        pair = list(np.unravel_index(loss.argmin(), loss.shape))
        members = np.vstack([np.delete(members, pair, 0), members[pair].any(axis=0)])
        moments = np.vstack([np.delete(moments, pair, 0), moments[pair].sum(axis=0)])
        yield members[-1]
