"""Parts of `speed.py` that time whole processes: our commands, and the programs that rival them."""

import gzip
import os
import random
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from wfst_asr.corpus.read import read_corpus

# Run by a small parent of its own, since a child's peak memory starts from its parent's.
_MEASURE = """
import resource, subprocess, sys
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
if done.returncode and b"problems.tsv" not in done.stderr:  # `align` finished, and has doubts.
    sys.exit(done.stderr.decode())
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
ONE_CORE = ("--jobs", 1)
SCORED_LINES = 40_000
TRAIN, PERPLEXITY = "`lm train --order 4`", "`lm perplexity`"
SCORE, GRAPH = f"`score`, {SCORED_LINES:,} lines", "`graph`, 400,000 n-grams"


def process(what: str, folder: Path, *line: object, **environment: str) -> dict:
    """The wall time and the peak memory."""
    start, line = time.perf_counter(), [sys.executable, "-c", _MEASURE, *map(str, line)]
    kilobytes = int(subprocess.check_output(line, env=os.environ | environment, cwd=folder))
    return {f"{what}, s": time.perf_counter() - start, f"{what}, MB": kilobytes / 1024}


def command(what: str, folder: Path, *arguments: object, **environment: str) -> dict:
    return process(what, folder, sys.executable, "-m", "wfst_asr", *arguments, **environment)


def rival(name: str, needs: str, what: str, folder: Path, script: str) -> dict:
    """Its figures have its name before them. There are none if it `needs` a missing program."""
    found = process(what, folder, "bash", "-c", script) if shutil.which(needs) else {}
    return {f"{name}|{what}": value for what, value in found.items()}


def characters(args) -> Path:
    """The Chinese characters of DATA/text, one to a token."""
    if not (path := args.inputs / "characters.txt").exists():
        files = sorted((args.data / "text").glob("*.gz"))
        lines = (line for file in files for line in gzip.decompress(file.read_bytes()).split(b"\n"))
        kept = filter(None, (" ".join(re.findall("[一-鿿]", line.decode())) for line in lines))
        path.write_text("".join(f"{line}\n" for line in kept), "utf-8")
    return path


def language_models(args, folder: Path) -> dict:
    text = characters(args)
    lines = text.read_text("utf-8").splitlines(keepends=True)
    (folder / "few.txt").write_text("".join(lines[::300]), "utf-8")
    command("compiling", folder, "lm", "train", "few.txt", "--out", "few.arpa")
    command("compiling", folder, "lm", "mix", "few.arpa", "few.arpa", "--out", "same.arpa")
    command("compiling", folder, "lm", "perplexity", "few.arpa", "few.txt")
    figures = command(TRAIN, folder, "lm", "train", text, "--order", 4, "--out", "lm.arpa")
    figures |= command(PERPLEXITY, folder, "lm", "perplexity", "lm.arpa", "few.txt")
    for action, *rest in (("prune", "--size", 500_000), ("mix", "few.arpa")):
        line = ("lm", action, "lm.arpa", *rest, "--out", f"{action}.arpa")
        figures |= command(f"`lm {action}`", folder, *line)
    if args.rivals:
        lmplz = f"lmplz -o 4 -S 1G -T . < '{text}' > kenlm.arpa"
        query = "query -v summary lm.arpa < few.txt"
        figures |= rival("KenLM's `lmplz`", "lmplz", TRAIN, folder, lmplz)
        figures |= rival("KenLM's `query`", "query", PERPLEXITY, folder, query)
    return figures


def scoring(args, folder: Path) -> dict:
    lines = characters(args).read_text("utf-8").splitlines()
    said, rng = [line.split() for line in lines[::12][:SCORED_LINES]], random.Random(0)
    heard = [[rng.choice(own) if rng.random() < 0.15 else c for c in own[1:]] for own in said]
    for name, texts in (("ref", said), ("hyp", heard)):
        rows = (f"u{number:05} {' '.join(own)}\n" for number, own in enumerate(texts))
        (folder / name).write_text("".join(rows), "utf-8")
    figures = command(SCORE, folder, "score", "ref", "hyp")
    if args.rivals:
        script = "compute-wer --text ark:ref ark:hyp"
        figures |= rival("Kaldi's `compute-wer`", "compute-wer", SCORE, folder, script)
    return figures


def recordings(args, folder: Path) -> dict:
    """Common Voice test, 33 minutes. Each command first runs on the examples, to fill caches."""
    (folder / "keywords.txt").write_text("中华民国\n火车站\n", "utf-8")
    for name, corpus in (
        ("small", args.examples),
        ("large", args.data / "commonvoice-zh/test.tsv"),
    ):
        clips = [utterance.audio for utterance in read_corpus(corpus)]
        lines = {
            "transcribe": (*clips, *ONE_CORE),
            "align": (corpus, "--out", f"{name}-grids", *ONE_CORE),
            "spot": (*clips, "--keywords", "keywords.txt", *ONE_CORE),
            "decode": (corpus, "--out", f"{name}-first", *ONE_CORE),
            "rescore": (f"{name}-first", "--out", f"{name}-second", *ONE_CORE),
            "export": (f"{name}-first", "--out", f"{name}-kaldi"),
        }
        found = [command(f"`{verb}`", folder, verb, *line) for verb, line in lines.items()]
    figures = {what: value for own in found for what, value in own.items() if what.endswith(", s")}
    for verb, other in (("align", "transcribe"), ("spot", "transcribe"), ("export", "decode")):
        figures[f"`{other}`|`{verb}`, s"] = figures[f"`{other}`, s"]
    return figures


def new_word(args, folder: Path) -> dict:
    """The word is new each time, so that nothing of it is cached."""
    clip = args.examples / "weather.flac"
    for _ in range(2):
        word = "".join(random.choices("星河云杉岚枫澄沐", k=6))
        (folder / "word.txt").write_text(word, "utf-8")
        added = command("", folder, "add-words", "--words", "word.txt", "--out", f"{word}.zip")
        used = command("", folder, "transcribe", clip, "--model", f"{word}.zip")
    what = "`add-words` with one word, and its first use"
    return {
        f"{what}, s": added[", s"] + used[", s"],
        f"{what}, MB": max(added[", MB"], used[", MB"]),
    }


def graph(args, folder: Path) -> dict:
    lexicon = args.data / "lm/lexicon.txt"
    arpa = gzip.decompress((args.data / "lm/general-small.arpa.gz").read_bytes())
    (folder / "lm.arpa").write_bytes(arpa)
    line = ("graph", "--lexicon", lexicon, "--out", "graph", "--lm")
    command("compiling", folder, *line, args.examples.parent / "lm/commands.arpa")
    figures = command(GRAPH, folder, *line, "lm.arpa")
    if args.rivals and shutil.which("make-h-transducer"):
        import kaldi_graph

        from wfst_asr.lexicon.lexicon import Lexicon
        from wfst_asr.models.archive import Model

        kaldi_graph.prepare(Model.load().acoustic.units, Lexicon.read(lexicon), folder)
        figures |= rival("Kaldi's programs", "bash", GRAPH, folder, kaldi_graph.BUILD)
    return figures
