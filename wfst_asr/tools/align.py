"""Forced alignment of a corpus's transcripts, with pronunciations made up for new words."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.chinese.phones import is_mandarin
from wfst_asr.corpus.normalise import is_tag
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.sound import Sound
from wfst_asr.graph.wording import wording
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.g2p import Unpronounceable, extend
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.search.align import Aligner

log = logging.getLogger(__name__)

MAX_SECONDS = 600
"""The scores of a whole utterance are in memory at once."""


@dataclass(frozen=True, eq=False)
class AlignJob:
    aligner: Aligner
    transcripts: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, model: Model, utterances: Sequence[Utterance], own: Lexicon | None = None) -> Self:
        """The entries of `own` are added to the model's lexicon, and win where both have a word."""
        added = own.entries if own else {}
        lexicon = Lexicon({**model.lexicon.entries, **added})
        # At no cost, the user's words are not split into the model's.
        costs = model.lm.unigram_costs() | dict.fromkeys(added, 0.0)
        segmenter = Segmenter(lexicon, costs)
        chinese = is_mandarin(model.acoustic.units.phones[1:])

        def split(text: str) -> list[str]:
            return [word for word in segmenter.split(text) if word in lexicon or not is_tag(word)]

        transcripts = {
            utterance.id: wording(utterance.text or "", split, lexicon, chinese)
            for utterance in utterances
        }
        new = [word for words in transcripts.values() for word in words if word not in lexicon]
        lexicon = _with_generated(lexicon, new, model.acoustic)
        return cls(Aligner(model.acoustic, lexicon), transcripts)

    def run(self, utterance: Utterance) -> tuple[list[Word], float] | InputError:
        """The timed words and the duration in seconds, or why there are none."""
        try:
            return self._align(utterance, self.transcripts[utterance.id])
        except InputError as error:
            return error

    def _align(self, utterance: Utterance, words: Sequence[str]) -> tuple[list[Word], float]:
        require(utterance.text is not None, "has no transcript")
        if unknown := [word for word in words if word not in self.aligner.lexicon]:
            raise InputError(f"no pronunciation for {examples(unknown)}; give one with --lexicon")
        limit = utterance.start + MAX_SECONDS + 1
        samples = replace(utterance, end=min(utterance.end or limit, limit)).samples()
        duration = len(samples) / SAMPLE_RATE
        require(
            duration <= MAX_SECONDS,
            f"is longer than {MAX_SECONDS // 60} minutes; cut it with a Kaldi `segments` file",
        )
        if not words:
            return [], duration
        require(samples.any(), "is completely silent")
        return self.aligner.align_words(Sound(samples), words), duration


def _with_generated(lexicon: Lexicon, words: Sequence[str], acoustic: AcousticModel) -> Lexicon:
    """Words that cannot be pronounced fail only their own utterances, later."""
    phones, spell = acoustic.units.phones, acoustic.spell
    try:
        extended = extend(lexicon, words, phones, spell)
    except Unpronounceable as error:
        failed = set(error.words)
        words = [word for word in words if word not in failed]
        extended = extend(lexicon, words, phones, spell)
    if words:
        log.info("generated pronunciations for %s", examples(words))
    return extended
