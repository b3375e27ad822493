"""Train each kind of acoustic model on AN4, tune on held-out speakers, and print a WER table."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from an4_data import An4

from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.graph.compose import build_graph
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.train.assemble import assemble
from wfst_asr.train.data import Dataset
from wfst_asr.train.dbn import train_dbn
from wfst_asr.train.discrete import DiscreteConfig, train_discrete
from wfst_asr.train.dnn.config import DnnConfig, Shape
from wfst_asr.train.dnn.memory import keep_freed_memory
from wfst_asr.train.gmm import GmmConfig, train_gmm
from wfst_asr.train.stage import Stage
from wfst_asr.train.whole_word import train_words, word_lexicon, word_units

SMALL_NETWORK = DnnConfig(
    shape=Shape(width=256, bottleneck=64, taps=((-1, 1),) * 6),
    states=200,
    batch_steps=800,
    epochs=15,
)


class Trained(NamedTuple):
    data: Dataset
    stage: Stage
    lexicon: Lexicon
    network: AcousticModel | None = None


def discrete(an4: An4) -> Trained:
    data = an4.training_data()
    return Trained(data, train_discrete(data, DiscreteConfig()), an4.lexicon)


def whole_word(an4: An4) -> Trained:
    lexicon = word_lexicon(an4.parts["train"])
    data = an4.training_data(lexicon=lexicon)
    stage = train_words(data, GmmConfig.for_corpus(data), word_units(data.phones))
    return Trained(data, stage, lexicon)


def whole_word_dbn(an4: An4) -> Trained:
    lexicon = word_lexicon(an4.parts["train"])
    data, templates = an4.training_data(lexicon=lexicon), TemplateChoice.read(["word", "SIL=hmm"])
    config = replace(GmmConfig.for_corpus(data), last_stage="mono")
    return Trained(data, train_dbn(data, templates, config), lexicon)


def gmm(
    an4: An4,
    stage: str,
    features: str = "mfcc",
    normalise: str = "speaker",
    places: bool = True,
    **sizes: int,
) -> Trained:
    data = an4.training_data(features, normalise=normalise)
    config = replace(GmmConfig.for_corpus(data), last_stage=stage, **sizes)
    config = replace(config, tree=replace(config.tree, places=places))
    return Trained(data, train_gmm(data, config)[stage], an4.lexicon)


def for_networks(an4: An4) -> Trained:
    """The alignments that the networks' figures were measured with."""
    return gmm(an4, "sat", normalise="utterance", places=False, mono_gaussians=777)


def dnn(an4: An4) -> Trained:
    from wfst_asr.train.dnn.hybrid import train_dnn  # only this system needs torch

    sat = for_networks(an4)
    return sat._replace(network=train_dnn(sat.data, sat.stage, SMALL_NETWORK, an4.executor.jobs))


SYSTEMS: dict[str, Callable[[An4], Trained]] = {
    "discrete": discrete,
    "whole-word": whole_word,
    "whole-word-dbn": whole_word_dbn,
    "mono-lpc": partial(gmm, stage="mono", features="lpc"),
    "mono-lpcc": partial(gmm, stage="mono", features="lpcc"),
    "mono": partial(gmm, stage="mono"),
    "mono-kmeans": partial(gmm, stage="mono", kmeans=True),
    "tri-by-utterance": partial(gmm, stage="tri", normalise="utterance"),
    "tri-by-speaker": partial(gmm, stage="tri"),
    "tri": partial(gmm, stage="tri", normalise="vtln"),
    "sat": partial(gmm, stage="sat"),
    "dnn": dnn,
}


def run(an4: An4, name: str) -> str:
    """Train one system, save it with its tuned weights, and return its row of the table."""
    data, stage, lexicon, network = SYSTEMS[name](an4)
    model = assemble(data, stage, lexicon, read_lm(an4.folder / "an4.arpa"), network=network)
    graph = build_graph(model.acoustic.units, model.lexicon, model.lm)
    search, dev = an4.tune(model.acoustic, graph, model.settings.search)
    settings = replace(model.settings, search=search, rescoring=search.weights)
    model.with_settings(settings).save(an4.out / f"{name}.zip")
    test = an4.test(model.acoustic, graph, search)
    states = model.acoustic.scorer.num_emissions
    return f"| {name} | {states} | {dev.error_rate:.1%} | {test.error_rate:.1%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    an4, given = An4.from_arguments(parser)
    keep_freed_memory()
    print("| system | states | dev WER | test WER |\n|---|---|---|---|")
    for name in given.systems:
        print(run(an4, name), flush=True)


if __name__ == "__main__":
    main()
