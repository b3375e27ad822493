"""Speed and memory of the whole recogniser, of its start-up and of graph builds. Run it alone."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.extract import compute_features
from wfst_asr.graph.flat import FILE_NAME, Graph
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import BUNDLED_GMM, Model
from wfst_asr.models.own_words import add_words
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.align import Aligner
from wfst_asr.train.data import prepare

LARGE_LEXICON = 300_000
RUNS = 5

# Run by a small parent of its own, since a child's peak memory starts from its parent's.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def row(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def command(*arguments: object, runs: int = 1, **environment: str) -> str:
    """The median wall time and the peak memory of a whole `wfst-asr` process."""
    line = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "wfst_asr", *map(str, arguments)]
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        kilobytes = int(subprocess.check_output(line, env=os.environ | environment))
        seconds.append(time.perf_counter() - start)
    return f"{statistics.median(seconds):.2f} s, {kilobytes / 1024:.0f} MB"


def wall_time(task, shared, parts, jobs: int) -> float:
    start = time.perf_counter()
    list(LocalExecutor(jobs).map(task, shared, parts))
    return time.perf_counter() - start


def throughput(args, corpus, _: Path) -> None:
    recognizer, clips = Recognizer.load(), [u.samples() for u in corpus]
    recognizer.transcribe(clips[0])
    task = partial(wall_time, Recognizer.transcribe, recognizer, clips)
    one, two = np.median([[task(jobs) for jobs in (1, 2)] for _ in range(RUNS)], axis=0)
    duration = sum(map(len, clips)) / SAMPLE_RATE
    row("samples to rescored text, one thread", f"{duration / one:.0f} times real time")
    row("the same on two threads", f"{one / two:.2f} times one thread")


def start_up(args, corpus, folder: Path) -> None:
    clip = folder / "clip.wav"
    speech = next(samples for u in corpus if len(samples := u.samples()) >= 5 * SAMPLE_RATE)
    soundfile.write(clip, speech[: 5 * SAMPLE_RATE], SAMPLE_RATE)
    empty = {"WFST_ASR_CACHE": str(folder / "graphs"), "NUMBA_CACHE_DIR": str(folder / "code")}
    row("the very first `transcribe`", command("transcribe", clip, **empty))
    row("`transcribe` on 5 s, caches warm", command("transcribe", clip, runs=RUNS, **empty))


def long_audio(args, corpus, folder: Path) -> None:
    speech = np.concatenate([u.samples() for u in corpus[:30]])
    for minutes in (6, 60):
        soundfile.write(folder / "long.wav", np.resize(speech, minutes * 60 * SAMPLE_RATE), 16000)
        row(f"`transcribe` on {minutes} minutes", command("transcribe", folder / "long.wav"))


def build_graph(name: str, folder: Path, *inputs: object) -> None:
    figure = command("graph", *inputs, "--out", folder / "graph")
    graph = Graph.load(folder / "graph")
    size = (folder / "graph" / FILE_NAME).stat().st_size / 1e6
    row(f"triphone graph for {name}", f"{figure}; {graph.num_arcs:,} arcs in {size:.0f} MB")


def graph_for(name: str, args, _, folder: Path) -> None:
    inputs = ("--lexicon", args.data / "lm" / "lexicon.txt", "--lm", args.data / "lm" / name)
    build_graph(f"`{name}`", folder, "--model", BUNDLED_GMM, *inputs)


def large_lexicon(args, _, folder: Path) -> None:
    """The lexicon grows by the commonest word pairs of the large LM, as words of their own."""
    lm = read_lm(args.data / "lm" / "general.arpa.gz")
    entries = Lexicon.read(args.data / "lm" / "lexicon.txt").entries
    pairs, joined = lm.ngrams(2), {}
    for ids in pairs.ids[np.argsort(pairs.cost + lm.costs[pairs.ids[:, 0] + 1])]:
        words = [lm.symbols[i] for i in ids]
        if all(word in entries for word in words) and "".join(words) not in entries:
            phones = sum((entries[word][0].phones for word in words), ())
            joined["".join(words)] = [Pronunciation(phones)]
        if len(entries) + len(joined) == LARGE_LEXICON:
            break
    small = read_lm(args.data / "lm" / "general-small.arpa.gz")
    model = Model.load(BUNDLED_GMM).with_parts(lexicon=Lexicon(entries), lm=small)
    add_words(model, Lexicon(joined), []).save(folder / "model")
    build_graph(f"{len(entries) + len(joined):,} words", folder, "--model", folder / "model")


def alignment(args, corpus, folder: Path) -> None:
    """Needs the monophones of `make mandarin`."""
    model = Model.load(args.exp / "mandarin" / "mono.model")
    data = prepare(corpus, model.lexicon, model.acoustic.features, folder, LocalExecutor(1))
    parts = [(compute_features(u.samples(), data.config), words) for u, words, _ in data.items]
    aligner = Aligner(model.acoustic, data.lexicon, (150.0, np.inf))
    aligner.align(*parts[0])
    seconds = wall_time(lambda own, part: own.align(*part), aligner, parts, 1)
    duration = sum(item.frames for item in data.items) / 100
    row(
        "forced alignment with monophones, from features",
        f"{duration / seconds:.0f} times real time",
    )


PARTS = {
    "throughput": throughput,
    "start-up": start_up,
    "alignment": alignment,
    "graph": partial(graph_for, "general-small.arpa.gz"),
    "large-graph": partial(graph_for, "general.arpa.gz"),
    "large-lexicon": large_lexicon,
    "long-audio": long_audio,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--every", type=int, default=1, help="use every n-th test clip")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS))
    args = parser.parse_args()
    corpus = read_corpus(args.data / "commonvoice-zh" / "test.tsv")[:: args.every]
    print("| what | measured |\n|---|---|")
    for name in args.only:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](args, corpus, Path(folder))


if __name__ == "__main__":
    main()
