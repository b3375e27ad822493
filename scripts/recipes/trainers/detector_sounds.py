"""Made-up music, signals and noises, each drawn afresh. The benchmarks have others of their own."""

import numpy as np
from scipy.signal import lfilter

from wfst_asr.io.audio import SAMPLE_RATE as RATE

_TABLE = 2048
_SCALES = ([0, 2, 4, 5, 7, 9, 11], [0, 2, 3, 5, 7, 8, 10], [0, 2, 4, 7, 9], list(range(12)))
_KEYPAD = ([697, 770, 852, 941], [1209, 1336, 1477, 1633])
_LINE_TONES = ([450], [425], [440, 480], [350, 440], [480, 620], [400, 450], [1000])


def made_up(size: int, rng: np.random.Generator) -> np.ndarray:
    kinds = [_band] * 6 + [_melody] * 4 + [_signal, _siren, _bursts] * 2 + [_drums, _chirps, _motor]
    return _unit(kinds[rng.integers(len(kinds))](size, rng)).astype(np.float32)


def coloured(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Through up to three resonances, as of an instrument's body or a loudspeaker."""
    for _ in range(rng.integers(4)):
        radius, angle = rng.uniform(0.75, 0.98), 2 * np.pi * _between(150, 5000, rng) / RATE
        rung = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], samples)
        samples = _unit(rung) + rng.uniform(0, 0.7) * _unit(samples)
    return samples


def _unit(samples):
    return samples / (samples.std() + 1e-9)


def _between(low, high, rng):
    return low * (high / low) ** rng.random()


