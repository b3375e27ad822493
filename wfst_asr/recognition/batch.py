"""Transcribing recordings."""

import heapq
import logging
import mmap
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.channels import Side
from wfst_asr.features.calls import Voice, find_voices
from wfst_asr.io.audio.read import Channel, Source, declared_seconds
from wfst_asr.io.errors import InputError
from wfst_asr.io.progress import bar, is_watched
from wfst_asr.recognition.foreign import unless_foreign
from wfst_asr.recognition.pipeline import Pipeline
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.runtime.executor import INLINE, Executor, batch_executor, threads

log = logging.getLogger(__name__)

_REPORT_EVERY = 600  # seconds of audio, where there is no bar

Progress = Callable[[Side, Transcript], None]
"""Called with each piece of a recording, in the thread that reads it."""


def transcribe_batch(
    pipeline: Pipeline,
    recordings: Sequence[Side],
    jobs: int,
    scheduler: str | None = None,
    phones: bool = False,
) -> Iterator[tuple[Side, Transcript | InputError]]:
    """`transcribe_all` on so many cores or on a Dask scheduler's workers, showing its progress."""
    if not recordings:
        return
    executor, cores = batch_executor(jobs, len(recordings), scheduler), jobs // len(recordings)
    with closing(_Meter(recordings)) as meter:
        results = transcribe_all(
            pipeline,
            map(_absolute, recordings) if scheduler else recordings,
            executor,
            piece_executor=threads(1 if scheduler else max(cores, 1)),
            phones=phones,
            progress=None if scheduler else meter.heard,
        )
        try:
            for side, result in zip(recordings, results, strict=True):
                meter.reach(side, np.inf)
                yield side, result
        finally:
            meter.stop.set()


def transcribe_all(
    pipeline: Pipeline,
    recordings: Iterable[Side],
    executor: Executor = INLINE,
    *,
    piece_executor: Executor = INLINE,
    phones: bool = True,
    progress: Progress | None = None,
) -> Iterator[Transcript | InputError]:
    """For each recording in turn, its transcript or the reason why it could not be read.

    `executor` shares out the recordings, and `piece_executor` the pieces of each. Without
    `phones`, words keep only their last, whose length guides punctuation. All of them would be most
    of what hours of words take up.
    """
    task = partial(_transcribe, executor=piece_executor, phones=phones, progress=progress)
    return executor.map(task, pipeline, recordings)


class _Meter(ExitStack):
    """The hours that are done, in memory that forked workers share."""

    def __init__(self, recordings: Sequence[Side]):
        super().__init__()
        self.stop, self._places = threading.Event(), dict[str, int]()
        if is_watched():
            self._places = {side.name: place for place, side in enumerate(recordings)}
            of_file = cache(declared_seconds)
            self._seconds = np.array([_length(of_file, side) for side in recordings])
            self._done = np.frombuffer(mmap.mmap(-1, self._seconds.nbytes))
            hours = self._seconds.sum() / 3600
            text = "{task.completed:,.2f} of {task.total:,.2f} hours"
            self._show = self.enter_context(bar(text, hours))

    def heard(self, side: Side, piece: Transcript) -> None:
        if self.stop.is_set():  # A thread would otherwise finish its recording, however long.
            raise KeyboardInterrupt
        if not self._places and piece.start // _REPORT_EVERY < piece.end // _REPORT_EVERY:
            log.info("%s: %d minutes done", side, piece.end // 60)
        self.reach(side, piece.end)

    def reach(self, side: Side, seconds: float) -> None:
        if (place := self._places.get(side.name)) is not None:
            self._done[place] = np.clip(seconds, self._done[place], self._seconds[place])
            self._show(self._done.sum() / 3600)


def _absolute(side: Side) -> Side:
    """For a worker with another working directory. A corpus's paths are so already."""
    return side._replace(path=side.path.absolute())


def _length(of_file: Callable[[Path], float], side: Side) -> float:
    start, end = (side.segment.start, side.segment.end) if side.segment else (0, None)
    return max((end or of_file(side.path)) - start, 0)


def pieces_of(
    pipeline: Pipeline, source: Source, channel: Channel, executor: Executor, id: str
) -> Iterator[Transcript]:
    """Of one recording, in order of their starts. The speakers of a call are recognised apart."""
    voices = find_voices(source, channel)

    def heard(voice: Voice) -> Iterator[Transcript]:
        for piece in pipeline.pieces(voice.blocks(source), executor, id):
            yield piece.on_channel(voice.channel) if len(voices) > 1 else piece

    return heapq.merge(*map(heard, voices), key=lambda piece: piece.start)


def _transcribe(
    pipeline: Pipeline, side: Side, executor: Executor, phones: bool, progress: Progress | None
) -> Transcript | InputError:
    if side.segment and has_han(side.segment.text or ""):  # which settles the language
        pipeline = replace(pipeline, language_check=None)
    pieces = []
    try:
        for piece in pieces_of(pipeline, side.open(), side.channel, executor, side.id):
            if progress:
                progress(side, piece)
            if not phones:
                words = tuple(word._replace(phones=word.phones[-1:]) for word in piece.words)
                piece = replace(piece, words=words)
            pieces.append(piece)
        return pipeline.finished(Transcript.joined(unless_foreign(pieces, side.name and str(side))))
    except InputError as error:
        return error
