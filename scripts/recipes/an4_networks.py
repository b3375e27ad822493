"""What the objective, the shape and RBM pre-training each give, with small networks on AN4."""

import argparse
from dataclasses import replace

from an4 import SMALL_NETWORK, gmm
from an4_data import An4

from wfst_asr.acoustic.dnn import Shape
from wfst_asr.graph.compose import build_graph
from wfst_asr.lm.arpa import read_lm
from wfst_asr.pipeline.training import NETWORK_SEARCH
from wfst_asr.train.dnn.hybrid import train_dnn

CROSS_ENTROPY = replace(SMALL_NETWORK, objective="ce", realign=True)
PLAIN = replace(CROSS_ENTROPY, shape=Shape.plain(width=256, layers=3))
NETWORKS = {
    "time-delay, lattice-free MMI": SMALL_NETWORK,
    "time-delay, cross-entropy": CROSS_ENTROPY,
    "plain, cross-entropy": PLAIN,
    "plain, RBMs, then cross-entropy": replace(PLAIN, pretrain=True),
}


def main() -> None:
    an4, _ = An4.from_arguments(argparse.ArgumentParser(description=__doc__))
    sat, lm = gmm(an4, "sat"), read_lm(an4.folder / "an4.arpa")
    print("| network | dev WER | test WER | LM weight |\n|---|---|---|---|")
    for name, config in NETWORKS.items():
        model = train_dnn(sat.data, sat.stage, config, an4.executor.jobs)
        graph, search = build_graph(model.units, an4.lexicon, lm), NETWORK_SEARCH
        for _ in range(2):  # again, in case the first weights were far from the best
            search, dev = an4.tune(model, graph, search)
        rates = (f"{counts.error_rate:.1%}" for counts in (dev, an4.test(model, graph, search)))
        print("|", " | ".join([name, *rates, f"{search.weights.lm_weight:.1f}"]), "|", flush=True)


if __name__ == "__main__":
    main()