def _wave(highest, rng):
    """One period, with no harmonic that would alias when it is played at `highest` hertz."""
    count = np.clip(rng.choice([1, 3, 8, 20, 60, 60]), 1, max(1, RATE / 2 // highest))
    k = np.arange(1, int(count) + 1)
    sizes = k ** -rng.uniform(0.3, 2) * np.exp(rng.normal(0, rng.uniform(0, 1), len(k)))
    sizes[1::2] *= rng.choice([1, 1, 0.05])
    phases = np.exp(2j * np.pi * rng.random(len(k)) * rng.integers(2))
    return _unit(np.fft.irfft(np.append(0, sizes * phases), _TABLE))


def _played(wave, hertz):
    return wave[(np.cumsum(hertz) * (_TABLE / RATE)).astype(int) % _TABLE]


def _smooth(values, seconds):
    keep = np.exp(-1 / (seconds * RATE))
    return lfilter([1 - keep], [1, -keep], values - values[0]) + values[0]


def _wander(size, seconds, rng):
    knots = rng.normal(size=int(size / RATE / seconds) + 2)
    return np.interp(np.arange(size) / (RATE * seconds), np.arange(len(knots)), knots)


def _events(size, lengths):
    """For each sample, which of the events it is in, and for how many seconds that has lasted."""
    lengths = (lengths * RATE).astype(int) + 1
    count = np.searchsorted(lengths.cumsum(), size) + 1
    which = np.repeat(np.arange(count), lengths[:count])[:size]
    return which, (np.arange(size) - (lengths.cumsum() - lengths)[which]) / RATE


def _melody(size, rng, beat=None, low=None, chord=(0,)):
    beat, low = beat or _between(0.1, 0.7, rng), low or _between(80, 700, rng)
    lengths = beat * rng.choice([1, 1, 1, 2, 2, 3], 400)
    which, age = _events(size, lengths)
    scale, degrees = np.array(_SCALES[rng.integers(4)]), rng.integers(-2, 3, 400).cumsum() % 10
    time, bend = np.arange(size) / RATE, 1.0
    if rng.random() < 0.5:  # bowed or blown
        bend += rng.uniform(0, 0.025) * np.sin(2 * np.pi * rng.uniform(4, 7) * time)
        bend += rng.uniform(0, 0.005) * _wander(size, 0.05, rng)
    decay, glide = rng.choice([0, _between(1, 12, rng)]), rng.choice([1e-4, 1e-4, 0.01, 0.04])
    is_on = (age < lengths[which] * rng.uniform(0.6, 1.3)) * (rng.random(400) < 0.92)[which]
    envelope = is_on * np.exp(-decay * age) * rng.uniform(0.4, 1, 400)[which]
    bright, dull, samples = _wave(4 * low, rng), _wave(4 * low, rng), 0
    brightness = np.exp(-rng.uniform(0, 10) * age)
    for octave, place in (divmod(degrees + step, len(scale)) for step in chord):
        hertz = _smooth((low * 2 ** (octave + scale[place] / 12))[which], glide) * bend
        samples += brightness * _played(bright, hertz) + 0.5 * _played(dull, hertz)
    samples += rng.choice([0, 0.05]) * rng.normal(size=size)
    return coloured(samples * _smooth(envelope, _between(0.002, 0.05, rng)), rng)


def _band(size, rng):
    beat = _between(0.11, 0.35, rng)
    parts = [
        lambda: _melody(size, rng, beat),
        lambda: _melody(
            size, rng, beat * rng.choice([1, 2, 4]), _between(110, 330, rng), (0, 2, 4)
        ),
        lambda: _melody(size, rng, 2 * beat, _between(40, 100, rng)),
        lambda: _drums(size, rng, beat),
    ]
    chosen = rng.permutation(4)[: rng.integers(1, 5)]
    return sum(_unit(parts[i]()) * _between(0.3, 1, rng) for i in chosen)


def _drums(size, rng, beat=None):
    beat, samples = beat or _between(0.1, 0.4, rng), 0
    for is_tuned in (True, False, False):
        _, age = _events(size, beat * np.resize(rng.choice([1, 2, 2, 3, 4], 4), 400))
        if is_tuned:
            hertz = _between(45, 250, rng) * (1 + rng.uniform(0, 2) * np.exp(-25 * age))
            body = _played(_wave(2000, rng), hertz)
        else:
            body = coloured(rng.normal(size=size), rng)
        samples += body * np.exp(-_between(8, 60, rng) * age) * _between(0.2, 1, rng)
    return samples


def _signal(size, rng):
    """Keypads, tones on the line, ringing, alarms and bells."""
    on, off, kind = _between(0.06, 1.5, rng), _between(0.04, 1, rng), rng.integers(5)
    which, age = _events(size, on + off * rng.uniform(1, rng.choice([1, 3]), 400))
    envelope, wave = 1.0 * (age < rng.choice([on, on, on, 9])), _wave(RATE, rng)
    if kind < 2:
        tones = [rng.choice(keys, 400)[which] for keys in _KEYPAD]
    elif kind == 2:
        tones = _LINE_TONES[rng.integers(len(_LINE_TONES))]
    elif kind == 3:
        trill = age * _between(8, 30, rng) % 1 < rng.integers(2) / 2
        tones = [_between(150, 2500, rng) * (1 + 0.25 * trill)]
        wave = _wave(tones[0].max(), rng)
    else:
        tones = _between(200, 1200, rng) * np.append(1, rng.uniform(1.2, 5, 4))
        envelope = np.exp(-_between(1, 10, rng) * age)
    return envelope * sum(_played(wave, np.broadcast_to(hertz, size)) for hertz in tones)


def _siren(size, rng):
    cycle = (np.arange(size) / RATE * _between(0.15, 5, rng) + rng.random()) % 1
    shapes = [np.sin(np.pi * cycle) ** 2, np.abs(2 * cycle - 1), cycle, 1 - cycle, cycle > 0.5]
    hertz = _between(300, 1100, rng) * (1 + rng.uniform(0.2, 1.5) * shapes[rng.integers(5)])
    return coloured(_played(_wave(hertz.max(), rng), hertz), rng)


def _chirps(size, rng):
    """Birds, whistles and squeaks."""
    which, age = _events(size, rng.uniform(0.08, _between(0.2, 1.5, rng), 400))
    hertz = _between(700, 3000, rng) * np.exp(0.2 * _wander(size, _between(0.03, 0.3, rng), rng))
    envelope = _smooth(1.0 * (age < rng.uniform(0.04, 0.4, 400)[which]), 0.01)
    return envelope * _played(_wave(hertz.max(), rng), hertz)


def _motor(size, rng):
    drift = rng.choice([0, 0.02, 0.2]) * _wander(size, _between(0.7, 3, rng), rng)
    hertz = _between(30, 250, rng) * np.exp(drift)
    hiss = _between(0.01, 1, rng) * rng.normal(size=size)
    return coloured(_played(_wave(hertz.max(), rng), hertz) + hiss, rng)


def _bursts(size, rng):
    """Knocks, typing, claps, breaths and gusts."""
    samples = 0
    for _ in range(rng.integers(1, 3)):
        which, age = _events(size, rng.exponential(_between(0.15, 2, rng), 400) + 0.04)
        envelope = np.exp(-_between(3, 150, rng) * age) * rng.uniform(0.2, 1, 400)[which]
        if rng.random() < 0.3:
            envelope = np.exp(_wander(size, _between(0.1, 1, rng), rng) * rng.uniform(0, 1.2))
        noise = coloured(rng.normal(size=size), rng)
        samples += _unit(noise * _smooth(envelope, _between(0.0005, 0.06, rng)))
    return samples
