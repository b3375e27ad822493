"""Alignment of a corpus's transcripts, with pronunciations made up for new words."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, islice
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.inputs import sound_of
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.normalise import is_tag
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features import segmenter as speech
from wfst_asr.features.config import FRAME_SHIFT, num_frames
from wfst_asr.features.sound import Sound
from wfst_asr.formats.textgrid import Span
from wfst_asr.graph.wording import Wording, every_word, rephrased, wording
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import require
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Weights, Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.runtime.executor import LocalExecutor, threads
from wfst_asr.search.alignment.forced import Aligner
from wfst_asr.search.alignment.gaps import Mismatch
from wfst_asr.search.alignment.tolerant import Scored, TolerantAligner
from wfst_asr.tools.align.hidden import hidden_spans
from wfst_asr.tools.align.script import Script, script_of

log = logging.getLogger(__name__)

MAX_SECONDS = 600
"""The longest audio for an `Aligner`, which holds all of its scores. `AlignJob` has no limit."""


class Aligned(NamedTuple):
    """Times count 10 ms frames from the utterance's start, and `duration` is in seconds.

    `unknown` are the words of the text that have no pronunciation, and so are aligned as garbage.
    `hidden` has the values of a DBN's hidden variables.
    """

    words: list[Word]
    duration: float
    mismatches: list[Mismatch]
    unknown: list[str]
    hidden: dict[str, list[Span]] = {}


@dataclass(frozen=True, eq=False)
class AlignJob:
    aligner: Aligner
    transcripts: Mapping[str, Sequence[str]]
    weights: Weights = Weights()
    segmenter: speech.Segmenter = field(default_factory=speech.make_segmenter)
    scripts: Mapping[str, Script] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, utterances: Sequence[Utterance], own: Lexicon | None = None) -> Self:
        """The entries of `own` are added to the model's lexicon, and win where both have a word."""
        added = own.entries if own else {}
        texts, language = [u.text or "" for u in utterances], model.language
        listed = language.with_phonetic_words(model.lexicon, texts)
        lexicon = Lexicon({**listed.entries, **added})
        # At no cost, the user's words are not split into the model's.
        segmenter = Segmenter(lexicon, model.lm.unigram_costs() | dict.fromkeys(added, 0.0))
        normaliser = language.normaliser(lexicon.entries)
        heard = partial(filter, segmenter.is_word)

        def words_of(covered: bool, text: str) -> Sequence[str]:
            return rephrased(wording(text, segmenter.split, lexicon, normaliser, covered), heard)

        covers = normaliser.orthography.covers
        scripts = {
            u.id: script_of(u.passages(), partial(words_of, covers(u.text or "")))
            for u in utterances
        }
        transcripts = {
            key: Wording(choice for _, words in script for choice in words.choices)
            for key, script in scripts.items()
        }
        said = (word for words in transcripts.values() for word in every_word(words))
        new = [word for word in said if word not in lexicon and not is_tag(word)]
        lexicon = language.extend(lexicon, new)
        if generated := [word for word in new if word in lexicon]:
            log.info("generated pronunciations for %s", examples(generated))
        # With the text given, one network of an ensemble does as well as all.
        acoustic = model.acoustic.live if model.acoustic.scorer.reads_features else model.acoustic
        aligner = Aligner(acoustic.quick, lexicon)
        return cls(aligner, transcripts, model.settings.search.weights, scripts=scripts)

    def align(self, utterance: Utterance, force: bool = False, jobs: int = 1) -> Aligned:
        """With `force`, every word is placed and all speech is given to the words.

        `jobs` threads score the pieces of a long recording.
        """
        require(utterance.text is not None, "has no transcript")
        words, samples, is_silent = self.transcripts[utterance.id], 0, True
        model, features = self.aligner.model, list[np.ndarray]()

        def scored() -> Iterator[Scored]:
            nonlocal samples, is_silent
            for sound, scores in _scored(model, self.segmenter, utterance, jobs):
                samples += len(sound)
                is_silent = is_silent and not sound.samples.any()
                if model.scorer.hidden_variables and len(scores.scores):
                    rows = np.arange(scores.end - sum(map(len, features)))
                    features.append(sound.features(model.features).take(rows, 0, mode="clip"))
                yield scores
            require(not (words and is_silent), "is completely silent")

        found, mismatches = self._tolerant.align(scored(), words, force)
        placed = (word.text for word in found)
        said = chain(placed, *(mismatch.unsaid for mismatch in mismatches))
        unknown = [word for word in said if word not in self.aligner.lexicon]
        hidden = hidden_spans(model, np.vstack(features), found) if features else {}
        return Aligned(found, samples / SAMPLE_RATE, mismatches, unknown, hidden)

    @cached_property
    def _tolerant(self) -> TolerantAligner:
        return TolerantAligner(self.aligner.model, self.aligner.lexicon, self.weights.lm_weight)


def _scored(
    model: AcousticModel, segmenter: speech.Segmenter, utterance: Utterance, jobs: int
) -> Iterator[tuple[Sound, Scored]]:
    cut = segmenter.pieces(utterance.blocks())
    wholes = (speech.Stretch(piece.start, sound_of(utterance, piece)) for piece in cut)
    pieces = chain.from_iterable(threads(jobs).map(type(segmenter).parts, segmenter, wholes))
    head = list(islice(pieces, 2))

    def score(is_cut: bool, piece: speech.Stretch) -> tuple[Sound, Scored]:
        sound, start = piece.sound, round(piece.start * FRAMES_PER_SECOND)
        scores = model.scores(sound) if num_frames(len(sound)) else np.zeros((0, 0), np.float32)
        # A piece of noise or music is normalised alone, and may then score like speech.
        is_speech = not is_cut or segmenter.has_speech(sound)
        return sound, Scored(start, start + len(sound) // FRAME_SHIFT, scores, is_speech)

    if len(head) == 1:
        return iter([score(False, head[0])])
    return LocalExecutor(jobs).map(score, True, chain(head, pieces))
