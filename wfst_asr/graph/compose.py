"""HCLG = min(det(H ∘ C ∘ min(det(L ∘ G)))), with self-loops added last."""

import logging
import time

import pynini

from wfst_asr.acoustic.units import Units
from wfst_asr.graph.arrays import FstArrays, to_arrays, to_fst
from wfst_asr.graph.c import context_fst
from wfst_asr.graph.flat import Graph, flatten
from wfst_asr.graph.g import acceptor_fst, acceptor_words, ngram_fst
from wfst_asr.graph.h import add_self_loops, topology_fst
from wfst_asr.graph.l import PhoneSymbols, lexicon_fst, pronunciation_costs
from wfst_asr.graph.optimise import DELTA, determinise, minimise
from wfst_asr.graph.stages import Stage, with_symbols
from wfst_asr.io.errors import require
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.matching import missing_words, respelled
from wfst_asr.lm.ngram import NgramModel

log = logging.getLogger(__name__)

# Rounding errors in LG would tell equal subsets of HCLG apart, and add half as many arcs again.
_LG_DELTA = DELTA / 64
_WORTH_REPORTING = 100_000  # states; smaller stages take no time that anyone would notice


def build_graph(
    units: Units,
    lexicon: Lexicon,
    language: NgramModel | pynini.Fst,
    stages: dict[str, Stage] | None = None,
) -> Graph:
    """`language` is an n-gram model, or any acceptor over words that has a symbol table.

    If `stages` is given, it receives H, C, L, G, LG and CLG.
    """
    kept: dict[str, pynini.Fst] = {}
    arrays, words, symbols = lexicon_and_language(
        units, lexicon, language, None if stages is None else kept
    )
    c, hmms = context_fst(units, symbols)
    h, labels, loops = topology_fst(units, hmms)

    if stages is not None:
        kept |= {"C": c, "CLG": pynini.compose(c, to_fst(arrays, "log"))}
        fsts = {name: to_arrays(kept.pop(name)) for name in list(kept)} | {"LG": arrays}
        fsts["H"] = labels.with_emissions(add_self_loops(to_arrays(h), labels, loops))
        stages |= with_symbols(fsts, units, hmms, words)

    # H ∘ C is small, so composing it first spares one pass over a large graph.
    started, hc = time.perf_counter(), pynini.compose(h, c).arcsort("olabel")
    arrays = to_arrays(pynini.compose(hc, to_fst(arrays, "log"), connect=False))
    del hc
    arrays = determinise(arrays)
    arrays = minimise(arrays)
    _report("built HCLG", len(arrays.final), started)

    costs = pronunciation_costs(words, lexicon.entries.__getitem__)
    arrays = add_self_loops(arrays, labels, loops)
    return flatten(arrays, labels, ["<eps>", *words], units, costs)


def lexicon_and_language(
    units: Units,
    lexicon: Lexicon,
    language: NgramModel | pynini.Fst,
    kept: dict[str, pynini.Fst] | None = None,
) -> tuple[FstArrays, list[str], PhoneSymbols]:
    """min(det(L ∘ G)), its words from label 1, and its phones. `kept` receives L and G."""
    if isinstance(language, NgramModel):
        language = respelled(language, lexicon.entries)
        if missing := missing_words(language.words, lexicon.entries):
            log.warning("%d LM words have no pronunciation: %s", len(missing), examples(missing))
        words = [word for word in language.words if word in lexicon]
    else:  # `acceptor_fst` refuses any that are lacking.
        words = [word for word in acceptor_words(language) if word in lexicon]
    word_ids, backoff = {word: label for label, word in enumerate(words, 1)}, len(words) + 1
    to_g = ngram_fst if isinstance(language, NgramModel) else acceptor_fst
    g = pynini.arcmap(to_g(language, word_ids, backoff), map_type="to_log")
    lex, symbols = lexicon_fst(units, lexicon, words, backoff)
    if kept is not None:
        kept |= {"L": lex, "G": g}

    # Each step's input is let go before the next, since memory is what limits a graph's size.
    started = time.perf_counter()
    arrays = to_arrays(pynini.compose(lex, g.arcsort("ilabel")))
    require(len(arrays.final), "the lexicon and the language model have no sentence in common")
    del lex, g
    arrays = determinise(arrays, _LG_DELTA)
    arrays = minimise(arrays)
    _report("built LG", len(arrays.final), started)
    return arrays, words, symbols


def _report(step: str, states: int, started: float) -> None:
    level = logging.INFO if states > _WORTH_REPORTING else logging.DEBUG
    log.log(level, "%s: %s states in %.1f s", step, f"{states:,}", time.perf_counter() - started)
