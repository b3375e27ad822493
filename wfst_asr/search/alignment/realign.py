"""Aligning other word strings to the scores that a search has already used."""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import GivenScores
from wfst_asr.graph.wording import Wording
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.search.alignment.forced import Aligner, Alignment, AlignmentError

Readings = tuple[Pronunciation, ...]


def as_heard(word: Word) -> Readings:
    return (Pronunciation(tuple(phone.name for phone in word.phones)),)


def realign(
    model: AcousticModel,
    scores: np.ndarray,
    words: Sequence[Readings],
    optional: Container[int] = (),
) -> Alignment | None:
    """The best path through words given by their pronunciations, if there is any. Those at the
    `optional` places may be left out."""
    lexicon = Lexicon({str(place): readings for place, readings in enumerate(words)})
    aligner = Aligner(replace(model, scorer=GivenScores()), lexicon)
    choices = (((),) * (int(word) in optional) + ((word,),) for word in lexicon.entries)
    try:
        return aligner.align(scores, Wording(choices))
    except AlignmentError:
        return None
