"""Train the punctuation model's network: punctuation/network.safetensors."""

import logging
import random
from pathlib import Path

import numpy as np
from console import recipe_parser
from punctuation_text import text_parts

from wfst_asr.chinese.text_network import Vocabulary
from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.train.dnn.punctuation import Schedule, train_text_network
from wfst_asr.train.punctuation.examples import (
    Example,
    Labelled,
    choose_vocabulary,
    example,
    labelled,
)

# How much of a source is taken, where it is not all of it. Laws and meetings would swamp the rest.
SHARES = {"prose-laws": 0.1, "talk-audreyt-transcripts": 0.55, "talk-multiwoz-zh-mt": 0.3}
CHARACTERS, PAIRS = 5000, 60000
RUN = 10  # lines that stay in order


def training_examples(data: Path) -> list[Example]:
    generator, runs = random.Random(0), []
    for name, lines in text_parts(data)["train"].items():
        lines = list(dict.fromkeys(lines))
        starts = range(0, len(lines), RUN)
        runs += [lines[i : i + RUN] for i in starts if generator.random() < SHARES.get(name, 1)]
    generator.shuffle(runs)
    return [found for run in runs for line in run if (found := example(line))]


def training_text(data: Path, exp: Path) -> tuple[Labelled, Vocabulary]:
    path = exp / "punctuation" / "text.safetensors"
    if not path.exists():
        examples = training_examples(data)
        vocabulary = choose_vocabulary(examples, CHARACTERS, PAIRS)
        arrays = labelled(examples, vocabulary, np.random.default_rng(0))._asdict()
        settings = {"characters": vocabulary.characters}
        write_bytes(path, pack("labelled text", 1, settings, arrays | {"pairs": vocabulary.pairs}))
    settings, arrays = map_file(path, "labelled text", 1)
    vocabulary = Vocabulary(settings["characters"], arrays.pop("pairs"))
    return Labelled(**arrays), vocabulary


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--steps", type=int, default=Schedule.steps)
    args = parser.parse_args()
    text, vocabulary = training_text(args.data, args.exp)
    logging.info("%d tokens of text", len(text.ids))
    folder = args.exp / "punctuation"
    network = train_text_network(text, vocabulary, folder / "checkpoint.pt", Schedule(args.steps))
    write_bytes(folder / "network.safetensors", network.to_bytes())


if __name__ == "__main__":
    main()
