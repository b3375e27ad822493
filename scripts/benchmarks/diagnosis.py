"""Plant a fault, and see what `diagnose` makes of the errors that it adds."""

import argparse
import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from wfst_asr.corpus.read import read_transcripts
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.mix import mix
from wfst_asr.models.archive import Model


def asr(*arguments) -> str:
    command = [sys.executable, "-m", "wfst_asr", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def diagnosed(corpus: Path, out: Path, *options) -> dict:
    asr("decode", corpus, "--out", out, *options)
    return json.loads(asr("diagnose", corpus, out, "--json"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("work", type=Path)
    args = parser.parse_args()
    model, rng, work = Model.load(), np.random.default_rng(0), args.work
    before = diagnosed(args.corpus, work / "clean")

    said = sorted(set("".join(read_transcripts(args.corpus).values())))
    gone = set(rng.choice([c for c in said if not c.isascii()], len(said) // 10, replace=False))
    kept = {word: own for word, own in model.lexicon.entries.items() if gone.isdisjoint(word)}
    (work / "lexicon.txt").write_text(Lexicon(kept).to_text(), "utf-8")
    asr("graph", "--lexicon", work / "lexicon.txt", "--out", work / "fewer-words")
    favoured = rng.choice(model.lm.words, (10_000, 2)).tolist()
    write_lm(mix([model.lm, train_lm(favoured, 1)], [0.02, 0.98]), work / "skewed.lm")
    asr("graph", "--lm", work / "skewed.lm", "--out", work / "skewed")

    faults = {
        "search": ("--beam", 4, "--max-active", 50),
        "vocabulary": ("--graph", work / "fewer-words"),
        "language": ("--graph", work / "skewed"),
    }
    were_wrong = {error["id"] for error in before["errors"]}
    print("| fault | errors added | their net share | in sentences that were right | their share |")
    print("|---|--:|--:|--:|--:|")
    for cause, options in faults.items():
        after, new = diagnosed(args.corpus, work / cause, *options), Counter()
        for error in after["errors"]:
            new[error["cause"]] += error["errors"] * (error["id"] not in were_wrong)
        added = {name: count - before["causes"][name] for name, count in after["causes"].items()}
        net = added[cause] / sum(count for count in added.values() if count > 0)
        row = (
            cause,
            sum(added.values()),
            f"{net:.0%}",
            new.total(),
            f"{new[cause] / new.total():.0%}",
        )
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
