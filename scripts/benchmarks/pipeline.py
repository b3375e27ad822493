"""Today's recogniser beside an earlier release: speed, start-up, live delays and graph builds.

Each measurement is a process of its own. The two take turns, and medians are printed. Run it alone.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
from delays import RATE, listen
from threadpoolctl import threadpool_limits

# Only what the release had may be imported here, since this file also measures that.
from wfst_asr import Recognizer
from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus

# Run by a small parent of its own, since a child's peak memory starts from its parent's.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def test_clips(args):
    return read_corpus(args.data / "commonvoice-zh" / "test.tsv")[:: args.every]


def command(what: str, folder: Path, *arguments: object, **environment: str) -> dict:
    """The wall time and the peak memory of a whole `wfst-asr` process."""
    line = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "wfst_asr", *map(str, arguments)]
    start = time.perf_counter()
    kilobytes = int(subprocess.check_output(line, env=os.environ | environment, cwd=folder))
    return {f"{what}, s": time.perf_counter() - start, f"{what}, MB": kilobytes / 1024}


def throughput(args, _: Path) -> dict:
    recognizer, clips = Recognizer.load(), [u.samples() for u in test_clips(args)]

    def speed(threads: int) -> float:
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            list(pool.map(recognizer.transcribe, clips[:4]))
            start = time.perf_counter()
            list(pool.map(recognizer.transcribe, clips))
        return sum(map(len, clips)) / RATE / (time.perf_counter() - start)

    one, two = speed(1), speed(2)
    return {
        "audio to rescored text, one thread, times real time": one,
        "the same on two threads": two,
        "two threads against one": two / one,
    }


def short_clip(args, folder: Path) -> str:
    speech = next(samples for u in test_clips(args) if len(samples := u.samples()) >= 5 * RATE)
    soundfile.write(folder / "clip.wav", speech[: 5 * RATE], RATE)
    return "clip.wav"


def first_run(args, folder: Path) -> dict:
    empty = {"WFST_ASR_CACHE": str(folder / "graphs"), "NUMBA_CACHE_DIR": str(folder / "code")}
    line = ("transcribe", short_clip(args, folder))
    return command("the very first `transcribe`", folder, *line, **empty)


def warm_run(args, folder: Path) -> dict:
    line = ("transcribe", short_clip(args, folder))
    command("filling the caches", folder, *line)
    return command("`transcribe` on 5 s, caches warm", folder, *line)


def live(args, folder: Path) -> dict:
    commands = [u for u in read_corpus(args.data / "commands-dev") if u.text.isalpha()]
    commands = [u for u in commands if min(u.text) >= "一"][:: args.every]
    (folder / "phrases.txt").write_text("\n".join(u.text for u in commands), "utf-8")
    figures = {}
    for name, corpus, grammar in (
        ("live", test_clips(args), None),
        ("live, with a grammar", commands, folder / "phrases.txt"),
    ):
        recognizer = Recognizer.load(grammar=grammar)
        samples = np.concatenate([np.pad(u.samples(), (0, RATE)) for u in corpus])
        listen(recognizer, samples[: 10 * RATE])  # compiles whatever streams need
        heard = listen(recognizer, samples)
        said = {"all": " ".join(u.text for u in corpus)}
        errors = score(said, {"all": " ".join(heard.finals)}, "char").error_rate
        figures |= {
            f"{name}: start of speech to first partial, s": np.median(heard.first_delays),
            f"{name}: end of speech to final result, s": np.median(heard.final_delays),
            f"{name}: CER of final results": 100 * errors,
            f"{name}: share of a core, %": 100 * heard.load,
        }
    return figures


def graph(args, folder: Path) -> dict:
    import wfst_asr

    model, lm = Path(wfst_asr.__file__).parent / "models" / "mandarin-gmm", args.data / "lm"
    inputs = ("graph", "--model", model, "--lexicon", lm / "lexicon.txt", "--out", "graph")
    (folder / "phrases.txt").write_text("你好", "utf-8")
    command("compiling", folder, *inputs, "--grammar", "phrases.txt")
    return command(f"triphone graph for `{args.lm}`", folder, *inputs, "--lm", lm / args.lm)


PARTS = {
    "throughput": throughput,
    "start-up": first_run,
    "warm-run": warm_run,
    "live": live,
    "graph": graph,
}
# A warm run is so short that a busy moment decides it. Delays hardly vary, and the graph is long.
FIXED_TURNS = {"warm-run": 25, "live": 1, "graph": 1}


def medians(turns: list[dict]) -> dict:
    return {what: statistics.median(turn[what] for turn in turns) for what in turns[0]}


def measured(part: str, version: Path, args) -> dict:
    line = [sys.executable, __file__, args.data.absolute(), "--every", str(args.every)]
    environment = os.environ | {"PYTHONPATH": str(version.absolute())}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    line += ["--lm", args.lm, "--measure", part]
    return json.loads(subprocess.check_output(line, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--release", type=Path, help="a folder with an earlier `wfst_asr`")
    parser.add_argument("--every", type=int, default=4, help="use every n-th clip")
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--lm", default="general.arpa.gz", help="in DATA/lm, for the graph")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS))
    parser.add_argument("--measure", choices=PARTS, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(PARTS[args.measure](args, Path(folder))))
        return
    versions = [*filter(None, [args.release]), Path(__file__).parents[2]]
    print("| what | release | today | ratio |\n|---|--:|--:|--:|")
    for part in args.only:
        turns = range(FIXED_TURNS.get(part, args.turns))
        found = [[measured(part, version, args) for version in versions] for _ in turns]
        *old, new = (medians(list(own)) for own in zip(*found, strict=True))
        for what, value in new.items():
            before = old[0][what] if old else np.nan
            cells = [
                f"{x:.2f}" if x < 10 else f"{x:.0f}" if x > 50 else f"{x:.1f}"
                for x in (before, value)
            ]
            print(
                f"| {what} |",
                *(f"{cell} |" for cell in cells),
                f"{value / (before or np.nan):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
