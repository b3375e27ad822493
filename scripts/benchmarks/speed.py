"""One table of speed and memory, beside KenLM, Kaldi and Whisper, and perhaps an earlier release.

Each part is a process of its own, in which we and our rivals take turns, and medians are printed.
KenLM's and Kaldi's programs are raced if they are on the PATH. Run it on an idle machine.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import commands
import pipeline

ROOT = Path(__file__).absolute().parents[2]
PARTS = {  # with the turns that each needs; a warm run is so short that a busy moment decides it
    "throughput": (pipeline.throughput, 5),
    "first-run": (pipeline.first_run, 1),
    "warm-run": (pipeline.warm_run, 11),
    "live": (pipeline.live, 1),
    "search": (pipeline.search, 1),
    "accurate": (pipeline.accurate, 1),
    "recordings": (commands.recordings, 3),
    "graph": (commands.graph, 1),
    "new-word": (commands.new_word, 1),
    "lm": (commands.language_models, 1),
    "score": (commands.scoring, 3),
}


def measured(part: str, version: Path, args) -> dict:
    """Figures by their rows' names. A rival's has its name and a bar in front."""
    line = [sys.executable, __file__, args.data, args.exp, "--every", str(args.every)]
    line += ["--measure", part, *["--rivals"] * (version == ROOT)]
    environment = os.environ | {"PYTHONPATH": str(version.absolute())}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    return json.loads(subprocess.check_output(line, env=environment))


def shown(value: float | None) -> str:
    return "" if value is None else f"{value:.{2 if value < 10 else 1 if value < 50 else 0}f}"


def print_rows(ours: dict, *others: dict) -> None:
    rivals = {key.partition("|")[2]: key.partition("|")[0] for key in ours if "|" in key}
    for what in (key for key in ours if "|" not in key):
        name = rivals.get(what, "")
        cells = [what, shown(ours[what]), name, shown(ours.get(f"{name}|{what}"))]
        print("|", " | ".join(cells + [shown(own.get(what)) for own in others]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=lambda name: Path(name).absolute())
    parser.add_argument("exp", type=lambda name: Path(name).absolute())
    parser.add_argument("--release", type=Path, help="a folder with an earlier `wfst_asr`")
    parser.add_argument("--every", type=int, default=4, help="use every n-th clip")
    parser.add_argument("--turns", type=int, help="for every part")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS))
    parser.add_argument("--measure", choices=PARTS, help=argparse.SUPPRESS)
    parser.add_argument("--rivals", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    args.inputs, args.examples = args.exp / "speed", ROOT / "examples"
    args.inputs.mkdir(parents=True, exist_ok=True)
    if args.measure:
        with tempfile.TemporaryDirectory(dir=args.inputs) as folder:
            print(json.dumps(PARTS[args.measure][0](args, Path(folder))))
        return
    versions, more = [ROOT, *filter(None, [args.release])], bool(args.release)
    print("| what | ours | beside it | |" + " release |" * more)
    print("|---|--:|---|--:|" + "--:|" * more)
    for part in args.only:
        turns = range(args.turns or PARTS[part][1])
        found = zip(*([measured(part, own, args) for own in versions] for _ in turns), strict=True)
        print_rows(*({k: statistics.median(t[k] for t in own) for k in own[0]} for own in found))


if __name__ == "__main__":
    main()
