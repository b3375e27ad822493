"""What a model reads of a corpus beside its audio: each speaker's mean, and the user's streams."""

import math
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FRAME_SECONDS, FeatureConfig, num_frames
from wfst_asr.features.extract import analyse, fitted_stream, speaker_sums
from wfst_asr.features.pauses import Piece, cut_at_pauses
from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import InputError, in_file, require
from wfst_asr.io.progress import progress
from wfst_asr.runtime.executor import INLINE, Executor


def with_streams(utterances: Sequence[Utterance], options: Iterable[str] | None) -> list[Utterance]:
    """Each option is NAME=FOLDER, and the folder has `ID.npy` for each utterance."""
    folders = {}
    for option in options or ():
        name, _, folder = option.partition("=")
        is_usable = name.isidentifier() and os.path.isdir(folder)  # noqa: PTH112 (never raises)
        require(is_usable, f"--stream takes NAME=FOLDER, with ID.npy files in it, not {option}")
        require(name not in folders, f"the stream {name} is given twice")
        folders[name] = Path(folder).absolute()
    pairs = sorted(folders.items())
    return [replace(u, streams=tuple((n, f / f"{u.id}.npy") for n, f in pairs)) for u in utterances]


def open_stream(path: Path) -> np.ndarray:
    """Mapped, so that a long one costs no memory. That refuses pickles too."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error
    except ValueError as error:
        raise InputError("is not an array of numbers as numpy.save writes it", path) from error


def stream_widths(utterances: Sequence[Utterance]) -> tuple[tuple[str, int], ...]:
    """By name, the number of columns that the first utterance's have."""
    streams = (pair for utterance in utterances[:1] for pair in utterance.streams)
    return tuple((name, math.prod(open_stream(path).shape[1:])) for name, path in streams)


def checked_streams(
    utterance: Utterance, config: FeatureConfig, frames: int
) -> dict[str, np.ndarray]:
    """Those that the model observes, each with a row for every frame."""
    paths, arrays = dict(utterance.streams), {}
    for name, columns in config.user_streams:
        path = paths.get(name)
        with in_file(path):
            arrays[name] = fitted_stream(name, open_stream(path) if path else None, frames, columns)
    return arrays


def with_speaker_means(
    utterances: Sequence[Utterance], sums: Iterable[np.ndarray]
) -> list[Utterance]:
    """From each utterance's `speaker_sums`."""
    totals: dict[str, np.ndarray] = {}
    for utterance, own in zip(utterances, sums, strict=True):
        totals[utterance.speaker] = totals.get(utterance.speaker, 0) + own
    means = {name: tuple(np.divide(*total).tolist()) for name, total in totals.items()}
    return [replace(u, speaker_mean=means[u.speaker]) for u in utterances]


def for_model(
    utterances: Sequence[Utterance], config: FeatureConfig, executor: Executor = INLINE
) -> list[Utterance]:
    """Ready for `sound_of`. The audio is read only if speakers' means or streams call for it."""
    unused = {name for u in utterances for name, _ in u.streams} - dict(config.user_streams).keys()
    require(not unused, f"the model does not observe the stream {', '.join(sorted(unused))}")
    if not config.user_streams and not (config.by_speaker and has_speakers(utterances)):
        return list(utterances)
    sums = executor.map(_sums, config, utterances)
    return with_speaker_means(utterances, progress(sums, len(utterances), "speakers"))


def has_speakers(utterances: Sequence[Utterance]) -> bool:
    """A corpus that names none has a speaker for each utterance."""
    return len({utterance.speaker for utterance in utterances}) < len(utterances)


def _sums(config: FeatureConfig, utterance: Utterance) -> np.ndarray:
    total, samples = speaker_sums(np.zeros((0, config.static_dim + 1)), config), 0
    analysis = replace(config, pitch=False, voicing=False)
    with suppress(InputError):  # Whoever reads it next reports it.
        for piece in cut_at_pauses(utterance.blocks()):
            total += speaker_sums(analyse(piece.samples, analysis), config)
            samples += len(piece.samples)
    if samples:
        checked_streams(utterance, config, num_frames(samples))
    return total


def sound_of(utterance: Utterance, piece: Piece | None = None) -> Sound:
    """The whole utterance, or a piece of it."""
    start, samples = piece or (0, utterance.samples())
    rows = round(start / FRAME_SECONDS) + np.arange(num_frames(len(samples)))
    streams = {
        name: open_stream(path).take(rows, 0, mode="clip") for name, path in utterance.streams
    }
    return Sound(samples, utterance.id, streams=streams, speaker_mean=utterance.speaker_mean)
