"""Made-up music and noise; and whether speech is lost among such sounds, or words found in them.

The detector has been trained on none of these sounds, rooms, noises or pieces of music.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.signal import butter, fftconvolve, sosfilt

from wfst_asr import Recognizer
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.segmenter import SpeechDetector
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import read_audio
from wfst_asr.models.archive import Model
from wfst_asr.train.encoder.perturb import Surroundings, excerpt

sys.path.append(str(Path(__file__).parents[1] / "recipes"))
import mandarin_sources as sources

RATE = 16000
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11, 12, 14, 16])


def sound(kind: str, seconds: float, seed: int = 0, level: float = 0.05) -> np.ndarray:
    """One of `SOUNDS`, with an RMS of `level`, over faint hiss."""
    rng, time = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    samples = SOUNDS[kind](time, rng)
    if samples.any():
        samples = samples / samples.std() + rng.normal(0, 0.003, len(time))
    return np.clip(level * samples, -1, 1).astype(np.float32)


def _noise(time, rng, slope=0.0):
    spectrum = np.fft.rfft(rng.normal(size=len(time)))
    hertz = np.maximum(np.fft.rfftfreq(len(time), 1 / RATE), 30)
    return np.fft.irfft(spectrum * (hertz / 1000) ** (-slope / 2), len(time))


def _gusts(time, rng):
    return _noise(time, rng, 1) * 10 ** np.interp(time, time[::4000], rng.random(len(time[::4000])))


def _knocks(time, rng):
    starts = np.append(0, np.sort(rng.uniform(0, time[-1], 3 * int(time[-1]) + 1)))
    return _noise(time, rng, 1) * np.exp(
        -60 * (time - starts[starts.searchsorted(time, "right") - 1])
    )


def _tone(time, hertz, harmonics, vibrato=0.0):
    phase = 2 * np.pi * hertz * time + vibrato * hertz / 5.5 * np.sin(2 * np.pi * 5.5 * time)
    return sum(np.sin(k * phase) / k for k in range(1, harmonics + 1) if k * hertz < RATE / 2)


def _notes(time, rng, low, beat, chord=(0,), decay=0.0, harmonics=8, vibrato=0.0):
    samples, start = np.zeros(len(time)), 0
    while start < len(time):
        own = time[: min(int(RATE * beat * rng.choice([1, 1, 2])), len(time) - start)]
        envelope = np.exp(-decay * own) * np.minimum(1, np.minimum(own, own[::-1]) / 0.015)
        for step in _SCALE[rng.integers(6) + np.array(chord)]:
            note = _tone(own, low * 2 ** (step / 12), harmonics, vibrato)
            samples[start : start + len(own)] += envelope * note
        start += len(own)
    return samples


def _band(time, rng):
    drums = _noise(time, rng) * np.exp(-30 * (time % 0.25))
    chords = _notes(time, rng, 196, 1.0, (0, 2, 4), 1)
    return drums + 0.4 * chords + _notes(time, rng, 65, 0.5) + _notes(time, rng, 392, 0.25, decay=3)


def _keypad(time, rng):
    keys = (time / 0.3).astype(int)
    rows, columns = (rng.choice(f, keys[-1] + 1) for f in ([697, 770, 852], [1209, 1336, 1477]))
    return sum(np.sin(2 * np.pi * f[keys] * time) for f in (rows, columns)) * (time % 0.3 < 0.18)


def _siren(time, rng):
    hertz = rng.uniform(700, 1000) + 300 * np.sin(2 * np.pi * rng.uniform(0.3, 3) * time)
    return sum(np.sin(2 * np.pi * k * hertz.cumsum() / RATE) / k**2 for k in (1, 2, 3))


SOUNDS = {
    "silence": lambda time, rng: 0 * time,
    "white noise": _noise,
    "pink noise": partial(_noise, slope=1),
    "rumble": partial(_noise, slope=2),
    "gusts": _gusts,
    "knocks": _knocks,
    "hum": lambda time, rng: _tone(time, rng.choice([50, 60, 100, 120]), 20),
    "beeps": lambda time, rng: _tone(time, rng.uniform(300, 1200), 1) * (time % 0.7 < 0.35),
    "keypad": _keypad,
    "siren": _siren,
    "plucked melody": partial(_notes, low=131, beat=0.25, decay=5, harmonics=14),
    "bowed melody": partial(_notes, low=196, beat=0.4, vibrato=0.015),
    "chords": partial(_notes, low=131, beat=0.6, chord=(0, 2, 4)),
    "band": _band,
}

Clips = dict[str, list[np.ndarray]]


def lost_clips(recognizer: Recognizer, data: Path, count: int = 30) -> list[bool]:
    """For `count` test clips in real rooms, and as many after music: whether each gave under half
    as many characters as it does alone."""
    clips = speech_clips(data, count)
    alone = [len(recognizer.transcribe(clip).text) for clip in clips["alone"]]
    return [
        len(recognizer.transcribe(clip).text) < size / 2
        for kind in ("in real rooms", "after music")
        for clip, size in zip(clips[kind], alone, strict=True)
    ]


def stretches_with_words(recognizer: Recognizer, data: Path, count: int = 30) -> list[bool]:
    """For `count` stretches each of music, of noise and of made-up sounds, and as many of music
    straight after speech: whether each gave words."""
    found = [
        recognizer.transcribe(s).words for own in other_sounds(data, count).values() for s in own
    ]
    clips = speech_clips(data, count)
    for clip, alone in zip(clips["before music"], clips["alone"], strict=True):
        words = recognizer.transcribe(clip).words
        found.append([word for word in words if word.start_seconds > len(alone) / RATE])
    return list(map(bool, found))


def speech_clips(data: Path, count: int, part: str = "test") -> Clips:
    real, rng = _held_out(data), np.random.default_rng(0)
    clips = [u.samples() for u in _spread(read_corpus(data / f"commonvoice-zh/{part}.tsv"), count)]
    telephone = butter(8, (300, 3400), "bandpass", fs=RATE, output="sos")

    def like(clip, sounds, size):
        other = excerpt(sounds, size, rng)
        return other * clip.std() / other.std()

    def in_room(clip):
        room = real.rooms[rng.integers(len(real.rooms))]
        return fftconvolve(clip, room / np.linalg.norm(room))

    changes = {
        "alone": lambda c: c,
        "60 dB quieter": lambda c: c / 1000,
        "in real rooms": in_room,
        "on the telephone": lambda c: sosfilt(telephone, c),
        "after music": lambda c: np.append(like(c, real.music, 8 * RATE), c),
        "before music": lambda c: np.append(c, like(c, real.music, 8 * RATE)),
        "over music as loud": lambda c: c + like(c, real.music, len(c)),
        "in noise as loud": lambda c: c + like(c, real.noises, len(c)),
    }
    return {name: [change(c).astype("f4") for c in clips] for name, change in changes.items()}


def other_sounds(data: Path, count: int) -> Clips:
    real, rng, kinds = _held_out(data), np.random.default_rng(1), list(SOUNDS)[::-1]
    return {
        "recorded music": [excerpt(real.music, 8 * RATE, rng) for _ in range(count)],
        "recorded noise": [excerpt(real.noises, 8 * RATE, rng) for _ in range(count)],
        "made-up sounds": [sound(kinds[i % len(kinds)], 8, 100 + i) for i in range(count)],
    }


@cache
def _held_out(data: Path) -> Surroundings:
    return sources.surroundings(data, held_out=True)


def _spread(items: Sequence, count: int) -> Sequence:
    return items[:: max(len(items) // count, 1)][:count]


def _silero() -> Callable[[np.ndarray], bool]:
    from silero_vad import get_speech_timestamps_sequence, load_silero_vad

    model = load_silero_vad(sequence=True)
    return lambda samples: bool(get_speech_timestamps_sequence(samples, model))


def detectors(data: Path, count: int) -> None:
    """How many clips of each kind hold speech, by our detector and by Silero's."""
    syllables = _spread(sorted((data / "gcin-voice").glob("*/*.ogg")), 4 * count)
    clips = speech_clips(data, count) | {"lone syllables": list(map(read_audio, syllables))}
    ours, silero = SpeechDetector().has_speech, _silero()
    for name, own in (clips | other_sounds(data, count)).items():
        counts = sum(ours(Sound(clip)) for clip in own), sum(map(silero, own))
        print(f"{name}: of {len(own)}, speech in {counts[0]} by ours, and {counts[1]} by Silero's")


def words(data: Path, count: int, model: Path | None) -> None:
    recognizer = Recognizer(Model.load(model), check_language=False)
    for measure in (lost_clips, stretches_with_words):
        results = measure(recognizer, data, count)
        print(f"{measure.__name__.replace('_', ' ')}: {sum(results)} of {len(results)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--count", type=int, default=60, help="clips of each kind")
    options = parser.parse_args()
    detectors(options.data, options.count)
    words(options.data, options.count // 2, options.model)
