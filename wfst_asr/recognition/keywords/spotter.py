"""Finding phrases in recordings, and listening for wake words.

A keyword's sounds compete with a free loop of phones, so it need not be in the vocabulary. Where
they may have been said, each syllable is checked, and the first pass's lattice adds what the
language model knows. A live stream listens with one quick network, and when that may have heard a
keyword, has the last seconds judged as a recording. So the two agree.
"""

from collections import deque
from collections.abc import Iterable, Iterator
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
from wfst_asr.recognition.keywords.judge import Hit, Judge
from wfst_asr.recognition.keywords.listing import Phrases, read_keywords
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import threads
from wfst_asr.search.phrases.spotting import Ending

DEFAULT_THRESHOLD = 0.5

# Smaller blocks answer sooner, but each reads all of a network's weights.
_BLOCK = 12 * FRAME_SHIFT
_LATTICE_SCALE = 0.7
_MEMORY, _LEAD = 15.0, 1.0  # seconds: of a stream that are kept, and judged before a keyword
_LIVE_SLACK = 3.0  # One network, with running means and no hindsight, gives lower log posteriors.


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
        `speech_only`, what sounds like noise or music is searched too.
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
            for found in executor.map(Spotter.hits_in, self, stretches):
                hits += (h._replace(channel=voice.channel) if len(voices) > 1 else h for h in found)
        return sorted(hits, key=lambda hit: hit.start)

    def stream(self, *, rate: int | None = None) -> "KeywordStream":
        self._opened()  # so that no graph is built in the middle of a stream
        return KeywordStream(self, rate)

    @one_blas_thread
    def hits_in(self, piece: Stretch, only: Iterable[int] | None = None) -> list[Hit]:
        sound, judge = piece.sound, self.judge
        if len(sound) < FRAME_LENGTH or not self.segmenter.has_speech(sound):
            return []
        hits = judge.unrivalled(judge.hits(self.evidence_in(sound, only)))
        return [_retimed(hit, piece.start, len(sound) / SAMPLE_RATE) for hit in hits]

    def evidence_in(
        self, sound: Sound, only: Iterable[int] | None = None
    ) -> list[tuple[Ending, np.ndarray]]:
        def in_lattice() -> Iterator[Occurrence]:
            lattice = first_pass.search(scores)
            return self._finder.find(lattice, first_pass.config.weights, _LATTICE_SCALE)

        first_pass = self._opened()
        scores = first_pass.scores(sound)
        endings = self.judge.search(only=only).advance(scores, hindsight=True)
        return self.judge.evidence(endings, scores, in_lattice)

    def _opened(self) -> FirstPass:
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

    def __init__(self, spotter: Spotter, rate: int | None = None):
        self._converter, self._spotter = Converter(rate), spotter
        self._scores = LiveScores(spotter.model.acoustic, endless=True)
        self._search = spotter.judge.search(_LIVE_SLACK)
        self._waiting = np.zeros(0, np.float32)  # less than a block
        self._blocks = deque[np.ndarray](maxlen=round(_MEMORY * SAMPLE_RATE / _BLOCK))
        self._endings, self._recent = list[Ending](), list[Hit]()
        self._heard = self._judged = 0  # blocks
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
        silence = np.zeros(self._scores.look_ahead * FRAME_SHIFT + 3 * _BLOCK, np.float32)
        return list(self._take(np.concatenate([last, silence])))

    def _take(self, samples: np.ndarray) -> Iterator[Hit]:
        waiting = np.concatenate([self._waiting, samples])
        whole = len(waiting) - len(waiting) % _BLOCK
        self._waiting = waiting[whole:]
        for block in waiting[:whole].reshape(-1, _BLOCK):
            self._blocks.append(block)
            self._heard += 1
            with one_blas_thread:
                self._endings += self._search.advance(self._scores.feed(block))
            if self._endings and self._heard > self._judged + 1:  # A long list must keep up.
                yield from self._confirmed()

    def _confirmed(self) -> list[Hit]:
        judge, endings, self._endings = self._spotter.judge, self._endings, []
        new = [e for e in endings if not judge.is_displaced(judge.hit(e), self._recent)]
        if not new:
            return []
        self._judged, now = self._heard, self._heard * _BLOCK / SAMPLE_RATE
        seconds = now - min(judge.hit(ending).start for ending in new) + _LEAD
        held = np.concatenate(list(self._blocks)[-round(seconds * SAMPLE_RATE / _BLOCK) :])
        held = np.trim_zeros(held, "f")  # A muted microphone would upset the features' means.
        piece = Stretch(now - len(held) / SAMPLE_RATE, Sound(np.trim_zeros(held, "b")))
        found = self._spotter.hits_in(piece, judge.keyword_of[[ending.chain for ending in new]])
        hits = judge.unrivalled(found, self._recent)
        self._recent = [hit for hit in self._recent if hit.end > now - _MEMORY] + hits
        return [_retimed(hit, 0, self.time) for hit in hits]


def _retimed(hit: Hit, start: float, duration: float) -> Hit:
    """A scorer's last step may reach past the audio."""
    first, last = (round(start + min(time, duration), 2) for time in (hit.start, hit.end))
    return hit._replace(start=first, end=last)
