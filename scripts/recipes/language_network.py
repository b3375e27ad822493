"""Train the network that tells Mandarin from other languages, from the default model's first one.

Afterwards, fit its weight anew with `scripts/benchmarks/languages.py --fit`.
"""

from pathlib import Path

import mandarin_sources as sources
import numpy as np
import soxr
from console import recipe_parser
from speech_detector import through_opus
from trainers.language_network import Example, train

from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.detector import STEP_FRAMES, detect
from wfst_asr.features.extract import lift_quiet
from wfst_asr.features.pitch import track_pitch
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.progress import progress
from wfst_asr.models.archive import Model
from wfst_asr.recognition.foreign import FORMAT, VERSION
from wfst_asr.train.dnn.augment import shift_pitch
from wfst_asr.train.encoder.perturb import recorded

ALIKE, COPIES = ("th", "ja"), 3  # Few of the languages have tones, or syllables as simple.
BLOCK, FEWEST_FRAMES = 800, 60


def corpora(data: Path) -> tuple[list, list]:
    """Our only children speak English. They are left out, lest a child pass for foreign."""
    mandarin = read_corpus(data / "commonvoice-zh" / "train.tsv") + read_corpus(data / "aishell3")
    others = sources.heard_languages(data)
    return mandarin, others + [u for u in others if u.speaker in ALIKE] * (COPIES - 1)


def examples(corpus, is_mandarin, config, real, rng):
    """A few seconds of each clip, in another voice and another place."""
    for utterance in progress(corpus, len(corpus), "clips"):
        samples = lift_quiet(utterance.samples()).clip(-1, 1)
        levels = samples[: len(samples) // BLOCK * BLOCK].reshape(-1, BLOCK).std(axis=1)
        if not len(loud := np.flatnonzero(levels > np.quantile(levels, 0.9) / 6)):
            continue
        samples = samples[max(loud[0] - 4, 0) * BLOCK : (loud[-1] + 5) * BLOCK]
        size = int(SAMPLE_RATE * rng.uniform(2, 6.5))
        samples = samples[rng.integers(max(len(samples) - size, 0) + 1) :][:size]
        if not is_mandarin and rng.random() < 0.7:
            samples = through_opus(samples)
        speed = rng.uniform(0.88, 1.25)
        if rng.random() < 0.3:  # a woman or a child
            f0 = np.ascontiguousarray(track_pitch(samples).f0)
            if f0.any() and np.median(f0[f0 > 0]) < 170:
                samples = shift_pitch(samples, f0, rng.uniform(1.2, 1.8))
                speed = rng.uniform(1.05, 1.3)
        samples = soxr.resample(samples.astype("f4"), SAMPLE_RATE * speed, SAMPLE_RATE, "LQ")
        sound = Sound(recorded(samples, np.zeros(1), real, rng) if rng.random() < 0.7 else samples)
        if len(features := sound.features(config)) > FEWEST_FRAMES:
            odds = detect(sound).take(np.arange(len(features)) // STEP_FRAMES, mode="clip")
            yield Example(features.astype("f2"), odds > 0, is_mandarin)


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--epochs", type=int, default=4)
    options, acoustic = parser.parse_args(), Model.load().acoustic
    given = acoustic.features, sources.surroundings(options.data), np.random.default_rng(0)
    mandarin, others = corpora(options.data)
    heard = [*examples(mandarin, True, *given), *examples(others, False, *given)]
    network = train(acoustic.scorer.live, heard, options.epochs)
    write_bytes(options.exp / "language.safetensors", pack(FORMAT, VERSION, *network.to_stored()))


if __name__ == "__main__":
    main()
