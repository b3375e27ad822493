"""A grammar made ready for one model, and its slots filled for one call."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, cast

from wfst_asr.chinese.text import is_han, simplify
from wfst_asr.corpus.normalise import join_words
from wfst_asr.grammar.compile import DEFAULT_DEPTH, expand
from wfst_asr.grammar.lists import TypedList
from wfst_asr.grammar.meaning import FREE, SLOT, Interpreter, Meaning, Span
from wfst_asr.grammar.rules import Choice, Tagged
from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.graph.compose import build_graph
from wfst_asr.graph.flat import Graph
from wfst_asr.graph.g import acceptor_words
from wfst_asr.graph.slots.splice import Template
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths
from wfst_asr.lattice.splice import only_paths
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import MemoryCache
from wfst_asr.models.graphs import has_own_lexicon, stored_grammar, text_graph, with_lexicon_of
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.slots import BYTES_PER_ITEM, SlotList
from wfst_asr.recognition.text_steps import Presentations
from wfst_asr.recognition.transcript import Entity, Transcript

log = logging.getLogger(__name__)

MAX_ENTRIES = 50_000
"""In one slot."""

_LONGEST_WORD = 32  # characters
_RIVALS = 20


@dataclass(frozen=True, eq=False)
class ReadyGrammar:
    """Where the grammar has slots and `fillings` has none, the graph leads nowhere at them."""

    grammar: Grammar
    depth: int
    vocabulary: Vocabulary
    graph: Graph
    template: Template | None
    interpreter: Interpreter
    size: int
    fillings: Mapping[str, SlotList] = field(default_factory=dict)
    presentations: Presentations = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, model: Model, cache: MemoryCache, grammar: Grammar, depth: int | None
    ) -> "ReadyGrammar":
        depth = DEFAULT_DEPTH if depth is None else depth
        return _compiled(model, cache, Vocabulary.of(model), grammar, depth, frozenset())

    @classmethod
    def stored(cls, model: Model, cache: MemoryCache, graph: Graph) -> "ReadyGrammar | None":
        """The grammar that a graph was built from, if any, with the lexicon that it had."""
        if not (grammar := stored_grammar(graph)):
            return None
        origin, vocabulary = graph.origin, Vocabulary.of(with_lexicon_of(model, graph))
        # Another lexicon may split the grammar into other words than those of the graph.
        fits = origin.lexicon or has_own_lexicon(model, graph)
        built = graph if fits else None
        return _compiled(model, cache, vocabulary, grammar, origin.depth, frozenset(), built)

    @property
    def lacks_lists(self) -> bool:
        return len(self.fillings) < len(self.grammar.slots)

    def __post_init__(self) -> None:
        if not (origin := self.graph.origin).is_grammar:
            marked = replace(self.graph, origin=replace(origin, kind="grammar"))
            object.__setattr__(self, "graph", marked)

    @property
    def nbytes(self) -> int:
        arrays = (*self.graph.network, *self.graph.labels)
        entries = sum(map(len, self.fillings.values()))
        beside = BYTES_PER_ITEM * (self.size + entries)
        return beside + sum(part.nbytes for part in (*arrays, self.template) if part is not None)

    def typed(self) -> Iterable[str]:
        yield from self.grammar.typed()
        for filling in self.fillings.values():
            yield from (entry.text for entry, _ in filling.values())

    def lists(self, slots: Any) -> dict[str, TypedList]:
        """A caller's `slots`, checked."""
        require(isinstance(slots, Mapping), "slots must map each name to a list of entries")
        lists = {}
        for name, given in slots.items():
            if name not in self.grammar.slots:
                known = examples([f"<{slot}>" for slot in self.grammar.slots]) or "none"
                message = f"has no slot <{name}>; the rules that it leaves undefined are: {known}"
                raise InputError(message, self.grammar.source)
            require(not isinstance(given, str), f"give the slot {name} a list or a Path, not a str")
            lists[name] = TypedList.of(given, f"slot {name}", MAX_ENTRIES)
        return lists

    def filled(
        self, model: Model, cache: MemoryCache, lists: Mapping[str, TypedList]
    ) -> "ReadyGrammar":
        lists = {**self.lists(dict.fromkeys(self.grammar.optional_slots, ())), **lists}
        for name, use in self.grammar.undefined_rules.items():
            if name not in lists:
                what = f"list {{{name}}}" if self.grammar.templates else f"rule <{name}>"
                message = f"{what} is not defined; define it, or fill it as a slot"
                raise InputError(message, use.source or self.grammar.source, use.line)
        if not lists:
            return self

        def build() -> ReadyGrammar:
            vocabulary = self.vocabulary
            # Each list is kept by itself too: often only one of several has changed.
            fillings = {
                name: cache.get(("slot", vocabulary, own), partial(SlotList, vocabulary, own))
                for name, own in lists.items()
            }
            empty = frozenset(name for name, filling in fillings.items() if not filling)
            base = self
            if empty or not all(self.fillings.values()):
                base = _compiled(model, cache, vocabulary, self.grammar, self.depth, empty)
            phrases = {SLOT + name: filling.phrases() for name, filling in fillings.items()}
            graph = cast(Template, base.template).filled(phrases, vocabulary.readings)
            return replace(base, graph=graph, fillings=fillings)

        key = (self.vocabulary, self.grammar, self.depth, frozenset(lists.items()))
        return cache.get(("filled", *key), build)

    def meaning(self, words: Sequence[str]) -> Meaning:
        if templates := self.grammar.templates:
            return templates.meaning(self.interpreter.tokens(words, self.fillings), self.fillings)
        return self.interpreter.meaning(words, self.fillings)

    def meaning_of(self, text: str) -> Meaning:
        """Of a sentence that was typed, or written by another recogniser.

        What hassil does not take as it is typed, it is given as it would be heard.
        """
        templates, plain = self.grammar.templates, simplify(text)
        if templates and (meaning := templates.meaning([(text, 0)], self.fillings)).intent:
            return meaning
        try:
            parts = _parts(self.vocabulary.split(text))
        except InputError:
            parts = ()
        lists = {n: {_parts(k): v for k, v in own.items()} for n, own in self.fillings.items()}
        heard = parts, lists, _LONGEST_WORD
        if templates:
            meaning = templates.meaning(self.interpreter.tokens(*heard), self.fillings)
        else:
            meaning = self.interpreter.meaning(*heard)
        if not meaning.intent or plain == text or len(plain) != len(text):
            return meaning
        free = self.interpreter.free_texts(*heard)  # It keeps its script.
        typed = {own: text[at : at + len(own)] for own in free if (at := plain.find(own)) >= 0}
        slots = {n: typed.get(v, v) if isinstance(v, str) else v for n, v in meaning.slots.items()}
        return meaning._replace(slots=slots)

    def allowed(self, lattice: Lattice) -> tuple[Lattice, bool]:
        """Without sentences that are out of range or context, and whether its best was allowed.

        The graph has those too, or a number outside a range would be heard as one inside.
        """
        if not self.grammar.has_conditions:
            return lattice, True
        most = 1 if lattice.dictated else _RIVALS
        paths = list(islice(best_paths(lattice, lattice.weights), most))
        kept = [path for path in paths if self.meaning(lattice.hypothesis(path).tokens).intent]
        allowed = only_paths(lattice, kept) if 0 < len(kept) < len(paths) else lattice
        return allowed, paths[0] in kept

    def interpreted(self, transcript: Transcript) -> Transcript:
        if not (transcript.words and transcript.complete):
            return transcript
        intent, slots, tags, spans = self.meaning(said := [word.text for word in transcript.words])
        free = [*self.interpreter.free_texts(said, self.fillings)] if self.grammar.has_text else []
        entities = tuple(self._entity(span, transcript.words[span.words], free) for span in spans)
        return replace(transcript, intent=intent, slots=slots, tags=tags, entities=entities)

    def _entity(self, span: Span, words: Sequence[Word], free: list[str]) -> Entity:
        confidence = min((word.confidence for word in words), default=1.0)
        listed = self.fillings.get(span.name)
        others = listed.homophones(words, span.value) if listed else ()
        confidence = min(confidence, 1 / (1 + len(others)))
        return Entity(span.name, span.value, span.text, confidence, others, span.value in free)


