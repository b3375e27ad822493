"""Our search against Kaldi's (the kaldi-decoder package), on one graph and the same scores.

The decoders take turns on each run, and the medians of their CPU times are compared. Kaldi's gets
finished score matrices, so that no Python runs in its loop.
"""

import argparse
import statistics
import time
from dataclasses import replace
from pathlib import Path

import kaldi_decoder
import kaldifst
import matplotlib.pyplot as plt
import numpy as np

from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.graph.export import emission_fst
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import best
from wfst_asr.recognizer import Recognizer
from wfst_asr.search.decoder import Decoder

PEER = "Kaldi FasterDecoder"


def contenders(graph, fst, config, scores, with_simple: bool):
    """By name: a function from an utterance's number to its best words."""
    scaled = [kaldi_decoder.DecodableCtc(s / np.float32(config.weights.lm_weight)) for s in scores]
    paths, lattices = Decoder(graph, replace(config, lattice_beam=0)), Decoder(graph, config)

    def our_path(i):
        paths.start()
        paths.advance(scores[i])
        return paths.best_path().words

    def kaldi(decoder):
        def run(i):
            decoder.decode(scaled[i])
            words = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
            return [graph.words[word] for word in words]

        return run

    options = kaldi_decoder.FasterDecoderOptions(config.beam, config.max_active, config.min_active)
    found = {
        PEER: kaldi(kaldi_decoder.FasterDecoder(fst, options)),
        "ours, best path": our_path,
        "ours, determinised lattice": lambda i: (
            best(lattices.decode(scores[i]), config.weights).tokens
        ),
    }
    if with_simple:
        options = kaldi_decoder.LatticeSimpleDecoderConfig(config.beam, config.lattice_beam)
        simple = kaldi_decoder.LatticeSimpleDecoder(fst, options)
        found["Kaldi LatticeSimpleDecoder"] = kaldi(simple)
    return found


def race(decoders, utterances: int, runs: int):
    seconds, words = {name: [] for name in decoders}, {}
    for decode in decoders.values():
        decode(0)
    for _ in range(runs):
        for name, decode in decoders.items():
            start = time.process_time()
            words[name] = [decode(i) for i in range(utterances)]
            seconds[name].append(time.process_time() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}, words


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--beams", type=float, nargs="+", default=[9, 11, 13])
    parser.add_argument("--every", type=int, default=1, help="use every n-th test clip")
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    corpus = read_corpus(args.data / "commonvoice-zh" / "test.tsv")[:: args.every]
    first_pass, clips = Recognizer.load(args.model).first_pass, [u.samples() for u in corpus]
    scores, duration = list(map(first_pass.scores, clips)), sum(map(len, clips)) / 16000
    folder = args.exp / "bench"
    folder.mkdir(parents=True, exist_ok=True)
    emission_fst(first_pass.graph).write(str(folder / "HCLG.fst"))
    fst = kaldifst.StdConstFst.read(str(folder / "HCLG.fst"))

    print(f"{len(corpus)} clips, {duration:.0f} s; the median of {args.runs} runs\n")
    print("| beam | decoder | times real time | against FasterDecoder | CER | same best path |")
    print("|---|---|---|---|---|---|")
    curves = {}
    for beam in args.beams:
        # Kaldi's decoders have no insertion penalty.
        weights = Weights(first_pass.config.weights.lm_weight)
        config = replace(first_pass.config, beam=beam, weights=weights)
        # LatticeSimpleDecoder has no max-active, so wider beams would take it hours.
        decoders = contenders(first_pass.graph, fst, config, scores, beam == min(args.beams))
        seconds, words = race(decoders, len(corpus), args.runs)
        for name, found in words.items():
            texts = {u.id: " ".join(own) for u, own in zip(corpus, found, strict=True)}
            cer = 100 * score({u.id: u.text for u in corpus}, texts).error_rate
            same = np.mean([a == b for a, b in zip(found, words[PEER], strict=True)])
            speeds = f"{duration / seconds[name]:.0f} | {seconds[PEER] / seconds[name]:.2f}"
            print(f"| {beam:g} | {name} | {speeds} | {cer:.1f} | {same:.0%} |", flush=True)
            curves.setdefault(name, []).append((seconds[name] / duration, cer))

    for name, points in curves.items():
        plt.semilogx(*zip(*points, strict=True), "o-", label=name)
    plt.gca().set(xlabel="real-time factor of the search", ylabel="first-pass CER (%)")
    plt.legend()
    plt.savefig(folder / "search.png", dpi=100)


if __name__ == "__main__":
    main()
