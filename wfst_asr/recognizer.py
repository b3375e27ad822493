"""The public API: `Recognizer.load().transcribe("a.wav")`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from wfst_asr.features.calls import find_voices
from wfst_asr.features.segmenter import Segmenter, Stretch, make_segmenter
from wfst_asr.features.sound import Sound
from wfst_asr.graph.flat import Graph
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.read import Channel
from wfst_asr.io.audio.sources import Audio, id_of, open_audio
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Hypothesis
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import MAX_NBEST, nbest
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import MemoryCache
from wfst_asr.models.graphs import (
    cached_own_graph,
    custom_graph,
    has_own_lexicon,
    has_own_lm,
    load_graph,
)
from wfst_asr.recognition.batch import pieces_of
from wfst_asr.recognition.commands import CommandFinder
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.first_run import compiling
from wfst_asr.recognition.foreign import LanguageCheck, require_mandarin, unless_foreign
from wfst_asr.recognition.live.endpoint import Endpointing
from wfst_asr.recognition.live.streaming import Stream
from wfst_asr.recognition.pipeline import Pipeline
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.recognition.text_steps import Presentations, TextStep
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.runtime.executor import threads
from wfst_asr.search.decoder import SearchConfig

if TYPE_CHECKING:
    import pynini

    from wfst_asr.grammar.lists import TypedList
    from wfst_asr.grammar.user_grammar import Grammar
    from wfst_asr.recognition.grammars import ReadyGrammar
    from wfst_asr.recognition.hotwords import Hotwords

    AnyGrammar: TypeAlias = Grammar | str | Path | Iterable[str] | pynini.Fst

MAX_UTTERANCE_SECONDS = 120

_SLOTS_NEED_A_GRAMMAR = "slots are rules of a grammar, so give one"

Slots = Mapping[str, Iterable[str] | Path]
"""For each rule that a grammar leaves undefined, its entries or a file of them."""

Phrases = str | Path | Iterable[str]
"""A file, or the phrases themselves."""


@dataclass
class _Shared:
    """What is slow to make, and serves every recogniser that is derived from the first."""

    lists: MemoryCache = field(default_factory=MemoryCache)
    first_pass: FirstPass | None = None  # of the graph that is used without a grammar
    # by `own_language` and `proposals`
    second_passes: dict[tuple[bool, bool], SecondPass] = field(default_factory=dict)
    presentations: Presentations = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recognizer:
    """Both passes over one graph. It never changes, and may be called from several threads.

    The fields are what was chosen, and `pipeline` is assembled from them. The model's rescoring
    LMs are not used with a grammar or a user's own LM, which they would undo.
    """

    model: Model
    graph: Graph | None = None
    search: SearchConfig | None = None
    _: KW_ONLY
    grammar: "ReadyGrammar | None" = None
    slots: "Mapping[str, TypedList]" = field(default_factory=dict)
    hotwords: "Hotwords | None" = None
    rejector: Rejector | None = None  # By default a grammar has the model's.
    reject: bool = True
    fallback: bool = False
    speech_only: bool = True
    check_language: bool = True  # It needs `speech_only` too.
    rescorers: Iterable[Any] = ()
    text_steps: Iterable[TextStep] = ()
    written: bool = False
    script: str = "simplified"
    fillers: bool = True
    proposals: bool = True
    _shared: _Shared = field(default_factory=_Shared, repr=False)
    pipeline: Pipeline = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rescorers", tuple(self.rescorers))
        object.__setattr__(self, "text_steps", tuple(self.text_steps))
        require(not (self.hotwords and self.has_grammar), "put hot words in the grammar itself")
        if self.graph and not self.grammar:
            stored = _stored_grammar(self.model, self._shared.lists, self.graph)
            object.__setattr__(self, "grammar", stored)
        fallback = None
        with compiling(self.model) as start_compiling:
            if self.has_grammar and self.fallback and self.reject:
                fallback = self._dictation(None, start_compiling)
            first, second = self._first_pass(start_compiling), self._second_pass(self.graph)
            if fallback or (self.grammar and self.grammar.grammar.has_text):
                free = self._second_pass(fallback.graph if fallback else None)
                second = second.under_grammar(free)
            elif self.has_grammar:
                second = second.under_grammar()
        segmenter, finder = make_segmenter(self.speech_only, len(first.model.units.phones)), None
        if self.has_grammar or self.rejector:
            rejector = self.rejector or Rejector(self.model)
            finder = CommandFinder(segmenter, first, rejector, self.reject, self.grammar, fallback)
        steps = (*self.text_steps, *self._presentation())
        calibration = self.model.settings.calibration
        parts = (segmenter, first, second, calibration, finder, self.grammar, self.hotwords, steps)
        checks = self.speech_only and self.check_language
        check = LanguageCheck.of(self.model, (fallback or first).graph) if checks else None
        object.__setattr__(self, "pipeline", Pipeline(*parts, check))

    @property
    def has_grammar(self) -> bool:
        """Also true of a bare acceptor, which has no rules."""
        return bool(self.grammar or (self.graph and self.graph.origin.is_grammar))

    @property
    def segmenter(self) -> Segmenter:
        return self.pipeline.segmenter

    @property
    def first_pass(self) -> FirstPass:
        return self.pipeline.first_pass

    @property
    def second_pass(self) -> SecondPass:
        return self.pipeline.second_pass

    @classmethod
    def load(
        cls,
        model: str | Path | None = None,
        *,
        graph: str | Path | None = None,
        grammar: "AnyGrammar | None" = None,
        depth: int | None = None,
        hotwords: Phrases | None = None,
        reject: bool | None = None,
        reject_threshold: float | None = None,
        fallback: bool = False,
        speech_only: bool = True,
        search: SearchConfig | None = None,
        scorer: Any = None,
        rescorers: Iterable[Any] = (),
        text_steps: Iterable[TextStep] = (),
        written: bool = False,
        script: str = "simplified",
        fillers: bool = True,
        slots: Slots | None = None,
        proposals: bool = True,
    ) -> Self:
        """Without `model`, the bundled Mandarin one.

        `grammar` is a `Grammar`, a file of one, JSGF text, a list of phrases, or a word acceptor
        with a symbol table. `slots` fill it for the calls that bring no lists of their own. Speech
        outside the grammar gives no words, unless `reject` is false and no threshold is given.
        With `fallback`, it gives its free transcript.
        `hotwords` are phrases to favour, or a file of them. Without `speech_only`, what sounds
        like noise, music or another language is decoded too. Without `proposals`, the accurate
        model keeps to its vocabulary.

        `scorer` replaces the model's own, `rescorers` join the end of the second pass, and
        `text_steps` follow recognition. After them, `written` adds punctuation and writes numbers
        in digits, and `script` may be "traditional". Without `fillers`, hesitations and stutters
        are removed.
        """
        loaded, chosen, ready = replace(Model.load(model), scorer=scorer), None, None
        if graph is None and grammar is None:
            grammar = loaded.grammar
        require(graph is None or grammar is None, "give a graph or a grammar, not both")
        require(not fallback or reject is not False, "a fallback needs rejection to stay on")
        shared = _Shared()
        if graph is not None:
            chosen = load_graph(loaded, graph)
            ready = _stored_grammar(loaded, shared.lists, chosen)
        elif grammar is not None:
            chosen, ready = _compiled(loaded, shared.lists, grammar, depth)
        require(not slots or ready, _SLOTS_NEED_A_GRAMMAR)
        lists = ready.lists(slots) if ready and slots else {}
        if ready and {*lists, *ready.grammar.optional_slots} == set(ready.grammar.slots):
            ready = ready.filled(loaded, shared.lists, lists)
        is_asked = bool(reject) or reject_threshold is not None
        return cls(
            loaded,
            chosen,
            search,
            grammar=ready,
            slots=lists,
            hotwords=None if hotwords is None else _hotwords(loaded, hotwords),
            rejector=Rejector(loaded, reject_threshold) if is_asked else None,
            reject=is_asked or reject is None,
            fallback=fallback,
            speech_only=speech_only,
            rescorers=rescorers,
            text_steps=text_steps,
            written=written,
            script=script,
            fillers=fillers,
            proposals=proposals,
            _shared=shared,
        )

    def with_grammar(
        self, grammar: "AnyGrammar", *, reject: bool = True, depth: int | None = None
    ) -> Self:
        """A recogniser of `grammar` that shares this one's model. It has no hot words."""
        graph, ready = _compiled(self.model, self._shared.lists, grammar, depth)
        return replace(self, graph=graph, grammar=ready, slots={}, hotwords=None, reject=reject)

    def with_presentation(self, written: bool = False, script: str = "simplified") -> Self:
        """A recogniser that shares this one's model and graph, and writes results another way."""
        return replace(self, written=written, script=script)

    def with_lists(self, slots: Slots | None = None, hotwords: Phrases | None = None) -> Self:
        """A recogniser that always has these lists, which is how each call takes its own.

        Each of `slots` replaces the list of its name, and `hotwords` join those already there.
        """
        model, grammar, cache = self.model, self.grammar, self._shared.lists
        require(not slots or grammar, _SLOTS_NEED_A_GRAMMAR)
        if hotwords is not None:
            from wfst_asr.recognition.hotwords import read_hotwords

            if any(listed := read_hotwords(hotwords)):
                if self.hotwords:
                    listed = replace(listed, lines=listed.lines + self.hotwords.listed.lines)
                return replace(self, hotwords=cache.get(listed, lambda: _hotwords(model, listed)))
        if grammar and (slots or grammar.lacks_lists):
            lists = {**self.slots, **grammar.lists(slots or {})}
            return replace(self, grammar=grammar.filled(model, cache, lists), slots=lists)
        return self

    def transcribe(
        self,
        audio: Audio | Sound,
        jobs: int = 1,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        channel: Channel = None,
    ) -> Transcript:
        """A recording of any length. `jobs` threads share the pieces of a long one.

        `rate` is that of an array or of raw samples. The lists hold for this call alone.
        `channel` counts from 1, or is "mix".
        Without it, the speakers of a call are heard apart. A `Sound` is not cut.
        """
        own = self.with_lists(slots, hotwords)
        if isinstance(audio, Sound):
            [heard] = unless_foreign([own.pipeline.utterance(Stretch(0.0, audio))], audio.id)
            return own.finished(heard)
        return own.finished(Transcript.joined(own.pieces(audio, jobs, rate=rate, channel=channel)))

    def finished(self, transcript: Transcript) -> Transcript:
        """After the text steps, which `pieces` leaves out because they need whole sentences."""
        return self.pipeline.finished(transcript)

    def pieces(
        self,
        audio: Audio,
        jobs: int = 1,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        channel: Channel = None,
    ) -> Iterator[Transcript]:
        """A transcript for each piece between pauses, reading only a few pieces ahead."""
        pipeline = self.with_lists(slots, hotwords).pipeline
        pieces = pieces_of(pipeline, open_audio(audio, rate), channel, threads(jobs), id_of(audio))
        return unless_foreign(pieces, id_of(audio))

    def stream(
        self,
        endpointing: Endpointing | None = None,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        alternatives: int = 0,
    ) -> Stream:
        """Each final result has up to so many `alternatives`."""
        require(0 <= alternatives <= MAX_NBEST, f"ask for 0 to {MAX_NBEST:,} alternatives")
        pipeline = self.with_lists(slots, hotwords).pipeline
        return Stream(pipeline, endpointing or Endpointing(), rate, alternatives)

    def nbest(
        self,
        audio: Audio | Sound,
        n: int = 10,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        channel: Channel = None,
    ) -> list[Hypothesis]:
        lattice = self.lattice(audio, rate=rate, slots=slots, hotwords=hotwords, channel=channel)
        return nbest(lattice, self.second_pass.weights, n)

    def lattice(
        self,
        audio: Audio | Sound,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        channel: Channel = None,
    ) -> Lattice:
        """The rescored lattice of one utterance, which is not cut at its pauses."""
        pipeline = self.with_lists(slots, hotwords).pipeline
        if isinstance(audio, Sound):
            lattice, verdict = pipeline.lattice(audio)
            require_mandarin(verdict.foreignness, audio.id)
            return lattice
        return pipeline.whole_lattice(Sound(_whole(audio, rate, channel), id_of(audio)))

    def _first_pass(self, before_building: Callable[[], None]) -> FirstPass:
        model, search = self.model, self.search or self.model.settings.search
        if self.has_grammar and (graph := self.grammar.graph if self.grammar else self.graph):
            return FirstPass(model.acoustic.by_sound, graph, search)
        return self._dictation(self.graph, before_building)

    def _dictation(self, graph: Graph | None, before_building: Callable[[], None]) -> FirstPass:
        model, shared, search = self.model, self._shared, self.search or self.model.settings.search
        if shared.first_pass is None:
            graph = graph or cached_own_graph(model, before_building)
            shared.first_pass = FirstPass(model.acoustic, graph, search)
        return shared.first_pass

    def _second_pass(self, graph: Graph | None) -> SecondPass:
        made = self._shared.second_passes
        own_language = graph is None or has_own_lm(self.model, graph)
        proposals = self.proposals and (not graph or has_own_lexicon(self.model, graph))
        if (key := (own_language, proposals)) not in made:
            second = SecondPass.assemble(
                self.model, own_language=own_language, rescorers=self.rescorers, proposals=proposals
            )
            for network in pretrained_networks(self.model, second):
                network.open()  # so that no download starts in the middle of a stream
            made[key] = second
        return made[key].with_added_words(graph.origin.added_words if graph else ())

    def _presentation(self) -> list[TextStep]:
        """The steps for fillers, written form and script, which keep the lists' own spellings."""
        if self.fillers and not self.written and self.script == "simplified":
            return []
        from wfst_asr.recognition.written import presentation

        grammar, hotwords = self.grammar, self.hotwords
        # The steps live as long as the lists that they were made for.
        made = (grammar or hotwords or self._shared).presentations
        if (key := (self.written, self.script, self.fillers)) not in made:
            typed = grammar.typed() if grammar else hotwords.typed if hotwords else ()
            own = chain(typed, self.model.spellings)
            made[key] = presentation(self.model, self.written, self.script, own, self.fillers)
        return made[key]


