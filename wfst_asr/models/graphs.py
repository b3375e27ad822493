"""Getting a model's decoding graph: its own from the cache, or one for the user's words."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.graph import flat
from wfst_asr.graph.flat import Graph
from wfst_asr.graph.origin import Origin
from wfst_asr.io.cache import cache_path, cached
from wfst_asr.io.errors import require
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model

if TYPE_CHECKING:
    import pynini

    from wfst_asr.grammar.user_grammar import Grammar
    from wfst_asr.graph.slots.text import TextGraph
    from wfst_asr.graph.stages import Stage

log = logging.getLogger(__name__)


def own_graph(model: Model) -> Graph:
    """The graph of the model's own lexicon and LM, built on first use."""
    return cached_own_graph(model, lambda: None)


def cached_own_graph(model: Model, before_building: Callable[[], None]) -> Graph:
    def build() -> Graph:
        before_building()
        return custom_graph(model)

    return cached_graph(model, build, model.digest("lm").encode())


def text_graph(model: Model) -> "TextGraph":
    """The model's own lexicon and LM as free speech inside a grammar, built on first use."""
    from wfst_asr.graph.slots import text

    folder = _cache_entry(model, model.digest("lm").encode(), b"text %d" % text.VERSION)

    def build() -> text.TextGraph:
        log.info("building the graph of free speech; it will be kept in %s", folder)
        return text.TextGraph.build(model.acoustic.units, model.lexicon, model.lm)

    return cached(folder, build, text.TextGraph.save, text.TextGraph.load)


def carry_graph_over(old: Model, new: Model, words: Lexicon, cost: float) -> None:
    """`new` has these unigrams more. If the graph of `old` is in the cache, so will its own be."""
    from wfst_asr.graph.slots.new_words import with_words

    is_there = _cache_entry(old, old.digest("lm").encode()).exists()
    if is_there and (graph := with_words(own_graph(old), old.acoustic.units, words, cost)):
        origin = replace(_own_origin(new), dropped_words=graph.origin.dropped_words)
        cached_graph(new, lambda: replace(graph, origin=origin), new.digest("lm").encode())


def _cache_entry(model: Model, *inputs: bytes) -> Path:
    units = model.acoustic.units
    return cache_path(
        "graphs",
        f"{flat.VERSION} {units.fingerprint} {units.transition_scale}".encode(),
        *(costs.tobytes() for costs in (units.transitions.cost, units.transitions.final)),
        model.digest("lexicon").encode(),
        *inputs,
    )


def cached_graph(model: Model, build: Callable[[], Graph], *inputs: bytes) -> Graph:
    """One that depends on the model's units and lexicon, and on `inputs`."""
    folder = _cache_entry(model, *inputs)

    def announced() -> Graph:
        log.info("building the decoding graph; it will be kept in %s", folder)
        return build()

    save, load = partial(Graph.save, for_cache=True), partial(Graph.load, from_cache=True)
    return cached(folder, announced, save, load)


def chosen_graph(model: Model, path: Path | None) -> Graph:
    """The one at `path`, or else that of the model's own grammar or LM."""
    if path:
        return load_graph(model, path)
    return custom_graph(model, grammar=model.grammar) if model.grammar else own_graph(model)


def load_graph(model: Model, path: str | Path) -> Graph:
    graph = Graph.load(path)
    graph.check(model.acoustic.units, path)
    if not graph.origin.kind and _is_own_graph(model, graph):
        return replace(graph, origin=_own_origin(model))
    return graph


def has_own_lm(model: Model, graph: Graph) -> bool:
    """Whether G is the model's own LM. Its rescoring LMs would undo any other choice of G."""
    return graph.origin.lm_digest == model.digest("lm")


def has_own_lexicon(model: Model, graph: Graph) -> bool:
    return graph.origin.lexicon_digest == model.digest("lexicon")


def stored_grammar(graph: Graph) -> "Grammar | None":
    if not graph.origin.grammar:
        return None
    from wfst_asr.grammar.user_grammar import Grammar

    return Grammar.from_bytes(graph.origin.grammar.encode(), graph.origin.g_name)


def with_lexicon_of(model: Model, graph: Graph) -> Model:
    """The model with the user's lexicon, if the graph was built from one."""
    text, name = graph.origin.lexicon, graph.origin.lexicon_name
    return model.with_parts(lexicon=Lexicon.from_text(text, name)) if text else model


def lexicon_of(graph: Graph, model: Model) -> Lexicon | None:
    """The one that the graph was built from, if that is a user's or this model's."""
    if graph.origin.lexicon:
        return Lexicon.from_text(graph.origin.lexicon, graph.origin.lexicon_name)
    return model.lexicon if has_own_lexicon(model, graph) else None


def custom_graph(
    model: Model,
    lexicon: Lexicon | str | Path | None = None,
    lm: NgramModel | str | Path | None = None,
    grammar: "pynini.Fst | Grammar | str | Path | None" = None,
    depth: int | None = None,
    stages: "dict[str, Stage] | None" = None,
) -> Graph:
    """Whatever is not given is the model's own. `depth` limits a grammar's self-embedding.

    `stages` is as `build_graph` takes it.
    """
    require(lm is None or grammar is None, "give a language model or a grammar, not both")
    origin = _own_origin(model)
    if lexicon is not None:
        origin = replace(origin, lexicon_name=_name(lexicon, "a lexicon"), lexicon_digest="")
        if not isinstance(lexicon, Lexicon):
            lexicon = Lexicon.read(lexicon, model.acoustic.units.phones)
        origin = replace(origin, lexicon=lexicon.to_text())
    if grammar is None:
        return _lm_graph(model, model.lexicon if lexicon is None else lexicon, lm, origin, stages)
    model = model if lexicon is None else model.with_parts(lexicon=lexicon)
    origin = replace(origin, kind="grammar", lm_digest="")
    return _grammar_graph(model, grammar, depth, origin, stages)


