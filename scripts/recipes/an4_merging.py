"""Xie and Gao's experiment on AN4: discrete HMMs trained apart and merged, against pooled ones."""

import argparse
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import pynini
from an4_data import An4

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.error_rate import ErrorCounts
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.graph.compose import build_graph
from wfst_asr.lm.arpa import read_lm
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.train.discrete import DiscreteConfig, train_discrete
from wfst_asr.train.merge import merge


def word_pairs(utterances: Iterable[Utterance]) -> list[tuple[str, str]]:
    """The empty word stands for both ends of a sentence."""
    return [pair for u in utterances for pair in pairwise(["", *str(u.text).split(), ""])]


def word_pair_grammar(pairs: Iterable[tuple[str, str]]) -> pynini.Fst:
    """Only these pairs may occur, and all successors of a word are equally likely."""
    successors = defaultdict(set)
    for first, second in pairs:
        successors[first].add(second)
    ids = {word: label for label, word in enumerate(sorted(successors))}
    fst, symbols = pynini.Fst(), pynini.SymbolTable()
    fst.add_states(len(ids))
    fst.set_start(0)
    for word, state in ids.items():
        symbols.add_symbol(word or "<eps>", state)
        cost = math.log(len(successors[word]))
        for label in sorted(ids[following] for following in successors[word]):
            if label:
                fst.add_arc(state, pynini.Arc(label, label, cost, label))
            else:
                fst.set_final(state, cost)
    return fst.set_input_symbols(symbols).set_output_symbols(symbols)


def systems(an4: An4) -> Iterator[tuple[str, AcousticModel]]:
    """The sites split the speakers, share the codebooks, and each train from a flat start."""
    data, config = an4.training_data(normalise="utterance"), DiscreteConfig()
    pooled = train_discrete(data, config).model
    yield "pooled", pooled
    speakers = sorted({item.utterance.speaker for item in data.items})
    for split, every in ("50/50", 2), ("90/10", 10):
        minor = set(speakers[every - 1 :: every])
        shares = [
            data.where(lambda item, own=own: item.utterance.speaker in own)
            for own in (set(speakers) - minor, minor)
        ]
        sites = [train_discrete(s, config, None, pooled).model for s in shares]
        yield f"{split}, count-weighted", merge(sites)
        yield f"{split}, equal weights", merge(sites, equal_weights=True)
    yield "the 10% alone", sites[1]
    unsmoothed = replace(sites[1].scorer, prior_frames=0)
    yield "the 10% alone, not smoothed", replace(sites[1], scorer=unsmoothed)


def rates(errors: ErrorCounts) -> str:
    correct = errors.reference_length - errors.substitutions - errors.deletions
    counts = correct, errors.substitutions, errors.deletions, errors.insertions, errors.errors
    return " | ".join(f"{100 * count / errors.reference_length:.1f}" for count in counts)


def main() -> None:
    an4, _ = An4.from_arguments(argparse.ArgumentParser(description=__doc__))
    seen, needed = set(word_pairs(an4.parts["train"])), word_pairs(an4.parts["test"])
    covered = sum(pair in seen for pair in needed) / len(needed)
    print(f"The word-pair grammar allows {covered:.1%} of the pairs in the test set.\n")
    print("| grammar | system | correct | substituted | deleted | inserted | WER |")
    print("|---|---|---|---|---|---|---|")
    models = dict(systems(an4))
    grammars = {"word pairs": word_pair_grammar(seen), "none": read_lm(an4.folder / "an4.arpa")}
    for title, grammar in grammars.items():
        graphs = {name: build_graph(m.units, an4.lexicon, grammar) for name, m in models.items()}
        search, _ = an4.tune(models["pooled"], graphs["pooled"], SearchConfig())
        for name, model in models.items():
            errors = an4.test(model, graphs[name], search)
            print(f"| {title} | {name} | {rates(errors)} |", flush=True)


if __name__ == "__main__":
    main()
