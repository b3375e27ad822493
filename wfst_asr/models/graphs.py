"""Getting a model's decoding graph: its own from the cache, or one for the user's words."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from wfst_asr.graph import flat
from wfst_asr.graph.flat import Graph
from wfst_asr.io.errors import require
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import cache_path, cached

if TYPE_CHECKING:
    import pynini

    from wfst_asr.grammar.user_grammar import Grammar

log = logging.getLogger(__name__)


def own_graph(model: Model) -> Graph:
    """The graph of the model's own lexicon and LM, built on first use."""
    return cached_own_graph(model, lambda: None)


def cached_own_graph(model: Model, before_building: Callable[[], None]) -> Graph:
    units = model.acoustic.units
    folder = cache_path(
        "graphs",
        f"{flat.VERSION} {units.fingerprint} {units.transition_scale}".encode(),
        *(costs.tobytes() for costs in (units.transitions.cost, units.transitions.final)),
        *(model._digest(name) for name in ("lexicon", "lm")),
    )

    def build() -> Graph:
        log.info("building the decoding graph; it will be kept in %s", folder)
        before_building()
        return custom_graph(model)

    return cached(folder, build, Graph._save_in_cache, Graph._load_from_cache)


def load_graph(model: Model, path: str | Path) -> Graph:
    graph = Graph.load(path)
    graph.check(model.acoustic.units, path)
    return graph


def custom_graph(
    model: Model,
    lexicon: Lexicon | str | Path | None = None,
    lm: NgramModel | str | Path | None = None,
    grammar: "pynini.Fst | Grammar | str | Path | None" = None,
    depth: int | None = None,
) -> Graph:
    """Whatever is not given is the model's own. `depth` limits a grammar's self-embedding."""
    from wfst_asr.graph.compose import build_graph
    from wfst_asr.lm.arpa import read_lm

    require(lm is None or grammar is None, "give a language model or a grammar, not both")
    units = model.acoustic.units
    if isinstance(lexicon, str | Path):
        lexicon = Lexicon.read(lexicon, units.phones)
    lexicon = model.lexicon if lexicon is None else lexicon
    if grammar is not None:
        return build_graph(units, *_with_grammar(model, lexicon, grammar, depth))
    if isinstance(lm, str | Path):
        lm = read_lm(lm)
    if lm is not None and (spell := model.spell):
        new = {word: spell(word) for word in lm.words if word not in lexicon}
        lexicon = Lexicon(lexicon.entries | {word: own for word, own in new.items() if own})
    return build_graph(units, lexicon, model.lm if lm is None else lm)


def _with_grammar(
    model: Model, lexicon: Lexicon, grammar: "pynini.Fst | Grammar | str | Path", depth: int | None
) -> "tuple[Lexicon, pynini.Fst]":
    import pynini

    from wfst_asr.grammar.compile import DEFAULT_DEPTH, closed_acceptor
    from wfst_asr.grammar.user_grammar import Grammar
    from wfst_asr.graph.g import acceptor_words
    from wfst_asr.models.vocabulary import Vocabulary

    is_own = lexicon is model.lexicon
    given = Vocabulary(lexicon, model.acoustic.units.phones, False, model.spell, model.language)
    vocabulary = Vocabulary.of(model) if is_own else given
    if not isinstance(grammar, pynini.Fst):
        depth = DEFAULT_DEPTH if depth is None else depth
        grammar = closed_acceptor(Grammar.of(grammar), vocabulary.split, depth)
    return vocabulary.lexicon_of(acceptor_words(grammar)), grammar
