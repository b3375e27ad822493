"""A tiny corpus whose phones are chords, for tests that need real training but no real speech."""

import numpy as np
import soundfile

from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FeatureConfig
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.train.data import prepare

LEXICON = "ab a b\nca c a\nbc b c\n"
_CHORDS = {"a": (300, 2200), "b": (700, 1200), "c": (450, 3400)}


def write_corpus(folder, count=24, seed=0, margin=0):
    """Each clip gets up to `margin` seconds more of silence at either end."""
    random, entries = np.random.default_rng(seed), Lexicon.from_text(LEXICON, "beeps").entries
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        words = random.choice(list(entries), random.integers(1, 4))
        parts = [np.zeros(2400)]
        for word in words:
            for phone in entries[word][0].phones:
                time = np.arange(random.integers(1600, 2400)) / 16000
                hertz = np.array(_CHORDS[phone]) * random.uniform(0.95, 1.05)
                parts.append(0.1 * np.sin(2 * np.pi * np.outer(hertz, time)).sum(axis=0))
            parts.append(np.zeros(800))
        samples = np.concatenate([*parts, np.zeros(1600)])
        if margin:
            samples = np.pad(samples, random.integers(margin * 16000, size=2))
        samples += random.normal(0, 0.01, len(samples))
        soundfile.write(folder / f"u{number:02}.wav", samples, 16000)
        (folder / f"u{number:02}.txt").write_text(" ".join(words))
    return folder


def dataset(corpus, work, executor=None):
    lexicon = Lexicon.from_text(LEXICON, "beeps")
    return prepare(
        read_corpus(corpus), lexicon, FeatureConfig(), work, executor or LocalExecutor(1)
    )
