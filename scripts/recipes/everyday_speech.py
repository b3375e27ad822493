"""Read speech made to sound like everyday speech, in shards that are kept in the work folder."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import mandarin_sources as sources
import numpy as np
from mandarin_accurate import training_corpus

from wfst_asr.chinese.pinyin import syllable_phones
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.extract import compute_features, lift_quiet
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import map_file, nest, pack, unnest
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.io.progress import progress
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.runtime.executor import Executor
from wfst_asr.search.alignment.forced import Aligner
from wfst_asr.train.data import FULL_SCALE
from wfst_asr.train.encoder.perturb import Speech, excerpt, perturbed, recorded
from wfst_asr.train.encoder.states import Clip

SHARD = 256
ENGLISH = 1000  # clips with texts; the lexicon's readings of English are rough
UNCHANGED = 0.2  # of a copy's clips
SILENT = 8  # stretches with no speech in each shard
CAUSAL = 0.12  # of the clips are normalised as streams are


@dataclass(frozen=True, eq=False)
class EverydaySpeech:
    """`model` aligns the speech, and says which features go with it."""

    data: Path
    work: Path
    model: Model
    executor: Executor
    every: int = 1

    def copy(self, number: int, encoder: Encoder | None = None) -> list[Clip]:
        """All the transcribed speech, perturbed anew for each number."""
        return self._shards(f"copy-{number}", self._copy, self.aligned, number, encoder)

    def untranscribed(self, encoder: Encoder) -> list[Clip]:
        """Many more voices and microphones, in other languages, for a teacher to label."""
        corpus = sources.other_languages(self.data)[::2] + sources.accented_english(self.data)[1::5]
        return self._shards("untranscribed", self._untranscribed, corpus[:: self.every], 0, encoder)

    @cached_property
    def aligned(self) -> list[Clip]:
        english = [u for u in sources.accented_english(self.data) if self._words(u.text)]
        corpus = training_corpus(self.data) + sources.syllables(self.data)
        corpus += english[:: 1 + len(english) // ENGLISH]
        return self._shards("aligned", self._align, corpus[:: self.every], 0, None)

    def _shards(self, name, make, items, seed, encoder) -> list[Clip]:
        count = -(-len(items) // SHARD)

        def shard(_, index):
            path = self.work / name / f"{index}.safetensors"
            if not path.exists():
                clips = make(items[index::count], np.random.default_rng([seed, index]), encoder)
                _write(path, list(clips))
            return _read(path)

        shards = progress(self.executor.map(shard, None, range(count)), count, name)
        return [clip for own in shards for clip in own]

    def _align(self, corpus, rng, encoder):
        acoustic = self.model.acoustic.live.quick
        for utterance in corpus:
            lexicon, words = self.model.lexicon, [utterance.text]
            if phones := syllable_phones(utterance.text):
                lexicon = Lexicon({utterance.text: (Pronunciation(phones),)})
            elif not (words := self._words(utterance.text)):
                continue
            with suppress(InputError):
                samples = lift_quiet(utterance.samples()).clip(-1, 1)
                if len(samples) < 2 * SAMPLE_RATE:  # Isolated syllables come closely cut.
                    samples = np.pad(samples, rng.integers(1500, 6000, 2))
                    samples += rng.normal(0, samples.std() / 300, len(samples)).astype("f4")
                sound = Sound(samples)
                alignment = Aligner(acoustic, lexicon).align(sound, words)
                ids, steps = alignment.segments(acoustic.units)
                bounds = np.minimum(steps * acoustic.subsampling, len(sound.power))
                audio = np.rint(samples.clip(-1, 1) * FULL_SCALE).astype(np.int16)
                speech = Speech(audio, tuple(words), ids, alignment.word[steps[:-1]], bounds)
                yield Clip(utterance.speaker, speech, np.zeros(0), np.zeros(0))

    def _copy(self, clips, rng, encoder):
        def samples(clip):
            return clip.speech.samples * np.float32(1 / FULL_SCALE)

        for clip in clips:
            speech = clip.speech._replace(samples=samples(clip))
            other = samples(clips[rng.integers(len(clips))])[::-1]  # backwards, it holds no words
            is_kept = rng.random() < UNCHANGED
            for own in [speech] if is_kept else perturbed(speech, other, rng, self._real):
                if own.bounds[-1] >= 12:
                    yield self._heard(clip.speaker, own, rng, encoder)
        for _ in range(SILENT):
            kind = self._real.music if rng.random() < 0.5 else self._real.noises
            sound = excerpt(kind, rng.integers(SAMPLE_RATE, 5 * SAMPLE_RATE), rng)
            sound = recorded(sound, np.zeros(1), self._real, rng)
            yield self._heard("nobody", _without_words(sound), rng, encoder)

    def _untranscribed(self, corpus, rng, encoder):
        for utterance in corpus:
            with suppress(InputError):
                samples = _trimmed(lift_quiet(utterance.samples()))[: 10 * SAMPLE_RATE]
                if len(samples) > SAMPLE_RATE:
                    if rng.random() < 0.6:
                        samples = recorded(samples, np.zeros(1), self._real, rng)
                    yield self._heard(utterance.id, _without_words(samples), rng, encoder)

    def _heard(self, speaker, speech, rng, encoder):
        config = self.model.acoustic.features
        config = replace(config, normalise="causal") if rng.random() < CAUSAL else config
        features = compute_features(speech.samples, config).astype("f2")
        states = encoder.states(speech.samples).astype("f2") if encoder else np.zeros(0)
        bounds = np.append(speech.bounds[:-1].clip(max=len(features) - 1), len(features))
        return Clip(speaker, speech._replace(samples=np.zeros(0), bounds=bounds), features, states)

    def _words(self, text):
        """Nothing, if the lexicon lacks any."""
        words = self._segmenter.split(self.model.normaliser(text.lower()))
        return words if all(word in self.model.lexicon for word in words) else []

    @cached_property
    def _segmenter(self):
        return Segmenter(self.model.lexicon, self.model.lm.unigram_costs())

    @cached_property
    def _real(self):
        return sources.surroundings(self.data)


def _without_words(samples):
    frames = len(samples) // FRAME_SHIFT
    return Speech(samples, (), np.zeros(1, int), np.full(1, -1), np.array([0, frames]))


def _trimmed(samples):
    """To a quarter of a second around what is loud."""
    levels = samples[: len(samples) // 800 * 800].reshape(-1, 800).std(axis=1)
    loud = np.flatnonzero(levels > np.quantile(levels, 0.9) / 8) if len(levels) else []
    return samples[max(loud[0] - 5, 0) * 800 : (loud[-1] + 6) * 800] if len(loud) else samples[:0]


def _write(path, clips):
    arrays = {}
    for index, (_, speech, features, states) in enumerate(clips):
        own = {name: getattr(speech, name) for name in ("samples", "phones", "places", "bounds")}
        arrays |= nest(str(index), own | {"features": features, "states": states})
    labels = [(clip.speaker, clip.speech.words) for clip in clips]
    write_bytes(path, pack("everyday speech", 1, {"clips": labels}, arrays))


def _read(path):
    settings, arrays = map_file(path, "everyday speech", 1)
    clips = []
    for index, (speaker, words) in enumerate(settings["clips"]):
        own = unnest(str(index), arrays)
        features, states = own.pop("features"), own.pop("states")
        clips.append(Clip(speaker, Speech(words=tuple(words), **own), features, states))
    return clips
