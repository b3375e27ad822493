"""Finding phrases in recordings, and listening for wake words.

A keyword's sounds compete with a free loop of phones, so it need not be in the vocabulary. In a
recording, the first pass's lattice adds what the language model knows. A live stream has no time
for that.
"""

from collections.abc import Iterator
from pathlib import Path
from threading import Lock
from typing import Self

import numpy as np

from wfst_asr.acoustic.live import LiveScores
from wfst_asr.features.calls import find_voices
from wfst_asr.features.config import FRAME_LENGTH, FRAME_SHIFT
from wfst_asr.features.segmenter import Stretch, make_segmenter
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.raw import Chunk, Converter
from wfst_asr.io.audio.read import Channel
from wfst_asr.io.audio.sources import Audio, id_of, open_audio
from wfst_asr.io.errors import require
from wfst_asr.lattice.phrases import Occurrence, PhraseFinder
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import own_graph
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.keywords.judge import IN_RECORDINGS, LIVE, Hit, Judge
from wfst_asr.recognition.keywords.listing import Phrases, read_keywords
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import threads
from wfst_asr.search.phrases.spotting import Ending

DEFAULT_THRESHOLD = 0.5

# Smaller blocks answer sooner, but each reads all of a network's weights.
_BLOCK = 12 * FRAME_SHIFT
_LATTICE_SCALE = 0.7
_MEMORY = 10.0  # seconds for which a hit is remembered, so that it is not reported again


class Spotter:
    """A model and a list of keywords. It may be called from several threads."""

    def __init__(
        self,
        model: Model,
        keywords: Phrases,
        *,
        threshold: float = DEFAULT_THRESHOLD,
        rivalry: bool = True,
        speech_only: bool = True,
    ):
        """`keywords` is a file or a list. Each may have a threshold of its own: "小智同学 :0.9".

        With `rivalry`, only the likeliest is reported of keywords that sound alike. Without
        `speech_only`, `spot` also searches what sounds like noise or music.
        """
        self.model = model
        self.segmenter = make_segmenter(speech_only, len(model.acoustic.units.phones))
        read = read_keywords(keywords, model, threshold)
        self.judge = Judge(model, read, rivalry)
        self._finder = PhraseFinder(keyword.words for keyword in read)
        self._first_pass: FirstPass | None = None
        self._lock = Lock()

    @classmethod
    def load(
        cls,
        keywords: Phrases,
        model: str | Path | None = None,
        *,
        threshold: float = DEFAULT_THRESHOLD,
        rivalry: bool = True,
        speech_only: bool = True,
    ) -> Self:
        """Without `model`, the bundled Mandarin one."""
        loaded = Model.load(model)
        return cls(loaded, keywords, threshold=threshold, rivalry=rivalry, speech_only=speech_only)

    def spot(
        self, audio: Audio, jobs: int = 1, *, rate: int | None = None, channel: Channel = None
    ) -> list[Hit]:
        """The hits in a recording of any length, in order. `jobs` threads share a long one."""
        voices, hits = find_voices(source := open_audio(audio, rate), channel), list[Hit]()
        for voice in voices:
            pieces = self.segmenter.pieces(voice.blocks(source))
            sounds = (Stretch(piece.start, Sound(piece.samples, id_of(audio))) for piece in pieces)
            stretches = self.segmenter.stretches(sounds, executor := threads(jobs))
            for found in executor.map(Spotter._piece, self, stretches):
                hits += (h._replace(channel=voice.channel) if len(voices) > 1 else h for h in found)
        return sorted(hits, key=lambda hit: hit.start)

    def stream(self, *, rate: int | None = None) -> "KeywordStream":
        return KeywordStream(self.model, self.judge, rate)

    @one_blas_thread
    def _piece(self, piece: Stretch) -> list[Hit]:
        sound = piece.sound
        if len(sound) < FRAME_LENGTH or not self.segmenter.has_speech(sound):
            return []
        endings, in_lattice = self.evidence_in(sound)
        hits = self.judge.hits(endings, IN_RECORDINGS, in_lattice)
        return [_retimed(hit, piece.start, len(sound) / SAMPLE_RATE) for hit in hits]

    def evidence_in(self, sound: Sound) -> tuple[list[Ending], list[Occurrence]]:
        first_pass = self._opened()
        scores = first_pass.scores(sound)
        endings = self.judge.search(IN_RECORDINGS).advance(scores, hindsight=True)
        if not endings:  # as is usual, and then no lattice is needed
            return [], []
        lattice, weights = first_pass.search(scores), first_pass.config.weights
        return endings, list(self._finder.find(lattice, weights, _LATTICE_SCALE))

    def _opened(self) -> FirstPass:
        """Not before it is needed: a wake word uses neither the graph nor any encoder."""
        with self._lock:
            if self._first_pass is None:
                model = self.model
                for network in model.acoustic.scorer.pretrained:
                    network.open()
                self._first_pass = FirstPass(
                    model.acoustic, own_graph(model), model.settings.search
                )
            return self._first_pass


class KeywordStream:
    """For one source of audio and one thread at a time. `Spotter.stream` makes one.

    Audio is taken in blocks of one size, whatever chunks it comes in, so they cannot affect a hit.
    """

    def __init__(self, model: Model, judge: Judge, rate: int | None = None):
        self._converter, self._judge = Converter(rate), judge
        self._scores, self._search = LiveScores(model.acoustic, endless=True), judge.search(LIVE)
        self._waiting = np.zeros(0, np.float32)  # less than a block
        self._recent: list[Hit] = []
        self._samples, self._finished = 0, False

    @property
    def time(self) -> float:
        """The seconds of audio taken so far."""
        return self._samples / SAMPLE_RATE

    def feed(self, samples: Chunk) -> list[Hit]:
        """Take any number of mono samples: floats from -1 to 1, 16-bit integers or their bytes."""
        require(not self._finished, "the stream is finished; start another")
        converted = self._converter.feed(samples)
        self._samples += len(converted)
        return list(self._take(converted))

    def finish(self) -> list[Hit]:
        """The audio is over: give the hits in its last moments."""
        if self._finished:
            return []
        last, self._finished = self._converter.finish(), True
        self._samples += len(last)
        silence = np.zeros(self._scores.look_ahead * FRAME_SHIFT + 2 * _BLOCK, np.float32)
        return list(self._take(np.concatenate([last, silence])))

    def _take(self, samples: np.ndarray) -> Iterator[Hit]:
        waiting = np.concatenate([self._waiting, samples])
        whole = len(waiting) - len(waiting) % _BLOCK
        self._waiting = waiting[whole:]
        for block in waiting[:whole].reshape(-1, _BLOCK):
            with one_blas_thread:
                endings = self._search.advance(self._scores.feed(block))
            if endings and (hits := self._judge.hits(endings, LIVE, reported=self._recent)):
                self._recent = [h for h in self._recent if h.end > hits[0].start - _MEMORY] + hits
                yield from (_retimed(hit, 0, self.time) for hit in hits)


def _retimed(hit: Hit, start: float, duration: float) -> Hit:
    """A scorer's last step may reach past the audio."""
    first, last = (round(start + min(time, duration), 2) for time in (hit.start, hit.end))
    return hit._replace(start=first, end=last)
