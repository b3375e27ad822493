"""The encoder's states for a corpus and for perturbed copies of it, kept in the work folder."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.features.extract import compute_features
from wfst_asr.io.archive import map_file, nest, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.train.data import FULL_SCALE, Dataset, Shard, digest, report_skipped
from wfst_asr.train.dnn.examples import load_examples
from wfst_asr.train.encoder.perturb import Speech, perturbed
from wfst_asr.train.stage import is_damaged

log = logging.getLogger(__name__)

_KIND, _VERSION = "encoder states", 1
_FEWEST_FRAMES = 12


class Clip(NamedTuple):
    """Speech with our `features` of it and the encoder's `states`, both in 16 bits."""

    speaker: str
    speech: Speech
    features: np.ndarray
    states: np.ndarray

    @property
    def phones(self) -> np.ndarray:
        return self.speech.phones

    @property
    def bounds(self) -> np.ndarray:
        return self.speech.bounds


def encoded(data: Dataset, model: AcousticModel, encoder: Encoder, copy: int) -> list[Clip]:
    """Copy 0 is the corpus as it is. `model` aligns it, and says which features go with it."""
    encoder.prepare()
    key = digest(
        encoder.source.checksum, encoder.source.normalise, model.units.fingerprint, model.features
    )
    job = _Job(replace(data, shards=()), model, encoder, data.work / f"states-{key}", copy)
    clips: list[Clip] = []
    skipped: dict[str, str] = {}
    for done, path in enumerate(data.map(_Job.run, job, f"encoding copy {copy + 1}"), 1):
        log.debug("copy %d: %d of %d shards are encoded", copy + 1, done, len(data.shards))
        own, failed = read_clips(path)
        clips, skipped = clips + own, skipped | failed
    if not copy:
        report_skipped(skipped, len(data.items))
    return clips


def read_clips(path: Path) -> tuple[list[Clip], dict[str, str]]:
    """One shard's, mapped; and why the other utterances could not be aligned."""
    settings, arrays = map_file(path, _KIND, _VERSION)
    clips = []
    for index, (speaker, words) in enumerate(settings["clips"]):
        audio, phones, places, bounds, features, states = (
            arrays[f"{index}.{name}"]
            for name in ("audio", "phones", "places", "bounds", "features", "states")
        )
        speech = Speech(audio, tuple(words), phones, places, bounds)
        clips.append(Clip(speaker, speech, features, states))
    return clips, settings["skipped"]


def samples_of(clip: Clip) -> np.ndarray:
    return clip.speech.samples * np.float32(1 / FULL_SCALE)


@dataclass(frozen=True, eq=False)
class _Job:
    data: Dataset
    model: AcousticModel
    encoder: Encoder
    folder: Path
    copy: int

    @one_blas_thread
    def run(self, shard: Shard) -> Path:
        texts = [(item.utterance.id, item.words) for item in shard.items]
        name = digest(shard.path.name, texts)
        path, plain = (self.folder / f"{copy}-{name}.safetensors" for copy in (self.copy, 0))
        if is_damaged(path):
            skipped: dict[str, str] = {}
            if self.copy:
                rng = np.random.default_rng([self.copy, int(name, 16)])
                speeches = _perturbed(read_clips(plain)[0], rng)
            else:
                speeches = self._aligned(shard, skipped)
            self._write(path, list(speeches), skipped)
        return path

    def _aligned(self, shard: Shard, skipped: dict[str, str]) -> Iterator[tuple[str, Speech]]:
        aligner, model = Aligner(self.model, self.data.lexicon), self.model
        for example in load_examples(
            replace(self.data, shards=(shard,), executor=LocalExecutor(1))
        ):
            utterance, words, frames = example.item
            try:
                alignment = aligner.align(example.features(model), words)
            except AlignmentError as error:
                skipped[utterance.id] = str(error)
                continue
            phones, steps = alignment.segments(model.units)
            bounds = np.minimum(steps * model.subsampling, frames)
            places = alignment.word[steps[:-1]]
            yield utterance.speaker, Speech(example.samples, words, phones, places, bounds)

    def _write(
        self, path: Path, speeches: list[tuple[str, Speech]], skipped: dict[str, str]
    ) -> None:
        speeches = [pair for pair in speeches if pair[1].bounds[-1] >= _FEWEST_FRAMES]
        arrays: dict[str, np.ndarray] = {}
        for index, (_, speech) in enumerate(speeches):
            own = {name: getattr(speech, name) for name in ("phones", "places", "bounds")}
            own["audio"] = np.rint(speech.samples * FULL_SCALE).astype(np.int16)
            own["features"] = compute_features(speech.samples, self.model.features).astype("f2")
            own["states"] = self.encoder.states(speech.samples).astype("f2")
            arrays |= nest(str(index), own)
        clips = [(speaker, speech.words) for speaker, speech in speeches]
        write_bytes(path, pack(_KIND, _VERSION, {"clips": clips, "skipped": skipped}, arrays))


def _perturbed(clips: list[Clip], rng: np.random.Generator) -> Iterator[tuple[str, Speech]]:
    for clip in clips:
        other = samples_of(clips[rng.integers(len(clips))])[::-1]  # backwards, it holds no words
        for speech in perturbed(clip.speech._replace(samples=samples_of(clip)), other, rng):
            yield clip.speaker, speech
