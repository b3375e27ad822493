"""Measurements for docs/alignment.md. Each runs `wfst-asr align` and reads what it wrote.

joined  clips end to end, with a tenth of the sentences removed and a tenth swapped for others
hour    the same for an hour, which goes through the clips more than once
clips   single clips with right and wrong texts, and the confidence of words
"""

import argparse
import csv
import json
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from praatio import textgrid
from rapidfuzz.distance import LCSseq

from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model

Timed = tuple[float, float, str]


class Clip(NamedTuple):
    """`energy` is by 10 ms frame."""

    text: str
    start: float
    end: float
    energy: np.ndarray


def join(utterances: Iterable[Utterance], minutes: float, path: Path) -> list[Clip]:
    clips, time = [], 0.0
    with soundfile.SoundFile(path, "w", SAMPLE_RATE, 1) as file:
        for utterance in utterances:
            file.write(samples := utterance.samples())
            energy = np.add.reduceat(np.square(samples), np.arange(0, len(samples), 160))
            clips.append(Clip(utterance.text, time, time := file.frames / SAMPLE_RATE, energy))
            if time >= 60 * minutes:
                break
    return clips


def spoil(clips: Sequence[Clip], others: Sequence[str], seed: int) -> list[str]:
    """The text that stands for each clip."""
    generator, texts = random.Random(seed), [clip.text for clip in clips]
    chosen = generator.sample(range(len(clips)), len(clips) // 10 * 2)
    for index in chosen[::2]:
        texts[index] = ""
    for index in chosen[1::2]:
        texts[index] = generator.choice([text for text in others if text != texts[index]])
    return texts


def paragraph(texts: Sequence[str], punctuation: bool) -> str:
    whole = " ".join(texts)
    return whole if punctuation else normalise(whole).replace(" ", " " * whole.isascii())


def judge(
    clips: Sequence[Clip],
    texts: Sequence[str],
    segmenter: Segmenter,
    words: Sequence[Timed],
    problems: Sequence[Timed],
) -> dict[str, int]:
    """A word counts if all of it was placed within its own clip, and a spoilt clip if the flags
    cover half of its energy. A flag that touches no spoilt clip is a false one."""
    counts = dict.fromkeys(("placed", "words", "flagged", "spoilt"), 0)
    right: set[Timed] = set()
    for clip, text in zip(clips, texts, strict=True):
        if text != clip.text:
            times = clip.start + np.arange(len(clip.energy)) / 100
            covered = sum(clip.energy[(a <= times) & (times < b)].sum() for a, b, _ in problems)
            counts["flagged"] += int(covered >= clip.energy.sum() / 2)
            counts["spoilt"] += 1
            continue
        own = segmenter.split(normalise(text))
        inside = [word for word in words if clip.start <= word[0] and word[1] <= clip.end]
        edits = LCSseq.editops("".join(own).lower(), "".join(w[2] for w in inside).lower())
        placed = [word for word in inside for _ in word[2]]
        right |= set(inside) - {placed[e.dest_pos] for e in edits if e.tag == "insert"}
        owner = [index for index, word in enumerate(own) for _ in word]
        counts["placed"] += len(own) - len({owner[e.src_pos] for e in edits if e.tag == "delete"})
        counts["words"] += len(own)
    spoilt = [clip for clip, text in zip(clips, texts, strict=True) if text != clip.text]
    false = sum(not any(a < c.end and c.start < b for c in spoilt) for a, b, _ in problems)
    return counts | {"false": false, "stray": len(words) - len(right)}


def describe(counts: dict[str, int]) -> str:
    return (
        f"{counts['placed'] / counts['words']:.2%} of {counts['words']} words in their own clip; "
        f"{counts['flagged']} of {counts['spoilt']} bad stretches flagged; "
        f"{counts['false']} false flags; {counts['stray']} words placed where they were not said"
    )


def align(corpus: Path, out: Path, model: Path | None) -> None:
    command = [sys.executable, "-m", "wfst_asr", "align", corpus, "--out", out, "--jobs", "1"]
    command += ["--model", model] if model else []
    with tempfile.TemporaryFile() as log, subprocess.Popen(command, stderr=log) as process:
        _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) != 1:  # which stands for skipped stretches
            log.seek(0)
            sys.exit(f"align failed, or skipped nothing:\n{log.read().decode()[-2000:]}")
    print(f"peak {usage.ru_maxrss / 1024:.0f} MB, {usage.ru_utime + usage.ru_stime:.0f} s of CPU")


