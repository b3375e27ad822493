"""From encoded clips to a contour tone model: their syllables, and lattices of their rivals."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.features.extract import analyse
from wfst_asr.io.progress import progress
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.ngram import MARKERS, NgramModel, Ngrams
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import own_graph
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.train.encoder.states import Clip, samples_of

from .tone_contour import ToneExample

_WORDS = 30_000
_BEAM, _LATTICE_BEAM, _ACTIVE = 9.0, 5.0, 1500


def tone_examples(clips: Sequence[Clip], phones: Sequence[str]) -> list[ToneExample]:
    return [
        ToneExample.of(
            analyse(samples_of(clip), ANALYSIS), clip.states, aligned_words(clip, phones)
        )
        for clip in progress(clips, len(clips), "pitch")
    ]


@one_blas_thread
def with_rivals(
    pairs: Sequence[tuple[Clip, ToneExample]], model: Model, score: Callable[[Clip], np.ndarray]
) -> list[ToneExample]:
    """The examples with their lattices, given the acoustic scores of each clip."""
    search = replace(
        model.settings.search, beam=_BEAM, lattice_beam=_LATTICE_BEAM, max_active=_ACTIVE
    )
    first_pass = FirstPass(model.acoustic, own_graph(_forgetful(model)), search)
    return [
        example.with_lattice(first_pass.search(score(clip)))
        for clip, example in progress(pairs, len(pairs), "rivals")
    ]


def _forgetful(model: Model) -> Model:
    """With unigrams, since the model's LM may have read the transcripts and would leave no rival.
    Of words that sound alike the commonest stands for all, which keeps the lattices small."""
    costs = model.lm.unigram_costs()
    chosen: dict[tuple[str, ...], str] = {}
    for word in sorted(costs.keys() & model.lexicon.entries.keys(), key=lambda w: (costs[w], w)):
        chosen.setdefault(model.lexicon.entries[word][0].phones, word)
    words = [word for rank, word in enumerate(chosen.values()) if rank < _WORDS or len(word) == 1]
    ids = np.append(MARKERS.index("</s>"), len(MARKERS) + np.arange(len(words)))[:, None]
    unigrams = Ngrams(ids, np.array([0.0, *map(costs.get, words)]), np.zeros(len(ids)))
    lexicon = Lexicon({word: model.lexicon.entries[word] for word in words})
    return model.with_parts(
        lexicon=lexicon, lm=NgramModel.from_ngrams([*MARKERS, *words], [unigrams])
    )


def aligned_words(clip: Clip, phones: Sequence[str]) -> list[Word]:
    speech, words = clip.speech, []
    for place, text in enumerate(speech.words):
        own = np.flatnonzero(speech.places == place).tolist()
        timed = tuple(
            Phone(phones[speech.phones[i]], *speech.bounds[i : i + 2].tolist()) for i in own
        )
        words.append(Word(text, timed[0].start, timed[-1].end, timed))
    return words
