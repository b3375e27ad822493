"""How many spoken digit strings come out wholly right under `lm/digits.jsgf`."""

import argparse
import re
from pathlib import Path

from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.recognizer import Recognizer

GRAMMAR = Path(__file__).parents[2] / "lm" / "digits.jsgf"
DIGITS = re.compile("[零一幺二三四五六七八九]+")


def digit_strings(model: str | Path | None, data: str | Path) -> tuple[int, int]:
    """How many are right, and how many clips of `commands-dev` hold nothing but digits."""
    recognizer = Recognizer.load(model, grammar=GRAMMAR)
    right = total = 0
    for clip in read_corpus(Path(data) / "commands-dev"):
        said = normalise(clip.text or "").replace(" ", "")
        if DIGITS.fullmatch(said):
            words = recognizer.transcribe(clip.samples()).words
            right += "".join(word.text for word in words) == said
            total += 1
    return right, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("--model", help="by default, the bundled one")
    args = parser.parse_args()
    right, total = digit_strings(args.model, args.data)
    print(f"{right} of {total} digit strings are right")


if __name__ == "__main__":
    main()
