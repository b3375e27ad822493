"""Adapt a Mandarin GMM to the one voice of hsk-words, and recognise her other words."""

import argparse
import random
from dataclasses import replace
from pathlib import Path

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.io.atomic import write_text
from wfst_asr.lattice.nbest import best
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph
from wfst_asr.recognition.corpus.decode import decode_all
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.train.adapt import AdaptConfig, adapt
from wfst_asr.train.data import prepare

DEV, TEST, SIZES = 200, 500, (60, 180, 600)  # words
PRIORS = (1, 3, 10, 30, 100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "corpus", "model", "out":
        parser.add_argument(name, type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    model, executor = Model.load(given.model), LocalExecutor(given.jobs)
    corpus = read_corpus(given.corpus)
    write_text(given.out / "words.txt", "".join(f"{u.text}\n" for u in corpus))
    graph = custom_graph(model, grammar=given.out / "words.txt")
    random.Random(0).shuffle(corpus)
    dev, test, rest = corpus[:DEV], corpus[DEV : DEV + TEST], corpus[DEV + TEST :]
    search = SearchConfig(lattice_beam=0, weights=model.settings.search.weights)

    def wrong(acoustic: AcousticModel, part: list) -> float:
        lattices = decode_all(FirstPass(acoustic, graph, search), part, executor)
        heard = ("".join(best(lattices[u.id], search.weights).tokens) for u in part)
        return sum(text != normalise(u.text) for text, u in zip(heard, part, strict=True)) / len(
            part
        )

    features, work = model.acoustic.features, given.out / "work"
    sets = [prepare(rest[:size], model.lexicon, features, work, executor) for size in SIZES]
    on_dev = {p: wrong(adapt(sets[1], model.acoustic, AdaptConfig(p)), dev) for p in PRIORS}
    print("dev, by prior frames:", ", ".join(f"{p}: {rate:.1%}" for p, rate in on_dev.items()))
    chosen = AdaptConfig(min(on_dev, key=on_dev.__getitem__))
    print("\n| adaptation speech | words wrong |\n|---|---|")
    alone = [replace(utterance, speaker=utterance.id) for utterance in test]
    print(f"| none, each word alone | {wrong(model.acoustic, alone):.1%} |")
    print(f"| none, decoded as one speaker | {wrong(model.acoustic, test):.1%} |")
    for data in sets:
        minutes = sum(item.frames for item in data.items) * FRAME_SECONDS / 60
        rate = wrong(adapt(data, model.acoustic, chosen), test)
        print(f"| {minutes:.1f} minutes ({len(data.items)} words) | {rate:.1%} |", flush=True)


if __name__ == "__main__":
    main()