def _compiled(
    model: Model, cache: MemoryCache, grammar: "AnyGrammar", depth: int | None
) -> "tuple[Graph, ReadyGrammar | None]":
    import pynini

    from wfst_asr.grammar.user_grammar import Grammar
    from wfst_asr.recognition.grammars import ReadyGrammar

    if isinstance(grammar, pynini.Fst):
        return custom_graph(model, grammar=grammar), None
    ready = ReadyGrammar.of(model, cache, Grammar.of(grammar), depth)
    return ready.graph, ready


def _hotwords(model: Model, phrases: Phrases) -> "Hotwords":
    from wfst_asr.recognition.hotwords import Hotwords

    return Hotwords(model, phrases)


def _stored_grammar(model: Model, cache: MemoryCache, graph: Graph) -> "ReadyGrammar | None":
    if not graph.origin.grammar:
        return None
    from wfst_asr.recognition.grammars import ReadyGrammar

    return ReadyGrammar.stored(model, cache, graph)


def pretrained_networks(model: Model, second_pass: SecondPass) -> list[Any]:
    """The networks that its parts run but do not store."""
    return [*model.acoustic.scorer.pretrained, *second_pass.pretrained]


def _whole(audio: Audio, rate: int | None, channel: Channel) -> np.ndarray:
    samples = np.zeros(0, np.float32)
    voice, *others = find_voices(source := open_audio(audio, rate), channel)
    require(not others, 'a lattice is of one speaker, but this is a call; give channel=N or "mix"')
    for block in voice.blocks(source):
        require(
            len(samples) + len(block) <= MAX_UTTERANCE_SECONDS * SAMPLE_RATE,
            f"a lattice covers at most {MAX_UTTERANCE_SECONDS} s; transcribe() takes any length",
        )
        samples = np.concatenate([samples, block])
    return samples
