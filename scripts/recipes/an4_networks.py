"""What the objective, the shape and RBM pre-training each give, with small networks on AN4."""

import argparse
import logging
from dataclasses import replace
from statistics import mean

from an4 import SMALL_NETWORK, Trained, for_networks
from an4_data import An4

from wfst_asr.acoustic.dnn import Shape
from wfst_asr.graph.compose import build_graph
from wfst_asr.lm.arpa import read_lm
from wfst_asr.train.assemble import NETWORK_SEARCH
from wfst_asr.train.dnn.config import DnnConfig
from wfst_asr.train.dnn.hybrid import train_dnn
from wfst_asr.train.dnn.memory import keep_freed_memory

CROSS_ENTROPY = replace(SMALL_NETWORK, objective="ce", realign=True)
PLAIN = replace(CROSS_ENTROPY, shape=Shape.plain(width=256, layers=3))
NETWORKS = {
    "time-delay, lattice-free MMI": SMALL_NETWORK,
    "time-delay, cross-entropy": CROSS_ENTROPY,
    "plain, cross-entropy": PLAIN,
    "plain, RBMs, then cross-entropy": replace(PLAIN, pretrain=True),
}


def error_rates(an4: An4, sat: Trained, config: DnnConfig) -> tuple[float, float]:
    """On dev and on test, in percent, with the weights that suit dev."""
    model = train_dnn(sat.data, sat.stage, config, an4.executor.jobs)
    graph = build_graph(model.units, an4.lexicon, read_lm(an4.folder / "an4.arpa"))
    search = NETWORK_SEARCH
    for _ in range(2):  # again, in case the first weights were far from the best
        search, dev = an4.tune(model, graph, search)
    rates = 100 * dev.error_rate, 100 * an4.test(model, graph, search).error_rate
    logging.info("seed %d: dev %.1f, test %.1f", config.seed, *rates)
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each network")
    an4, given = An4.from_arguments(parser)
    keep_freed_memory()
    sat = for_networks(an4)
    print("| network | dev WER | test WER |\n|---|---|---|")
    for name, config in NETWORKS.items():
        runs = [error_rates(an4, sat, replace(config, seed=seed)) for seed in range(given.seeds)]
        cells = (f"{mean(r):.1f} ({min(r):.1f} to {max(r):.1f})" for r in zip(*runs, strict=True))
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
