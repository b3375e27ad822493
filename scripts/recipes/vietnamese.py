"""Half an hour of Vietnamese with no lexicon: what pitch, tones and an encoder each give."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from console import recipe_parser

from wfst_asr.corpus.error_rate import score, tokenise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.results import read_results
from wfst_asr.corpus.utterance import Utterance

DEV_EVERY = 8  # clips, since the speakers are not labelled


def write_corpus(folder: Path, utterances: Sequence[Utterance]) -> None:
    """The corpus marks noise with -N, which would be read as the letter."""
    texts = (["[noise]" if w == "-N" else w for w in str(u.text).split()] for u in utterances)
    columns = {"text": map(" ".join, texts), "wav.scp": (u.audio.absolute() for u in utterances)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in columns.items():
        lines = (f"{u.id} {value}\n" for u, value in zip(utterances, values, strict=True))
        (folder / name).write_text("".join(lines), encoding="utf-8")


def run(*arguments: object) -> None:
    command = [sys.executable, "-m", "wfst_asr", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=sys.stderr)


def error_rate(corpus: Path, model: Path, jobs: int) -> str:
    first, second = (model.with_suffix(f".{corpus.name}-{n}") for n in (1, 2))
    run("decode", corpus, "--model", model, "--out", first, "--jobs", jobs)
    run("rescore", first, "--out", second, "--jobs", jobs)
    errors = score(read_results(corpus), read_results(second / "text"), "word")
    return f"{errors.error_rate:.1%}"


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--encoder", default="openai/whisper-base")
    parser.add_argument("--systems", nargs="+", help="by default, all")
    args = parser.parse_args()
    systems = {
        "no-pitch": ["--no-pitch", "--no-tones"],
        "no-places": ["--no-places", "--no-tones"],
        "pitch": ["--no-tones"],
        "tones": [],
        "encoder": ["--encoder", args.encoder],
    }
    out, test = args.exp / "vietnamese", args.data / "vietnamese" / "test"
    clips = read_corpus(args.data / "vietnamese" / "train")
    train = [clip for number, clip in enumerate(clips) if number % DEV_EVERY]
    write_corpus(out / "train", train)
    write_corpus(out / "dev", clips[::DEV_EVERY])

    known = {word for clip in train for word in tokenise(str(clip.text), "word")}
    for corpus in (out / "dev", test):
        said = [word for text in read_results(corpus).values() for word in tokenise(text, "word")]
        new = sum(word not in known for word in said) / len(said)
        print(f"{corpus.name}: {len(said)} syllables, {new:.1%} of them never said in training")
    print("\n| system | dev | test |\n|---|---|---|", flush=True)
    for name in args.systems or systems:
        model = out / f"{name}.model"
        places = ("--dev", out / "dev", "--work", out / "work", "--out", model)
        run("train", out / "train", "--spelling", *systems[name], *places, "--jobs", args.jobs)
        rates = (error_rate(corpus, model, args.jobs) for corpus in (out / "dev", test))
        print("|", " | ".join([name, *rates]), "|", flush=True)


if __name__ == "__main__":
    main()
