"""Our search against Kaldi's own programs, on one graph and the same scores.

They take turns, and the medians of their CPU times are compared. Kaldi's time leaves out loading:
that of the graph, as measured with no utterances, and that of the scores, as `copy-feats` reads
them. It needs conda-forge's `kaldi` on the PATH.
"""

import argparse
import resource
import statistics
import struct
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pywrapfst

from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.graph.arrays import to_const_fst
from wfst_asr.graph.export import emission_arrays
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import best
from wfst_asr.recognizer import Recognizer
from wfst_asr.search.decoder import Decoder

# Each emission is a phone of one state and one transition, so transition ids are our labels.
TOPOLOGY = """<Topology> <TopologyEntry> <ForPhones> {} </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 1 1 </State> <State> 1 </State> </TopologyEntry> </Topology>"""


def seconds_of(command: str, folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    # Given no utterances, the programs exit with an error after loading.
    subprocess.run(command.split(), cwd=folder, capture_output=True, check="none" not in command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write_inputs(graph, scores, folder: Path) -> None:
    fst = to_const_fst(emission_arrays(graph))
    pywrapfst.convert(fst, "vector").write(str(folder / "vector.fst"))
    fst.write(str(folder / "const.fst"))
    phones = " ".join(map(str, range(1, scores[0].shape[1] + 1)))
    (folder / "topo").write_text(TOPOLOGY.format(phones))
    seconds_of("gmm-init-mono topo 1 final.mdl tree", folder)
    (folder / "none").touch()
    with (folder / "scores").open("wb") as file:
        for number, matrix in enumerate(scores):
            sizes = struct.pack("<bibi", 4, len(matrix), 4, matrix.shape[1])
            file.write(b"%d \0BFM " % number + sizes + matrix.tobytes())


def contenders(graph, config, scores, folder: Path):
    """By name: a function that decodes everything, and returns its time and the best words."""
    flags = f"--acoustic-scale={1 / config.weights.lm_weight} --beam={config.beam} "
    flags += f"--max-active={config.max_active} --min-active={config.min_active}"
    wide = f"--lattice-beam={config.lattice_beam} --phone-determinize=false --allow-partial"

    def kaldi(command: str):
        def run():
            loading = seconds_of(command.format("none"), folder)
            for name, sign in (("scores", 1), ("none", -1)):
                loading += sign * seconds_of(f"copy-feats ark:{name} ark:/dev/null", folder)
            seconds = seconds_of(command.format("scores"), folder) - loading
            lines = (folder / "words").read_text().splitlines()
            return seconds, [[graph.words[int(w)] for w in line.split()[1:]] for line in lines]

        return run

    def ours(decoder: Decoder):
        def decode(matrix):
            if decoder.config.lattice_beam:
                return best(decoder.decode(matrix), config.weights).tokens
            decoder.start()
            decoder.advance(matrix)
            return decoder.best_path().words

        def run():
            decode(scores[0])
            start, words = time.process_time(), list(map(decode, scores))
            return time.process_time() - start, words

        return run

    return {
        "`decode-faster`": kaldi(f"decode-faster {flags} vector.fst ark:{{}} ark,t:words"),
        "ours, best path": ours(Decoder(graph, replace(config, lattice_beam=0))),
        "`latgen-faster-mapped`": kaldi(
            f"latgen-faster-mapped {flags} {wide} final.mdl const.fst ark:{{}} ark:/dev/null "
            "ark,t:words"
        ),
        "ours, determinised lattice": ours(Decoder(graph, config)),
    }


class Result(NamedTuple):
    name: str
    speed: float
    words: list[list[str]]


def race(corpus, folder: Path, model=None, min_active=None, runs=3, lattices_only=False) -> list:
    """Each of Kaldi's decoders, and after it the one of ours that does the same job."""
    first_pass, clips = Recognizer.load(model).first_pass, [u.samples() for u in corpus]
    scores, duration = list(map(first_pass.scores, clips)), sum(map(len, clips)) / SAMPLE_RATE
    # Kaldi's decoders have no insertion penalty.
    config = replace(first_pass.config, weights=Weights(first_pass.config.weights.lm_weight))
    if min_active is not None:
        config = replace(config, min_active=min_active)
    write_inputs(first_pass.graph, scores, folder)
    decoders = [*contenders(first_pass.graph, config, scores, folder).items()][2 * lattices_only :]
    turns = zip(*([run() for _, run in decoders] for _ in range(runs)), strict=True)
    return [
        Result(name, duration / statistics.median(seconds for seconds, _ in own), own[0][1])
        for (name, _), own in zip(decoders, turns, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--every", type=int, default=4, help="use every n-th test clip")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--min-active", type=int, help="instead of the model's")
    args = parser.parse_args()
    corpus = read_corpus(args.data / "commonvoice-zh" / "test.tsv")[:: args.every]
    with tempfile.TemporaryDirectory() as folder:
        results = race(corpus, Path(folder), args.model, args.min_active, args.runs)
    print("| decoder | times real time | against Kaldi's | CER | same best path |")
    print("|---|--:|--:|--:|--:|")
    for i, (name, speed, words) in enumerate(results):
        peer = results[i - i % 2]
        texts = {u.id: " ".join(own) for u, own in zip(corpus, words, strict=True)}
        cer = 100 * score({u.id: u.text for u in corpus}, texts).error_rate
        same = np.mean([a == b for a, b in zip(words, peer.words, strict=True)])
        print(f"| {name} | {speed:.0f} | {speed / peer.speed:.1f} | {cer:.1f} | {same:.0%} |")


if __name__ == "__main__":
    main()
