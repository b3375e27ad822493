"""Train the speech detector, on scenes made of the clips that mandarin_everyday.py also uses."""

from pathlib import Path

import av
import mandarin_sources as sources
import numpy as np
from console import recipe_parser
from everyday_speech import SHARD, EverydaySpeech
from trainers.detector_network import train
from trainers.detector_scenes import UNKNOWN, Scenery, Spoken
from trainers.detector_sounds import made_up

from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.detector import FORMAT, VERSION
from wfst_asr.features.extract import lift_quiet
from wfst_asr.io.archive import map_file, nest, pack, unnest
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.progress import progress
from wfst_asr.models.archive import Model
from wfst_asr.runtime.executor import threads

FOREIGN, NO_SPEECH, MADE_UP = 80, 90, 40  # clips, scenes and sounds in each shard
SHORT_PAUSE = 25  # frames


def aligned_clips(clips):
    for index, (speaker, (samples, _, _, places, bounds), *_) in enumerate(clips):
        is_syllable = speaker in ("pinyin-sound", "audio-cmn")
        if (is_syllable and index % 2) or places.max() < 0:
            continue
        lengths = np.diff(bounds)
        labels = np.where(places >= 0, 1, np.where(lengths < SHORT_PAUSE, UNKNOWN, 0))
        yield Spoken(samples, np.repeat(labels, lengths))


def foreign_clips(utterances):
    """What is loud in them is taken for speech."""
    for utterance in utterances:
        samples = lift_quiet(utterance.samples()).clip(-1, 1)
        levels = samples[: len(samples) // 800 * 800].reshape(-1, 800).std(axis=1)
        loud = np.flatnonzero(levels > np.quantile(levels, 0.95) / 4)
        if len(loud) >= 16:
            first, end = max(loud[0] - 6, 0), loud[-1] + 7
            labels = np.where(np.isin(np.arange(first, end), loud), 1, UNKNOWN)
            samples = through_opus(samples[first * 800 : end * 800])
            yield Spoken(samples, np.repeat(labels, 800 // FRAME_SHIFT))


def through_opus(samples: np.ndarray) -> np.ndarray:
    """As the Mandarin training clips have been, lest the codec set the others apart."""
    encoder, decoder = (av.CodecContext.create("libopus", mode) for mode in "wr")
    encoder.sample_rate, encoder.format, encoder.bit_rate = SAMPLE_RATE, "flt", 18000
    encoder.layout = decoder.layout = "mono"
    encoder.options = {"compression_level": "0"}
    frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
    frame.sample_rate = SAMPLE_RATE
    frames = (f for p in encoder.encode(frame) + encoder.encode(None) for f in decoder.decode(p))
    return np.concatenate([frame.to_ndarray()[0] for frame in frames])[::3]  # It is at 48 kHz.


def scenes(data: Path, exp: Path, jobs: int) -> list[dict[str, np.ndarray]]:
    speech = EverydaySpeech(data, exp / "everyday", Model.load(), threads(jobs)).aligned
    aligned = [speech[start : start + SHARD] for start in range(0, len(speech), SHARD)]
    foreign = sources.heard_languages(data)
    real, found = sources.surroundings(data), []
    for index, source in progress(enumerate(aligned), len(aligned), "scenes"):
        if not (path := exp / "detector" / f"{index}.safetensors").exists():
            rng = np.random.default_rng(index)
            scenery = Scenery(real, [made_up(6 * SAMPLE_RATE, rng) for _ in range(MADE_UP)])
            others = list(foreign_clips(rng.permutation(foreign[index :: len(aligned)])[:FOREIGN]))
            clips = [*aligned_clips(source), *others, *others[::2], *[None] * NO_SPEECH]
            arrays = {}
            for number, clip in enumerate(clips):
                arrays |= nest(str(number), scenery.scene(clip, rng))
            write_bytes(path, pack("detector scenes", 1, {"count": len(clips)}, arrays))
        settings, arrays = map_file(path, "detector scenes", 1)
        found += [unnest(str(number), arrays) for number in range(settings["count"])]
    return found


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--epochs", type=int, default=18)
    options = parser.parse_args()
    weights = train(scenes(options.data, options.exp, options.jobs), options.epochs)
    write_bytes(options.exp / "detector.safetensors", pack(FORMAT, VERSION, {}, weights))


if __name__ == "__main__":
    main()
