"""Go on training the shipped networks, on speech that is made to sound like everyday speech.

The accurate model's head learns that speech first, and then teaches the networks, on it and on
other languages. That head is no better on real speech than the shipped one, so it is not kept.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from console import recipe_parser
from everyday_speech import EverydaySpeech
from mandarin_accurate import calibrated
from scipy.ndimage import uniform_filter1d

from wfst_asr.acoustic.dnn import SUBSAMPLING
from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.io.progress import progress
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.train.dnn.augment import blend, distort, frame_edges, spec_augment
from wfst_asr.train.dnn.batches import Batch, Target, frame_targets, step_count
from wfst_asr.train.dnn.config import DnnConfig
from wfst_asr.train.dnn.loop import Trainer
from wfst_asr.train.dnn.memory import keep_freed_memory
from wfst_asr.train.dnn.network import Network
from wfst_asr.train.encoder.config import HEAD, EncoderConfig
from wfst_asr.train.encoder.head import fit_head

HEAD_ROUND = EncoderConfig(replace(HEAD, epochs=3, learning_rate=4e-4), copies=1)
THIRD_ROUND = DnnConfig(epochs=3, learning_rate=5e-4, dropout=0.05)
HARDNESS = 0.7
COPIES = 3


class Lesson(NamedTuple):
    """A clip's features, with the teacher's scores in place of its phones."""

    features: np.ndarray
    taught: np.ndarray
    phones: np.ndarray
    bounds: np.ndarray


class Student(Trainer):
    def batch_of(self, cuts, rng, hardness):
        steps, bins = step_count(cuts), self.model.features.num_bins
        rows, targets = [], []
        for cut in cuts:
            clip = cut.example
            if isinstance(clip, Lesson):  # Scores cannot be stretched, so it is cut to length.
                first = cut.start // SUBSAMPLING
                first += rng.integers(max(cut.end // SUBSAMPLING - first - steps, 0) + 1)
                frames = first * SUBSAMPLING + np.arange(steps * SUBSAMPLING)
                taught = clip.taught.take(first + np.arange(steps), 0, mode="clip")
                targets.append(Target(clip.phones, clip.bounds, taught))
            else:
                edges = frame_edges(cut.start, cut.end, steps * SUBSAMPLING, 0.5, rng)
                frames = ((edges[:-1] + edges[1:]) / 2).astype(int)
                targets.append(frame_targets(cut, edges, self.model.units))
            rows.append(clip.features.take(frames, 0, mode="clip").astype(np.float32))
            if rng.random() < 0.3:
                slur(rows[-1], self.model.features, rng)
            distort(rows[-1][:, :bins], HARDNESS, rng)
            spec_augment(rows[-1], bins, rng, 0.3)
        batch = Batch(np.stack(rows), targets)
        blend(batch.features[..., :bins], 0.5, rng)
        return batch


def slur(features, config, rng):
    """Hurried sounds fall short of their targets, and so do their tones."""
    spectra = features[:, : config.num_bins]
    spectra += rng.uniform(0.2, 0.7) * (uniform_filter1d(spectra, 7, axis=0) - spectra)
    features[:, config.streams["pitch"]] *= rng.uniform(0.55, 1.1)


def lessons(clips, head, executor):
    def teach(_, clip):
        scores = quick.score(clip.features.astype("f4"), clip.states.astype("f4")).clip(-30, 30)
        ends = np.array([0, len(clip.features)])
        return Lesson(clip.features, scores.astype("f2"), np.zeros(1, int), ends)

    quick = replace(head, network=head.network.quick)
    return list(progress(executor.map(teach, None, clips), len(clips), "teaching"))


def trained_network(network, acoustic, examples_of, config, checkpoint, jobs):
    torch.manual_seed(config.seed)
    # A batch of lone syllables is unlike any other, so the layers' normalisation stays as it is.
    trainer = Student(Network.from_scorer(network), acoustic, config, fine_tuning=True)
    if checkpoint.exists():
        trainer.restore(checkpoint)
    while trainer.epochs_done < config.epochs:
        trainer.run_epoch(examples_of(trainer.epochs_done), jobs)
        trainer.save(checkpoint)
    return trainer.network.to_scorer()


def trained_networks(speech, head, encoded, work, config, jobs):
    """Each epoch has the transcribed speech, half of the other languages', and a third of what
    the teacher made of the first."""
    acoustic = speech.model.acoustic
    heard, foreign = (lessons(clips, head, speech.executor) for clips in encoded)

    first, *_, last = acoustic.scorer.networks

    def examples_of(epoch):
        return speech.copy((epoch + 1) % COPIES) + heard[epoch % 3 :: 3] + foreign[epoch % 2 :: 2]

    def trained(_, index):
        network, own = (first, last)[index], replace(config, seed=index)
        return trained_network(network, acoustic, examples_of, own, work / f"network-{index}", 1)

    for number in range(COPIES):
        speech.copy(number)
    new_first, new_last = LocalExecutor(jobs).map(trained, None, range(2))
    # The old and the new err differently, so three networks do better than one of them run twice.
    # The old one stays first, since live audio has only that one, and its thresholds suit it.
    return replace(acoustic, scorer=Ensemble((first, new_first, new_last), ((1,), (-1,), (0,))))


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--every", type=int, default=1, help="rehearse on one clip in this many")
    parser.add_argument("--bundle", action="store_true", help="replace the package's models")
    args = parser.parse_args()
    keep_freed_memory()
    work, default, accurate = args.exp / "everyday", Model.load(), Model.load("accurate")
    start = accurate.acoustic.scorer.head
    speech = EverydaySpeech(args.data, work, default, LocalExecutor(args.jobs), args.every)
    encoded = speech.copy(0, start.encoder), speech.untranscribed(start.encoder)
    given = (default.acoustic, start.encoder, HEAD_ROUND, work / "head", args.jobs, start)
    head = fit_head(encoded[:1], *given)
    acoustic = trained_networks(speech, head, encoded, work, THIRD_ROUND, args.jobs)
    models = {
        "default": default.with_parts(acoustic=acoustic),
        "accurate": accurate.with_parts(acoustic=acoustic, encoder=start),
    }
    for name, model in models.items():
        model = calibrated(model, args.data, args.jobs, args.every)
        model.save(work / f"{name}.model")
        if args.bundle:
            model.unpack(NAMED[name], share_bundled=name != "default")


if __name__ == "__main__":
    main()
