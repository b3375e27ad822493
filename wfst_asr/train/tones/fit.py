"""Trains the tone model that rescores hypotheses, from force-aligned speech."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.extract import analyse
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.tone.hcrf import Classes, Segments
from wfst_asr.tone.hmm import moments, train_ml
from wfst_asr.tone.inputs import ANALYSIS, prosody, tone_inputs
from wfst_asr.tone.model import PICKS, ToneModel, pick_steps
from wfst_asr.tone.sandhi import sentence_syllables
from wfst_asr.train.tones import hcrf as tone_hcrf
from wfst_asr.train.tones.augment import Clip

KINDS = ("hcrf", "hmm")
_HMM_MIXTURES = 8
_HMM_SCALE = 2 / PICKS  # a syllable holds about two independent observations of its pitch


def train_tone_model(
    aligned: Iterable[tuple[Utterance, Sequence[Word]]],
    kind: str = "hcrf",
    jobs: int = 1,
    tones: ToneSet = MANDARIN,
) -> ToneModel:
    """Train on utterances and their words, whose phones and times come from forced alignment."""
    require(kind in KINDS, f"a tone model is one of {', '.join(KINDS)}, not {kind!r}")

    def read(pair: tuple[Utterance, Sequence[Word]]) -> Clip:
        return Clip(analyse(pair[0].samples(), ANALYSIS), sentence_syllables(pair[1], tones))

    with one_blas_thread, ThreadPoolExecutor(jobs) as pool:
        clips = list(pool.map(read, aligned))
    return train_on_clips(clips, kind, jobs, tones)


def train_on_clips(
    clips: Sequence[Clip],
    kind: str = "hcrf",
    jobs: int = 1,
    tones: ToneSet = MANDARIN,
    seed: int = 0,
) -> ToneModel:
    """Like `train_tone_model`, for speech that is already analysed."""
    clips = [clip for clip in clips if clip.syllables]
    require(clips, "no aligned syllable has a tone; a tone model needs finals such as 'ang3'")
    with one_blas_thread:
        if kind == "hmm":
            return _train_hmm(clips, jobs, tones)
        return tone_hcrf.train(clips, tone_hcrf.ToneTraining(seed=seed), jobs, tones)


def _train_hmm(clips: Sequence[Clip], jobs: int, tones: ToneSet) -> ToneModel:
    pieces = []
    for clip in clips:
        steps = moments(prosody(tone_inputs(clip.raw)))
        starts, ends = np.array([(s.start, s.end) for s in clip.syllables]).T
        pieces += list(steps[pick_steps(starts, ends, len(steps))])
    syllables = [s for clip in clips for s in clip.syllables]
    segments = Segments.join(pieces, [s.tones[0] - 1 for s in syllables])
    chains = np.arange(3 * len(tones)).reshape(-1, 3)
    log_priors = tone_hcrf.tone_priors(syllables, len(tones))
    *_, hmm = train_ml(Classes(chains, log_priors[0, 0]), segments, _HMM_MIXTURES, jobs=jobs)
    everywhere = np.tile(chains, (*log_priors.shape[:2], 1, 1))
    return ToneModel([], hmm.to_hcrf(), everywhere, log_priors, _HMM_SCALE, tones)