def _parts(words: Iterable[str]) -> tuple[str, ...]:
    """Chinese by characters, since a grammar may split it into other words."""
    return tuple(part for word in words for part in (word if is_han(word) else [word]))


def with_slots(
    model: Model, graph: Graph, files: Mapping[str, Path]
) -> tuple[Graph, ReadyGrammar | None]:
    """A stored graph and its grammar, with the slots filled. One that has no file stays closed."""
    grammar, cache = stored_grammar(graph), MemoryCache()
    require(grammar or not files, "--slot needs a graph that was built from a grammar")
    if not (grammar and (files or grammar.slots or grammar.has_text or grammar.has_conditions)):
        return graph, None
    given = {*files, *grammar.optional_slots}
    if closed := [f"<{name}>" for name in grammar.slots if name not in given]:
        log.warning("without --slot, sentences with %s are left out", examples(closed))
    ready = cast(ReadyGrammar, ReadyGrammar.stored(model, cache, graph))
    lists = ready.lists({**dict.fromkeys(grammar.slots, ()), **files})
    ready = ready.filled(model, cache, lists)
    return replace(ready.graph, origin=graph.origin), ready


def _compiled(
    model: Model,
    cache: MemoryCache,
    vocabulary: Vocabulary,
    grammar: Grammar,
    depth: int,
    empty: frozenset[str],
    built: Graph | None = None,
) -> ReadyGrammar:
    """The ways into `empty` slots are left out, so that the search never ends up at one."""

    def build() -> ReadyGrammar:
        units, template, rules = model.acoustic.units, None, vocabulary.language.builtin_rules
        fst, arcs = expand(grammar.with_builtin(rules), vocabulary.split, depth, empty)
        if grammar.slots or grammar.has_text:
            slots = {FREE, *(SLOT + name for name in grammar.slots)}
            text = (FREE, text_graph(model)) if grammar.has_text else None
            template = Template(units, fst, slots, vocabulary.readings, text)
            graph = template.graph
        else:
            graph = built or build_graph(units, vocabulary.lexicon_of(acceptor_words(fst)), fst)
        # A plain list of phrases means nothing more than its words.
        is_plain = not grammar.rules.rules and not any(
            isinstance(option, Tagged) for option, _ in cast(Choice, grammar.rules.start).options
        )
        interpreter = Interpreter(() if is_plain else arcs, join_words, rules)
        return ReadyGrammar(grammar, depth, vocabulary, graph, template, interpreter, len(arcs))

    return cache.get((vocabulary, grammar, depth, empty), build)
