"""Recognising audio as it arrives.

A live search gives partial results and finds endpoints. Each finished utterance is then
recognised as a file would be, so final results lose nothing to the live search's lack of context.

The live search also runs on through the newest audio, whose scores are only guesses, and takes
those steps back. So no result waits for a network's look-ahead.

Audio is taken in blocks of one size, whatever chunks it comes in, so they cannot affect a result.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.live import LiveScores
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.extract import quiet_gain
from wfst_asr.features.offset import without_offset
from wfst_asr.features.segmenter import Stretch
from wfst_asr.features.skipped import Skipped
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.sources import Chunk, Converter
from wfst_asr.io.errors import require
from wfst_asr.recognition.foreign import MESSAGE
from wfst_asr.recognition.live.endpoint import Endpointing
from wfst_asr.recognition.live.partials import partials_for
from wfst_asr.recognition.pipeline import Pipeline
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.search.decoder import Decoder

log = logging.getLogger(__name__)

BLOCK = 12 * FRAME_SHIFT

_MARGIN = 0.4  # seconds of silence that stay with the utterance before an endpoint
_IDLE, _KEPT = 32 * BLOCK, 12 * BLOCK  # When nobody speaks, start again from the last part.
_GAIN_DRIFT = 2.0
_LISTENED = 1.5  # seconds without a voice, beyond twice the silence, end an utterance in any case
_MOST_CARRIED = 3.0  # foreignness. More would cost a short answer in Mandarin that came next.
_LIVE_ACTIVE = 2000  # Partial results need not be the best.


class Update(NamedTuple):
    """A partial result, which the next update replaces, or at an endpoint the `final` one.

    `time` is how many seconds of audio it took to get here.
    """

    text: str
    time: float
    final: Transcript | None = None


class Stream:
    """For one source of audio and one thread at a time. `Recognizer.stream` makes one."""

    def __init__(
        self,
        pipeline: Pipeline,
        endpointing: Endpointing,
        rate: int | None = None,
        alternatives: int = 0,
    ):
        self._converter, self._partials = Converter(rate), partials_for(pipeline)
        self._pipeline, self._alternatives = pipeline, alternatives
        # Where any speech may come, a grammar's search would be lost in it.
        first_pass = pipeline.fallback or pipeline.first_pass
        self._model = first_pass.quick
        # A scorer that chooses its own input may have to read the whole utterance for each block.
        self._block = BLOCK if self._model.live.scorer.reads_features else 2 * BLOCK
        self._endpointing, self._segmenter = endpointing, pipeline.segmenter
        config = first_pass.config
        active = min(config.max_active, _LIVE_ACTIVE)
        config = replace(config, lattice_beam=0, max_active=active)
        self._decoder = Decoder(first_pass.graph, config, self._model.subsampling)
        self._waiting = np.zeros(0, np.float32)  # less than a block
        self._utterance = np.zeros(0, np.float32)
        self._start, self._finished = 0, False
        self._gain = 0.0  # that the live search's audio has had; 0 makes it start afresh
        self._scores, self._searched = LiveScores(self._model), 0
        self._shown, self._is_speech = "", False
        self._skipped, self._listened = Skipped(), 0  # samples of the utterance, by the detector
        self._foreignness = self._whole_foreignness = 0.0  # of the last utterances, and of all

    @one_blas_thread
    def feed(self, samples: Chunk) -> list[Update]:
        """Take any number of mono samples: floats from -1 to 1, 16-bit integers or their bytes."""
        require(not self._finished, "the stream is finished; start another")
        return self._take(self._converter.feed(samples))

    def _take(self, samples: np.ndarray) -> list[Update]:
        waiting = np.concatenate([self._waiting, samples])
        *blocks, self._waiting = np.split(
            waiting, range(self._block, len(waiting) + 1, self._block)
        )
        return [update for block in blocks for update in self._advance(block)]

    @one_blas_thread
    def finish(self) -> list[Update]:
        """The audio is over: end the last utterance."""
        updates = [] if self._finished else self._take(self._converter.finish())
        self._utterance = np.concatenate([self._utterance, self._waiting])
        self._waiting, self._finished = self._waiting[:0], True
        updates += self._close(len(self._utterance))
        self._skipped.warn()
        return updates

    @property
    def is_foreign(self) -> bool:
        """Whether the speech so far, as a whole, seems to be in another language."""
        return self._whole_foreignness > 0

    @property
    def _time(self) -> float:
        return (self._start + len(self._utterance)) / SAMPLE_RATE

    def _advance(self, block: np.ndarray) -> Iterator[Update]:
        self._utterance = np.concatenate([self._utterance, block])
        self._search()
        with self._decoder.guessing(self._scores.guess):
            end, text = self._heard()
        if not self._is_speech:
            if len(self._utterance) >= _IDLE:
                self._note(Stretch(0.0, Sound(self._utterance[:-_KEPT])), False)
                self._drop(len(self._utterance) - _KEPT)
        elif end is not None:
            margin = min(_MARGIN, self._endpointing.silence)
            frames = round((end + margin) * SAMPLE_RATE / FRAME_SHIFT)
            yield from self._close(min(frames * FRAME_SHIFT, len(self._utterance)))
        elif self._has_voice_stopped():
            yield from self._close(len(self._utterance) - round(_MARGIN * SAMPLE_RATE))
        elif len(self._utterance) >= self._endpointing.longest * SAMPLE_RATE:
            yield from self._close(self._segmenter.cut_point(self._utterance))
        elif text != self._shown and self._foreignness <= 0:
            self._shown = text
            yield Update(text, self._time)

    def _has_voice_stopped(self) -> bool:
        """The search may go on finding words in music, and so never come to an endpoint."""
        size = round((_LISTENED + 2 * self._endpointing.silence) * SAMPLE_RATE)
        if len(self._utterance) < self._listened + size:
            return False
        self._listened = len(self._utterance) - size // 2
        return not self._segmenter.has_speech(Sound(self._utterance[-size:]))

    def _heard(self) -> tuple[float | None, str]:
        """When the speech ended, if it has, and otherwise the partial result."""
        decoder, path = self._decoder, self._decoder.best_path(final=False)
        if path.words and not self._is_speech:
            self._is_speech = self._segmenter.has_speech(Sound(self._utterance))
        if not self._is_speech:
            return None, ""
        has_grammar = self._pipeline.finder is not None and not self._pipeline.fallback
        end = self._endpointing.end_of_speech(
            decoder, self._utterance, self._segmenter, has_grammar
        )
        if end is not None:
            return end, ""
        return None, self._partials.text(decoder, path, self._scores.guess)

    def _search(self) -> None:
        # The gain for quiet audio is known only once the speech has begun: then start again.
        gain = quiet_gain(centred := without_offset(self._utterance))
        if not self._gain / _GAIN_DRIFT < gain < self._gain * _GAIN_DRIFT:
            self._scores, self._searched, self._gain = LiveScores(self._model), 0, gain
            self._decoder.start()
            self._partials.start()
        samples = centred[self._searched :] * np.float32(self._gain)
        if len(scores := self._scores.feed(samples)):
            self._decoder.advance(scores)
            self._partials.advance(scores)
        self._searched = len(self._utterance)

    def _close(self, end: int) -> Iterator[Update]:
        parts = self._segmenter.parts(Stretch(0.0, Sound(self._utterance[:end])))
        for part in parts:
            self._note(part, self._segmenter.has_speech(part.sound))
        heard = list(self._pipeline.utterances(parts, alternatives=self._alternatives))
        if len(heard) > 1 and heard[-1].mismatch is not None and not self._finished:
            # The live search was lost in what came before, so the last command may yet go on.
            end = round(heard.pop().start * SAMPLE_RATE)
        if any(each.words for each in heard) and self._is_foreign(heard):
            heard = [replace(each, words=(), alternatives=()) for each in heard]
        # Commands that follow each other closely get a result each.
        finals = [each for each in heard if each.words]
        if not finals and self._is_speech:
            finals = heard if len(heard) == 1 else [Transcript.joined(heard)]
        for each in finals:
            final = self._pipeline.finished(each).delayed(self._start / SAMPLE_RATE)
            yield Update(final.text, self._time, final)
        self._drop(end)

    def _is_foreign(self, heard: list[Transcript]) -> bool:
        """A stream cannot wait for its end, so an utterance is judged with those before it."""
        before, own = min(self._foreignness / 2, _MOST_CARRIED), sum(t.foreignness for t in heard)
        self._foreignness = before + own
        self._whole_foreignness += own
        if self._foreignness > 0 >= before:
            log.warning("%s", MESSAGE)
        return self._foreignness > 0

    def _note(self, part: Stretch, is_speech: bool) -> None:
        if self._segmenter.skips:
            self._skipped.add(self._start / SAMPLE_RATE + part.start, part.sound, is_speech)
        if is_speech:
            self._skipped.warn()

    def _drop(self, samples: int) -> None:
        """Begin a new utterance after `samples` of this one."""
        self._utterance, self._start = self._utterance[samples:], self._start + samples
        self._gain, self._shown, self._is_speech, self._listened = 0.0, "", False, 0
