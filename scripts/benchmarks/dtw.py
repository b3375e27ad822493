"""Accuracy of template matching on AN4's one-word utterances, with other speakers' templates."""

import argparse
from pathlib import Path

import numpy as np

from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.tools.match import MatchConfig, Matcher, Template, word_frames

WORDS = ("GO", "HELP", "NO", "REPEAT", "START", "STOP", "YES")
DRAWS = 20


def split(an4: Path) -> tuple[list[Utterance], list[Utterance]]:
    """Every second training speaker, on whom the settings were chosen; and everyone else."""
    train, test = ([u for u in read_corpus(an4 / p) if u.text in WORDS] for p in ("train", "test"))
    tuned = sorted({u.speaker for u in train})[::2]
    others = [u for u in train if u.speaker not in tuned] + test
    return [u for u in train if u.speaker in tuned], others


def report(an4: Path) -> str:
    pool, test = ([Template(str(u.text), word_frames(u.samples())) for u in p] for p in split(an4))
    lines = [
        f"{len(test)} utterances of {len(WORDS)} words; mean of {DRAWS} draws of templates\n",
        "| templates a word | correct, never rejecting | correct, default threshold "
        "| unknown word rejected |",
        "|---|---|---|---|",
    ]
    for count, averaged in (1, False), (3, False), (3, True), (5, False), (5, True):
        random, outcomes = np.random.default_rng(count), []
        for _ in range(DRAWS):
            shuffled = [pool[i] for i in random.permutation(len(pool))]
            chosen = [t for w in WORDS for t in [t for t in shuffled if t.label == w][:count]]
            chosen = Matcher(tuple(chosen)).averaged().templates if averaged else tuple(chosen)
            for label, frames in test:
                best = Matcher(chosen, MatchConfig(threshold=np.inf)).match_frames(frames)
                others = Matcher(tuple(t for t in chosen if t.label != label))
                correct, accepted = best.label == label, best.distance <= MatchConfig.threshold
                rejected = others.match_frames(frames).label is None
                outcomes.append((correct, correct and accepted, rejected))
        cells = [f"{count}{', averaged' * averaged}", *(f"{x:.1%}" for x in np.mean(outcomes, 0))]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("an4", type=Path)
    print(report(parser.parse_args().an4))