def tier(path: Path, name: str) -> list[Timed]:
    return list(map(tuple, textgrid.openTextgrid(str(path), False).getTier(name).entries))


def segmenter_of(model: Model) -> Segmenter:
    return Segmenter(model.lexicon, model.lm.unigram_costs())


def joined(options: argparse.Namespace, folder: Path) -> None:
    utterances = read_corpus(options.corpus)
    if options.part == "hour":
        clips = join(cycle(utterances), 60, folder / "long.wav")
    else:
        clips = join(utterances, 30, folder / "long.wav")
    # Sentences of the same recording are the hardest others, since each is said somewhere.
    texts = spoil(clips, [utterance.text for utterance in utterances], options.seed)
    (folder / "long.txt").write_text(paragraph(texts, options.punctuation), "utf-8")
    align(folder, folder / "out", options.model)
    found = (tier(folder / "out" / "long.TextGrid", name) for name in ("words", "problems"))
    counts = judge(clips, texts, segmenter_of(Model.load(options.model)), *found)
    print(f"{clips[-1].end / 60:.1f} minutes: {describe(counts)}")


def variants(words: list[str], other: list[str], seed: int) -> Iterator[tuple[str, list[str]]]:
    generator, half = random.Random(seed), len(words) // 2
    yield "right", words
    yield "another sentence", other
    yield "half missing", words[:half]
    yield "a sentence too many", words + other
    place = generator.randrange(len(words))
    rivals = [word for word in other if len(word) == len(words[place]) and word not in words]
    if rivals:
        yield "one word changed", [*words[:place], generator.choice(rivals), *words[place + 1 :]]


def single(options: argparse.Namespace, folder: Path) -> None:
    utterances = read_corpus(options.corpus)[:: options.every]
    segmenter = segmenter_of(Model.load(options.model))
    sentences = [segmenter.split(normalise(utterance.text)) for utterance in utterances]
    cases, lines = [], []
    for index in range(len(utterances)):
        choices = list(variants(sentences[index], sentences[index - 1], options.seed + index))
        # Each clip has its own text, and one of the wrong ones.
        for kind, words in choices[:1] + choices[1 + index % 4 :][:1]:
            path = folder / f"{len(cases)}{utterances[index].audio.suffix}"
            path.symlink_to(utterances[index].audio.absolute())
            lines.append(json.dumps({"audio_filepath": str(path), "text": " ".join(words)}))
            cases.append((kind, set(words) - set(sentences[index])))
    (folder / "clips.jsonl").write_text("\n".join(lines))
    align(folder / "clips.jsonl", folder / "out", options.model)
    with (folder / "out" / "problems.tsv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    flagged = {int(row["utterance"]) for row in rows if row["kind"] != "unknown word"}
    for kind in dict.fromkeys(kind for kind, _ in cases):
        own = [index for index, case in enumerate(cases) if case[0] == kind]
        print(f"{kind}: {len(flagged.intersection(own))} of {len(own)} flagged")

    sure: dict[str, list[float]] = {"right": [], "one word changed": []}
    for index, (kind, changed) in enumerate(cases):
        if kind in sure and (path := folder / "out" / f"{index}.TextGrid").exists():
            pairs = zip(tier(path, "words"), tier(path, "confidence"), strict=True)
            found = [float(c[2]) for word, c in pairs if kind == "right" or word[2] in changed]
            sure[kind] += found or [0.0] * len(changed)
    for kind, values in sure.items():
        doubted = np.mean(np.array(values) < 0.5)
        print(f"{kind}: {doubted:.1%} of {len(values)} words have a confidence under 0.5, or none")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=("joined", "hour", "clips"))
    parser.add_argument("corpus", type=Path, help="a corpus of whole clips, with their texts")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--every", type=int, default=1, help="for clips, use every n-th")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--punctuation", action="store_true", help="keep it in the joined text")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (single if arguments.part == "clips" else joined)(arguments, Path(scratch))