def _lm_graph(
    model: Model,
    lexicon: Lexicon,
    given: NgramModel | str | Path | None,
    origin: Origin,
    stages: "dict[str, Stage] | None",
) -> Graph:
    from wfst_asr.graph.compose import build_graph
    from wfst_asr.lm.arpa import read_lm
    from wfst_asr.lm.matching import missing_words, respelled
    from wfst_asr.lm.mix import mix
    from wfst_asr.lm.new_words import share, uniform

    lm = read_lm(given) if isinstance(given, str | Path) else given or model.lm
    if given is not None and not _is_same_lm(lm, model.lm):
        origin = replace(origin, g_name=_name(given, "an LM"), lm_digest="")
        lm = respelled(lm, lexicon.entries)
        if left_out := [word for word in lexicon.entries if word not in lm]:
            message = "the LM lacks %s words of the lexicon, which cannot be recognised: %s"
            log.info(message, f"{len(left_out):,}", examples(left_out))
        lexicon = model.language.extend(lexicon, lm.words)
    elif origin.lexicon:
        lm = respelled(lm, lexicon.entries)
        missing_words(lm.words, lexicon.entries)  # refuses the lexicon of another language
        if added := [w for w in lexicon.entries if w not in lm and w not in model.lexicon]:
            log.info("%s words are added to the LM: %s", f"{len(added):,}", examples(added))
            lm = mix([lm, uniform(added)], [1, share(len(added))])
            origin = replace(origin, added_words=tuple(added))
    origin = replace(origin, dropped_words=tuple(w for w in lm.words if w not in lexicon))
    return replace(build_graph(model.acoustic.units, lexicon, lm, stages), origin=origin)


def _grammar_graph(
    model: Model,
    grammar: "pynini.Fst | Grammar | str | Path",
    depth: int | None,
    origin: Origin,
    stages: "dict[str, Stage] | None",
) -> Graph:
    import pynini

    from wfst_asr.grammar.compile import DEFAULT_DEPTH, expand
    from wfst_asr.grammar.meaning import FREE, SLOT
    from wfst_asr.grammar.user_grammar import Grammar
    from wfst_asr.graph.compose import build_graph
    from wfst_asr.graph.g import acceptor_words, without_words
    from wfst_asr.graph.slots.splice import Template
    from wfst_asr.models.vocabulary import Vocabulary

    vocabulary, units = Vocabulary.of(model), model.acoustic.units
    if isinstance(grammar, pynini.Fst):
        fst, origin = grammar, replace(origin, g_name="a word acceptor")
    else:
        grammar, depth = Grammar.of(grammar), DEFAULT_DEPTH if depth is None else depth
        name, text = Path(grammar.source).name, grammar.to_bytes().decode()
        origin = replace(origin, g_name=name, grammar=text, depth=depth)
        spoken = grammar.with_builtin(model.language.builtin_rules)
        whole = expand(spoken, vocabulary.split, depth)[0]
        slots = {SLOT + name for name in grammar.slots} | ({FREE} if grammar.has_text else set())
        # Until its slots are filled, the graph has the sentences that need none, if there are any.
        fst = without_words(whole, slots)
        if slots:
            said = acceptor_words(fst) if fst.num_states() else ()
            waiting = set(acceptor_words(whole)).difference(slots, said)
            origin = replace(origin, dropped_words=tuple(sorted(waiting)))
        if not fst.num_states():
            require(stages is None, "every sentence has an open slot, so there are no stages yet")
            return replace(Template(units, whole, slots, vocabulary.readings).graph, origin=origin)
    graph = build_graph(units, vocabulary.lexicon_of(acceptor_words(fst)), fst, stages)
    return replace(graph, origin=origin)


def _own_origin(model: Model) -> Origin:
    lexicon, lm = (model.digest(part) for part in ("lexicon", "lm"))
    return Origin("lm", lm_digest=lm, lexicon_digest=lexicon)


def _name(given: object, otherwise: str) -> str:
    return Path(given).name if isinstance(given, str | Path) else otherwise


def _is_same_lm(one: NgramModel, other: NgramModel) -> bool:
    """But for the rounding of an ARPA file."""
    return (
        one.symbols == other.symbols
        and np.array_equal(one.keys, other.keys)
        and np.allclose([one.costs, one.backoffs], [other.costs, other.backoffs], 1e-3, 1e-4)
    )


def _is_own_graph(model: Model, graph: Graph) -> bool:
    """For a graph that does not record its origin. Arcs of equal cost may be in any order."""
    if list(graph.words[1:]) != [word for word in model.lm.words if word in model.lexicon]:
        return False
    given, own = (np.sort(one.network.arcs["cost"]) for one in (graph, own_graph(model)))
    return len(given) == len(own) and np.allclose(given, own, atol=0.005)
