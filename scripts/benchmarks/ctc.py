"""wav2vec2 on AN4: greedy decoding against decoding through our graphs, and `wfst-asr import`.

Weights are tuned on some training speakers' clips, and the trigram is trained without them.
"""

import argparse
import subprocess
import sys
from dataclasses import replace
from functools import cache
from itertools import groupby, product
from pathlib import Path

import numpy as np
from transformers import AutoTokenizer

from wfst_asr import CtcRecognizer
from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph
from wfst_asr.recognition.ctc import CTC_SEARCH
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.train.tuning import Judge

NETWORK = "facebook/wav2vec2-base-960h"
DEV_EVERY, DEV_CLIPS = 7, 48  # every seventh speaker
GRID = [Weights(*pair) for pair in product((0.5, 1, 1.5, 2, 3, 4), (-4, -3, -2, -1, 0, 1))]


@cache
def network():
    from transformers import AutoFeatureExtractor, AutoModelForCTC

    model = AutoModelForCTC.from_pretrained(NETWORK).requires_grad_(False)
    return AutoFeatureExtractor.from_pretrained(NETWORK), model


def logits(clip: Utterance, folder: Path) -> np.ndarray:
    path = folder / f"{clip.id}.npy"
    if not path.exists():
        extractor, model = network()
        inputs = extractor(clip.samples(), sampling_rate=16000, return_tensors="pt")
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, model(**inputs).logits[0].numpy())
    return np.load(path)


def greedy(output: np.ndarray, tokens: list[str]) -> str:
    return "".join(tokens[i] for i, _ in groupby(output.argmax(axis=1)) if i).replace("|", " ")


def imported(an4: Path, out: Path, *options: object) -> Path:
    """Imports, decodes and scores as a user would. Returns the model."""

    def run(*arguments: object) -> None:
        subprocess.run([sys.executable, "-m", "wfst_asr", *map(str, arguments)], check=True)

    print("wfst-asr import", *options, flush=True)
    run("import", NETWORK, "--lm", an4 / "an4.arpa", *options, "--out", out / "an4.model")
    run("decode", an4 / "test", "--model", out / "an4.model", "--out", out / "test", "--jobs", 1)
    run("score", an4 / "test", out / "test/text")
    return out / "an4.model"


def rejection(model: Model, test: list[Utterance], outputs: dict[str, np.ndarray]) -> None:
    """Half of the sentences make a grammar, and then the other half."""
    texts = sorted({clip.text for clip in test})
    rejector, rejected = Rejector(model), {True: [], False: []}
    for phrases in (texts[::2], texts[1::2]):
        graph = custom_graph(model, grammar=phrases)
        first_pass = FirstPass(model.acoustic, graph, model.settings.search)
        for clip in test:
            scores = model.acoustic.scorer.of_logits(outputs[clip.id])
            lattice, free = first_pass.search(scores), rejector.free_fit(scores)
            verdict = rejector.judge(lattice, free, first_pass.config.weights)
            rejected[clip.text in phrases].append(not verdict.accepted)
    for name, own in (("inside", rejected[True]), ("outside", rejected[False])):
        print(f"rejected {sum(own)} of {len(own)} clips {name} the grammar")


def main(an4: Path, out: Path) -> None:
    train, test = read_corpus(an4 / "train"), read_corpus(an4 / "test")
    aside = sorted({clip.speaker for clip in train})[::DEV_EVERY]
    dev = [clip for clip in train if clip.speaker in aside][::3][:DEV_CLIPS]
    outputs = {clip.id: logits(clip, out) for clip in dev + test}
    vocabulary = AutoTokenizer.from_pretrained(NETWORK).get_vocab()
    tokens = sorted(vocabulary, key=vocabulary.get)

    def report(name: str, transcribe) -> None:
        for part, clips in (("dev", dev), ("test", test)):
            heard = {clip.id: transcribe(outputs[clip.id]) for clip in clips}
            counts = score({clip.id: clip.text for clip in clips}, heard, "word")
            print(f"{name}: {part} WER {counts.error_rate:.1%} of {counts.reference_length} words")

    report("greedy", lambda output: greedy(output, tokens))
    flat, judge = read_lm(an4 / "an4.arpa"), Judge(dev)
    sentences = [clip.text.split() for clip in train if clip.speaker not in aside]
    for name, lm in (("flat LM", flat), ("trigram", train_lm(sentences, 3, flat.words))):

        def recognizer(lm=lm, **changes) -> CtcRecognizer:
            search = replace(CTC_SEARCH, **changes)
            return CtcRecognizer(tokens, lm=lm, delimiter="|", search=search)

        wide = recognizer(weights=Weights(2, -1), lattice_beam=12)
        lattices = {clip.id: wide.lattice(outputs[clip.id]) for clip in dev}
        weights = judge.tune(lattices, min(GRID, key=lambda w: judge.errors(lattices, w).errors))
        tuned = recognizer(weights=weights)
        label = f"{name}, LM weight {weights.lm_weight:g}, penalty {weights.insertion_penalty:g}"
        report(label, lambda output, tuned=tuned: tuned.transcribe(output).text)
    imported(an4, out / "float", "--float", "--lm-weight", 0.376, "--insertion-penalty", -2)
    rejection(Model.load(imported(an4, out / "default")), test, outputs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("an4", type=Path, help="holds train/, test/ and an4.arpa")
    parser.add_argument("out", type=Path, help="where the network's outputs are kept")
    main(**vars(parser.parse_args()))
