"""Cutting long recordings and their transcripts into utterances that training can start on."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.graph.wording import Choice, Wording, choices_of
from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.progress import progress
from wfst_asr.train import rough
from wfst_asr.train.data import Dataset, Item, Shard, with_items
from wfst_asr.train.stage import stage_folder

log = logging.getLogger(__name__)

LONG_SECONDS = 25

_STEP_SECONDS = rough.STEP * FRAME_SECONDS
# In steps:
_SHORT_ENOUGH, _SHORTEST, _MARGIN = 200, 50, 25
_PAUSE = 8  # A piece that is not long is cut only at so much pause, weighted by its certainty.

_MOST_PASSES, _SETTLED = 30, 0.002  # the share of steps that a pass may still move by a few phones
_MISFIT = 0.08  # Right transcripts have given 0.03 to 0.06, and wrong ones 0.09 to 0.13.
_SHORT_UTTERANCES = 1000  # that help to learn the sounds


class _Part(NamedTuple):
    """Utterances of one shard, each with the class of each state, and its state at each step."""

    shard: Shard
    chains: list[np.ndarray]
    paths: Sequence[np.ndarray | None]


def cut_long(data: Dataset, keep_audio: bool = False) -> Dataset:
    """Each long utterance gives way to pieces of a few seconds, which end at pauses."""
    if not (long := list(filter(_is_long, data.items))):
        return data
    log.info("cutting %d recordings of over %d s at their pauses", len(long), LONG_SECONDS)
    file = stage_folder(data, "cuts") / "cuts.safetensors"
    if not file.exists():
        write_bytes(file, pack("cuts", 1, {}, _find_cuts(data)))
    cuts = map_file(file, "cuts", 1)[1]
    pieces = [piece for item in long for piece in _pieces(item, cuts[item.utterance.id])]
    log.info("they make %d utterances", len(pieces))
    return with_items(data, long, pieces, keep_audio)


def _is_long(item: Item) -> bool:
    """The rows of a user's stream cannot be cut with the audio."""
    is_cuttable = item.words and not item.utterance.streams
    return bool(is_cuttable) and item.frames * FRAME_SECONDS > LONG_SECONDS


def _find_cuts(data: Dataset) -> dict[str, np.ndarray]:
    """By utterance, a row for each piece: its first and end phrase, and its first and end step."""
    classes = _classes(data)
    count = 1 + len({number for numbers in classes.values() for number in numbers})

    def part(shard: Shard) -> _Part:
        chains = [_chain(item, data, classes) for item in shard.items]
        return _Part(shard, chains, [None] * len(chains))

    long = [replace(s, items=(item,)) for s in data.shards for item in s.items if _is_long(item)]
    short = data.where(lambda item: not _is_long(item) and item.frames > _SHORTEST)
    parts = list(map(part, [*long, *short.shortest(_SHORT_UTTERANCES).shards]))
    model = None
    for _ in progress(range(_MOST_PASSES), _MOST_PASSES, "rough alignment"):
        moments, paths, certainties = zip(
            *data.executor.map(_expect, (model, count), parts), strict=True
        )
        model, old = rough.Moments.total(moments), parts[: len(long)]
        parts = [own._replace(paths=new) for own, new in zip(parts, paths, strict=True)]
        moves = (
            own.paths[0] is None or np.mean(abs(own.paths[0] - new[0]) > 10) > _SETTLED
            for own, new in zip(old, paths, strict=False)
        )
        if not any(moves):
            break
    cuts = {}
    for shard, own, [path], [certainty] in zip(long, parts, paths, certainties, strict=False):
        [(item, raw)], [states] = shard.analysed(), own.chains
        cuts[item.utterance.id] = np.array(list(_spans(states, path, certainty)))
        if model and rough.misfit(rough.steps_of(raw, shard.config), states[path], model) > _MISFIT:
            log.warning(
                "%s may not match its transcript, and would then harm the model", item.utterance.id
            )
    return cuts


def _classes(data: Dataset) -> dict[str, range]:
    """Each phone's. Tones share them, and units that are whole words get more than two."""
    spoken = 2 if any(len(own[0].phones) > 1 for own in data.lexicon.entries.values()) else 6
    plain = {phone: data.tones.split(phone)[0] for phone in data.lexicon.phones}
    first = {name: 1 + spoken * index for index, name in enumerate(sorted(set(plain.values())))}
    return {phone: range(first[name], first[name] + spoken) for phone, name in plain.items()}


def _phrases(item: Item) -> list[Choice]:
    """What cannot be cut: a word, or a number with its several readings."""
    choices = choices_of(item.words)
    return [c for own in choices for c in ([own] if len(own) > 1 else [((w,),) for w in own[0]])]


def _chain(item: Item, data: Dataset, classes: Mapping[str, range]) -> np.ndarray:
    states = [0]
    for usual, *_ in _phrases(item):
        phones = (phone for word in usual for phone in data.lexicon.entries[word][0].phones)
        states += [*chain.from_iterable(classes.get(phone, ()) for phone in phones), 0]
    return np.array(states, np.int32)


def _expect(shared: tuple[rough.Moments | None, int], part: _Part) -> tuple:
    results = (
        rough.expect(rough.steps_of(raw, part.shard.config), states, path, *shared)
        for (_, raw), states, path in zip(part.shard.analysed(), *part[1:], strict=True)
    )
    moments, paths, certainties = zip(*results, strict=True)
    return rough.Moments.total(moments), paths, certainties


def _spans(states: np.ndarray, path: np.ndarray, certainty: np.ndarray) -> Iterator[tuple]:
    """Cuts at the longest sure pause, and then likewise on either side of it."""
    pauses, steps = np.flatnonzero(states == 0), rough.rising(path)
    starts, ends = (np.searchsorted(steps, pauses, side) for side in ("left", "right"))
    middles = (starts + ends) // 2
    middles[[0, -1]] = 0, len(path)
    # Where there is no pause, the surest boundary between two words is best.
    lengths = np.bincount(path, certainty, len(states))[pauses]
    worth = lengths + certainty.take(middles, mode="clip")
    pending = [(0, len(pauses) - 1)]
    while pending:
        first, last = pending.pop()
        start = max(middles[first], ends[first] - _MARGIN)
        end = min(middles[last], starts[last] + _MARGIN)
        inner = np.arange(first + 1, last)
        inner = inner[(middles[inner] > start + _SHORTEST) & (middles[inner] < end - _SHORTEST)]
        if len(inner) and end - start > _SHORT_ENOUGH:
            best = inner[worth[inner].argmax()]
            if worth[best] > _PAUSE or (end - start) * _STEP_SECONDS > LONG_SECONDS / 2:
                pending += [(best, last), (first, best)]
                continue
        yield first, last, start, max(end, start + 2)


def _pieces(item: Item, spans: np.ndarray) -> Iterator[Item]:
    whole, phrases = item.utterance, _phrases(item)
    for number, (first, last, *steps) in enumerate(spans.tolist(), 1):
        name, words = f"{whole.id}#{number}", Wording(phrases[first:last])
        start, end = (round(whole.start + step * _STEP_SECONDS, 3) for step in steps)
        # A recording that is its own speaker may have any number of them.
        speaker = name if whole.speaker == whole.id else whole.speaker
        piece = replace(whole, id=name, text=" ".join(words), speaker=speaker, start=start, end=end)
        yield Item(piece, words)
