"""Calls in a corpus: finding the channel of each utterance that names none."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np

from wfst_asr.corpus.channels import Choice, channel_id, on_channels
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.calls import Voice, find_voices
from wfst_asr.features.crosstalk import FRAME_SECONDS
from wfst_asr.io.audio.read import AudioFile, is_plainly_mono
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples

log = logging.getLogger(__name__)

_HALF, _MOSTLY = 0.5, 0.75  # of the speech in a segment is its own speaker's
_MOST_OVERLAP = 0.1  # of the speech, for a mix to be worth aligning

_Shared = dict[str, list[Voice]]
"""By id, the voices of each utterance that has several."""


def on_own_channels(utterances: Sequence[Utterance], choice: Choice) -> list[Utterance]:
    """A segment of a call gets its speaker's channel. What has several speakers stays as it is."""
    return _assigned(utterances, choice)[0]


def split_calls(utterances: Sequence[Utterance], choice: Choice) -> list[Utterance]:
    """Likewise, but what has several speakers becomes an utterance for each: `ID.CHANNEL`."""
    utterances, shared = _assigned(utterances, choice)
    if shared:
        log.info("calls, whose channels are decoded apart as ID.1 and ID.2: %s", examples(shared))
    return [
        part for u in utterances for part in (_sides(u, shared[u.id]) if u.id in shared else [u])
    ]


def without_garbled_calls(utterances: Sequence[Utterance], choice: Choice) -> list[Utterance]:
    """For aligning and training. One transcript fits the mix only if the speakers take turns."""
    utterances, shared = _assigned(utterances, choice)
    kept = []
    for utterance in utterances:
        if utterance.id in shared:
            talking = np.sum([_active(voice, utterance) for voice in shared[utterance.id]], axis=0)
            if (talking > 1).sum() > _MOST_OVERLAP * (talking > 0).sum():
                log.error(
                    "%s is left out: it has a speaker on each channel, who talk at once, and one "
                    "transcript. Give each a TextGrid tier or segments, or use --channel N or mix",
                    utterance.id,
                )
                continue
        kept.append(utterance)
    require(kept, "no utterance is left")
    return kept


def _assigned(utterances: Sequence[Utterance], choice: Choice) -> tuple[list[Utterance], _Shared]:
    if choice is not None:
        return on_channels(utterances, choice), {}
    files: dict[Path, list[Utterance]] = defaultdict(list)
    for utterance in utterances:
        if not utterance.channel:
            files[utterance.audio].append(utterance)
    own_voices: dict[str, Voice] = {}
    shared: _Shared = {}
    for path, segments in files.items():
        if is_plainly_mono(path):
            continue
        if len(voices := _voices(path)) == 1:
            own_voices |= {utterance.id: voices[0] for utterance in segments}
            continue
        shares = {utterance.id: _shares(voices, utterance) for utterance in segments}
        by_speaker = {utterance.speaker: np.zeros(len(voices)) for utterance in segments}
        for utterance in segments:
            by_speaker[utterance.speaker] += shares[utterance.id]
        for utterance in segments:
            # Where both talk in a segment, the speaker's other segments tell whose it is.
            own = shares[utterance.id]
            fits = np.flatnonzero(own >= _HALF)
            if own.max() >= _MOSTLY:
                best = fits[by_speaker[utterance.speaker][fits].argmax()]
                own_voices[utterance.id] = voices[best]
            else:
                shared[utterance.id] = voices
    chosen = [_heard_as(own_voices[u.id], u) if u.id in own_voices else u for u in utterances]
    return chosen, shared


def _voices(path: Path) -> list[Voice]:
    try:
        return find_voices(AudioFile(path))
    except InputError:  # The file is named when it is read, and the others still count.
        return [Voice(None)]


def _shares(voices: Sequence[Voice], segment: Utterance) -> np.ndarray:
    """For how much of a segment's speech each is talking. A whole call is nobody's segment."""
    if not segment.start and (segment.end or inf) >= len(voices[0].active) * FRAME_SECONDS - 0.1:
        return np.zeros(len(voices))
    active = np.array([_active(voice, segment) for voice in voices])
    return (active.sum(axis=1) + 1) / (active.any(axis=0).sum() + 1)


def _active(voice: Voice, utterance: Utterance) -> np.ndarray:
    end = utterance.end and round(utterance.end / FRAME_SECONDS)
    return voice.active[round(utterance.start / FRAME_SECONDS) : end]


def _heard_as(voice: Voice, whole: Utterance) -> Utterance:
    end = whole.end or inf
    muted = tuple(span for span in voice.muted if span[1] > whole.start and span[0] < end)
    return replace(whole, channel=voice.channel, muted=muted)


def _sides(whole: Utterance, voices: Sequence[Voice]) -> Iterator[Utterance]:
    for voice in voices:
        id, speaker = (channel_id(name, voice.channel) for name in (whole.id, whole.speaker))
        yield replace(_heard_as(voice, whole), id=id, speaker=speaker)
