"""Transcribing recordings."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from wfst_asr.corpus.channels import Side
from wfst_asr.features.calls import Voice, find_voices
from wfst_asr.io.audio.read import Channel, Source
from wfst_asr.io.errors import InputError
from wfst_asr.recognition.pipeline import Pipeline
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.runtime.executor import INLINE, Executor

Progress = Callable[[Side, Transcript], None]
"""Called with each piece of a recording, in the thread that reads it."""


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
    `phones`, words lose theirs, which would be most of what hours of words take up.
    """
    task = partial(_transcribe, executor=piece_executor, phones=phones, progress=progress)
    return executor.map(task, pipeline, recordings)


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
    pieces = []
    try:
        for piece in pieces_of(pipeline, side.open(), side.channel, executor, side.id):
            if progress:
                progress(side, piece)
            if not phones:
                piece = replace(piece, words=tuple(w._replace(phones=()) for w in piece.words))
            pieces.append(piece)
        return pipeline.finished(Transcript.joined(pieces))
    except InputError as error:
        return error
