"""From a trained acoustic model to a whole model: its LM, rescorers and weights."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.extract import static_features
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model, ModelSettings
from wfst_asr.rescore.duration import DurationRescorer
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.tone.sandhi import sentence_syllables
from wfst_asr.train.data import FULL_SCALE, Dataset, is_default_analysis, stored_audio
from wfst_asr.train.stage import Stage
from wfst_asr.train.tones.augment import Clip
from wfst_asr.train.tones.fit import train_on_clips
from wfst_asr.train.words import with_ties_broken

log = logging.getLogger(__name__)

NETWORK_SEARCH = SearchConfig(beam=14, lattice_beam=7, weights=Weights(lm_weight=1.0))
_UNTUNED_TONE_WEIGHT = 0.3
_HMM_DURATION_WEIGHT = 0.5  # Their transitions already say something of durations.
_MIN_TONE_UTTERANCES = 200
_MIN_DURATION_UTTERANCES, _MAX_DURATION_UTTERANCES = 200, 10_000


def aligned_words(data: Dataset, stage: Stage) -> Iterator[tuple[Utterance, list[Word]]]:
    """Each aligned utterance with its words' and phones' times."""
    model = stage.model
    for shard in data.shards:
        alignments = shard.alignments(stage.alignments)
        for utterance, words, _ in shard.items:
            if utterance.id in alignments:
                yield (
                    utterance,
                    alignments[utterance.id].words(model.units, words, model.subsampling),
                )


def assemble(
    data: Dataset,
    stage: Stage,
    lexicon: Lexicon,
    lm: NgramModel | None = None,
    tones: bool = True,
    jobs: int = 1,
    network: AcousticModel | None = None,
    seed: int = 0,
) -> Model:
    """Without `lm`, one is trained on the transcripts. A tone language also gets a tone model.

    `network` is the acoustic model, if the stage's only made its alignments.
    """
    if lm is None:
        lm = train_lm((item.words for item in data.items), 3, list(lexicon.entries))
    else:
        lexicon = with_ties_broken(lexicon, lm, [w for item in data.items for w in item.words])
    model = Model.create(network or stage.model, lexicon, lm).with_parts(language=data.language)
    search = NETWORK_SEARCH if network else SearchConfig()
    rescoring = search.weights
    if tones and data.tones and len(data.items) < _MIN_TONE_UTTERANCES:
        log.info("there is no tone model, which needs %d utterances", _MIN_TONE_UTTERANCES)
    elif tones and data.tones:
        log.info("training the tone model")
        clips = _tone_clips(data, stage)
        model = model.with_parts(tone=train_on_clips(clips, jobs=jobs, tones=data.tones, seed=seed))
        rescoring = replace(rescoring, tone_weight=_UNTUNED_TONE_WEIGHT)
    if len(data.items) >= _MIN_DURATION_UTTERANCES:
        every = 1 + len(data.items) // _MAX_DURATION_UTTERANCES
        spoken = islice(aligned_words(data, stage), 0, None, every)
        model = model.with_rescorer(DurationRescorer.train(words for _, words in spoken))
        if not network:
            rescoring = rescoring.having(DurationRescorer.name, _HMM_DURATION_WEIGHT)
    threshold = model.acoustic.scorer.reject_threshold
    return model.with_settings(ModelSettings(search, rescoring, reject_threshold=threshold))


@one_blas_thread
def _tone_clips(data: Dataset, stage: Stage) -> list[Clip]:
    """From what is in the work folder, so that no recording is decoded or pitch-tracked again."""
    raw = {item.utterance.id: own for shard in data.shards for item, own in shard.analysed()}
    if not is_default_analysis(data.config):
        for audio in stored_audio(data):
            for name in audio.keys() & raw.keys():
                cepstra = static_features(audio[name] * np.float32(1 / FULL_SCALE), ANALYSIS)
                raw[name] = np.hstack([cepstra, raw[name][:, -2:]])
    aligned, tones = aligned_words(data, stage), data.tones
    return [Clip(raw[u.id], sentence_syllables(words, tones)) for u, words in aligned]
