"""Compare the F0 tracker with Praat's, and measure the CPU time of feature extraction."""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np
import parselmouth
from threadpoolctl import threadpool_limits

from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FRAME_LENGTH, FRAME_SECONDS, FeatureConfig
from wfst_asr.features.extract import compute_features, lift_quiet
from wfst_asr.features.pitch import MAX_F0, MIN_F0, track_pitch
from wfst_asr.io.audio import SAMPLE_RATE


def praat_f0(samples: np.ndarray, frames: int) -> np.ndarray:
    """Praat's F0 nearest to the centre of each of our frames; 0 where unvoiced."""
    sound = parselmouth.Sound(samples.astype(np.float64), SAMPLE_RATE)
    pitch = sound.to_pitch_ac(time_step=FRAME_SECONDS, pitch_floor=MIN_F0, pitch_ceiling=MAX_F0)
    centres = np.arange(frames) * FRAME_SECONDS + FRAME_LENGTH / 2 / SAMPLE_RATE
    nearest = np.rint((centres - pitch.x1) / FRAME_SECONDS).astype(int)
    return pitch.selected_array["frequency"][np.clip(nearest, 0, pitch.n_frames - 1)]


def compare_pitch(clips: list[np.ndarray]) -> None:
    tracks = [track_pitch(lift_quiet(clip)).f0 for clip in clips]
    ours = np.concatenate(tracks)
    praat = np.concatenate([praat_f0(c, len(f0)) for c, f0 in zip(clips, tracks, strict=True)])
    both = (ours > 0) & (praat > 0)
    error = np.abs(ours[both] / praat[both] - 1)
    print(f"frames voiced in both: {both.sum()} ({both.sum() / (praat > 0).sum():.1%} of Praat's)")
    print(f"of those, over 20% apart: {(error > 0.2).mean():.2%}; median {np.median(error):.2%}")
    print(f"same voicing decision: {((ours > 0) == (praat > 0)).mean():.1%} of all frames")


def times_real_time(clips: list[np.ndarray], config: FeatureConfig, repeats: int = 5) -> float:
    compute_features(clips[0], config)
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        for clip in clips:
            compute_features(clip, config)
        seconds.append(time.process_time() - start)
    return sum(map(len, clips)) / SAMPLE_RATE / statistics.median(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    clips = [utterance.samples() for utterance in read_corpus(parser.parse_args().corpus)]
    compare_pitch(clips)
    with threadpool_limits(1):
        for name, pitch in ("MFCC", False), ("MFCC with pitch", True):
            speed = times_real_time(clips, FeatureConfig(pitch=pitch))
            print(f"{name}: {speed:.0f} times real time (CPU time, median of 5)")


if __name__ == "__main__":
    main()
