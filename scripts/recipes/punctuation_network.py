"""Train the punctuation model's network: punctuation/network.safetensors."""

import logging
import random
from pathlib import Path

import numpy as np
from console import recipe_parser
from punctuation_text import text_parts
from trainers.punctuation_examples import (
    Example,
    Labelled,
    choose_vocabulary,
    example,
    labelled,
)
from trainers.punctuation_network import Schedule, train_text_network

from wfst_asr.chinese.text_network import TextNetwork, Vocabulary
from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.models.writer import NETWORK

# How much of a source is taken, where it is not all of it. Laws and meetings would swamp the rest.
# The second stage dwells on encyclopaedic sentences, whose names and long clauses are the hardest.
SHARES = {
    "first": {"prose-laws": 0.1, "talk-audreyt-transcripts": 0.55, "talk-multiwoz-zh-mt": 0.3},
    "second": {
        "prose-gov-reports-national": 0.2,
        "prose-gov-reports-provincial": 0.2,
        "prose-laws": 0.015,
        "talk-audreyt-transcripts": 0.1,
        "talk-crosswoz": 0.3,
        "talk-kdconv": 0.6,
        "talk-multiwoz-zh-mt": 0.05,
        "talk-tatoeba": 0.6,
    },
}
SCHEDULES = {"first": Schedule(), "second": Schedule(steps=1000, rate=0.003)}
CHARACTERS, PAIRS = 5000, 60000
RUN = 10  # lines that stay in order


def training_examples(data: Path, shares: dict[str, float]) -> list[Example]:
    generator, runs = random.Random(0), []
    for name, lines in text_parts(data)["train"].items():
        lines = list(dict.fromkeys(lines))
        starts = range(0, len(lines), RUN)
        runs += [lines[i : i + RUN] for i in starts if generator.random() < shares.get(name, 1)]
    generator.shuffle(runs)
    return [found for run in runs for line in run if (found := example(line))]


def training_text(
    data: Path, exp: Path, stage: str = "first", vocabulary: Vocabulary | None = None
) -> tuple[Labelled, Vocabulary]:
    path = exp / "punctuation" / f"{stage}-text.safetensors"
    if not path.exists():
        examples = training_examples(data, SHARES[stage])
        vocabulary = vocabulary or choose_vocabulary(examples, CHARACTERS, PAIRS)
        arrays = labelled(examples, vocabulary, np.random.default_rng(0))._asdict()
        settings = {"characters": vocabulary.characters}
        write_bytes(path, pack("labelled text", 1, settings, arrays | {"pairs": vocabulary.pairs}))
    settings, arrays = map_file(path, "labelled text", 1)
    vocabulary = Vocabulary(settings["characters"], arrays.pop("pairs"))
    return Labelled(**arrays), vocabulary


def main() -> None:
    args = recipe_parser(__doc__).parse_args()
    folder, network = args.exp / "punctuation", None
    for stage, name in (("first", "first-network.safetensors"), ("second", NETWORK)):
        if not (folder / name).exists():
            known = network.vocabulary if network else None
            text, vocabulary = training_text(args.data, args.exp, stage, known)
            logging.info("%s stage: %d tokens of text", stage, len(text.ids))
            checkpoint = folder / f"{stage}-checkpoint.pt"
            network = train_text_network(text, vocabulary, checkpoint, SCHEDULES[stage], network)
            write_bytes(folder / name, network.to_bytes())
        network = TextNetwork.load(folder / name)


if __name__ == "__main__":
    main()
