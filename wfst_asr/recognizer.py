"""The public API: `Recognizer.load().transcribe("a.wav")`."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from wfst_asr.acoustic.scorer import SoundScorer
from wfst_asr.features.config import num_frames
from wfst_asr.features.pauses import Piece, cut_at_pauses
from wfst_asr.features.sound import Sound
from wfst_asr.features.speech import has_speech
from wfst_asr.grammar.lists import TypedList
from wfst_asr.graph.flat import Graph
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.sources import Audio as Audio
from wfst_asr.io.audio.sources import audio_blocks
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Hypothesis, Rescorer
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import MAX_NBEST, nbest
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import MemoryCache
from wfst_asr.models.graphs import cached_own_graph, custom_graph, load_graph
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.first_run import compiling
from wfst_asr.recognition.hotwords import Hotwords, read_hotwords
from wfst_asr.recognition.live.endpoint import Endpointing
from wfst_asr.recognition.live.partials import Doubting, Favouring, Partials
from wfst_asr.recognition.live.streaming import Stream
from wfst_asr.recognition.rejection import DEFAULT_THRESHOLD, Rejector
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.recognition.text_steps import TextStep, apply_steps
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognition.written import presentation
from wfst_asr.rescore.rescorer import LatticeRescorer
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.decoder import SearchConfig

if TYPE_CHECKING:
    import pynini

    from wfst_asr.grammar.user_grammar import Grammar
    from wfst_asr.recognition.grammars import ReadyGrammar

    AnyGrammar: TypeAlias = Grammar | str | Path | Iterable[str] | pynini.Fst

MAX_UTTERANCE_SECONDS = 120

_SLOTS_NEED_A_GRAMMAR = "slots are rules of a grammar, so give one"

Slots = Mapping[str, Iterable[str] | Path]
"""For each rule that a grammar leaves undefined, its entries or a file of them."""

Phrases = str | Path | Iterable[str]
"""A file, or the phrases themselves."""


class Recognizer:
    """Both passes over one graph. It may be called from several threads."""

    def __init__(
        self,
        model: Model,
        graph: Graph | None = None,
        search: SearchConfig | None = None,
        *,
        hotwords: Hotwords | None = None,
        rejector: Rejector | None = None,
        speech_only: bool = True,
        rescorers: Iterable[LatticeRescorer | Rescorer] = (),
        text_steps: Iterable[TextStep] = (),
    ):
        """The model's rescoring LMs are not used with a user's graph, which they would undo."""
        self.model = model
        search = search or model.settings.search
        self._rescorers = rescorers = tuple(rescorers)
        with compiling(model) as start_compiling:
            chosen = graph or cached_own_graph(model, start_compiling)
            self.first_pass = FirstPass(model.acoustic, chosen, search)
            self.second_pass = SecondPass.assemble(
                model, own_language=not graph, rescorers=rescorers
            )
        self.text_steps = list(text_steps)
        for network in pretrained_networks(model, self.second_pass):
            network.open()  # so that no download starts in the middle of a stream
        self.hotwords, self.rejector, self.speech_only = hotwords, rejector, speech_only
        self._has_grammar = False
        self._grammar: ReadyGrammar | None = None
        self._slots: dict[str, TypedList] = {}
        self._presentation = (False, "simplified")
        self._presented: list[TextStep] = []  # those of the text steps that `_presentation` made
        # What is made from this recogniser shares both.
        self._cache = MemoryCache()
        self._parts: dict[Any, Any] = {"grammar pass": self.second_pass} if graph else {}

    @classmethod
    def load(
        cls,
        model: str | Path | None = None,
        *,
        graph: str | Path | None = None,
        grammar: "AnyGrammar | None" = None,
        depth: int | None = None,
        hotwords: Phrases | None = None,
        reject: bool = False,
        reject_threshold: float | None = None,
        speech_only: bool = True,
        search: SearchConfig | None = None,
        scorer: SoundScorer | None = None,
        rescorers: Iterable[LatticeRescorer | Rescorer] = (),
        text_steps: Iterable[TextStep] = (),
        written: bool = False,
        script: str = "simplified",
        slots: Slots | None = None,
    ) -> Self:
        """Without `model`, the bundled Mandarin one.

        `grammar` is a `Grammar`, a file of one, JSGF text, a list of phrases, or a word acceptor
        with a symbol table. `slots` fill it for the calls that bring no lists of their own. With
        `reject` or a threshold for it, speech outside the grammar gives an empty transcript.
        `hotwords` are phrases to favour, or a file of them. Without `speech_only`, what sounds
        like noise or music is decoded too.

        `scorer` replaces the model's own, `rescorers` join the end of the second pass, and
        `text_steps` follow recognition. After them, `written` adds punctuation and writes numbers
        in digits, and `script` may be "traditional".
        """
        loaded, chosen, ready = replace(Model.load(model), scorer=scorer), None, None
        if graph is None and grammar is None:
            grammar = loaded.grammar
        require(hotwords is None or grammar is None, "put hot words in the grammar itself")
        require(graph is None or grammar is None, "give a graph or a grammar, not both")
        require(not slots or grammar is not None, _SLOTS_NEED_A_GRAMMAR)
        cache = MemoryCache()
        if graph is not None:
            chosen = load_graph(loaded, graph)
        elif grammar is not None:
            chosen, ready = _compiled(loaded, cache, grammar, depth)
        if reject and reject_threshold is None:
            reject_threshold = DEFAULT_THRESHOLD
        self = cls(
            loaded,
            chosen,
            search,
            hotwords=None if hotwords is None else Hotwords(loaded, hotwords),
            rejector=None if reject_threshold is None else Rejector(loaded, reject_threshold),
            speech_only=speech_only,
            rescorers=rescorers,
            text_steps=text_steps,
        )
        self._cache, self._grammar, self._has_grammar = cache, ready, grammar is not None
        if grammar is not None:
            self.first_pass = replace(self.first_pass, model=loaded.acoustic.by_sound)
        if slots and ready:
            self._slots = ready.lists(slots)
        if self._slots and ready and len(self._slots) == len(ready.grammar.slots):
            self = self.with_lists()
        return self.with_presentation(written, script)

    def with_grammar(
        self, grammar: "AnyGrammar", *, reject: bool = False, depth: int | None = None
    ) -> Self:
        """A recogniser of `grammar` that shares this one's model. It has no hot words."""
        other, model, parts = copy(self), self.model, self._parts
        graph, other._grammar = _compiled(model, self._cache, grammar, depth)
        other.first_pass = replace(self.first_pass, model=model.acoustic.by_sound, graph=graph)
        if "grammar pass" not in parts:
            own = self._rescorers
            parts["grammar pass"] = SecondPass.assemble(model, own_language=False, rescorers=own)
        if reject and "rejector" not in parts:
            parts["rejector"] = self.rejector or Rejector(model)
        other.second_pass = parts["grammar pass"]
        other.rejector = parts["rejector"] if reject else None
        other.hotwords, other._slots, other._has_grammar = None, {}, True
        return other._presenting()

    def with_presentation(self, written: bool = False, script: str = "simplified") -> Self:
        """A recogniser that shares this one's model and graph, and writes results another way."""
        other = copy(self)
        other._presentation = (written, script)
        return other._presenting()

    def with_lists(self, slots: Slots | None = None, hotwords: Phrases | None = None) -> Self:
        """A recogniser that always has these lists, which is how each call takes its own.

        Each of `slots` replaces the list of its name, and `hotwords` join those already there.
        """
        other, model = copy(self), self.model
        require(not slots or self._grammar, _SLOTS_NEED_A_GRAMMAR)
        if self._grammar and (slots or self._grammar.lacks_lists):
            other._slots = self._slots | self._grammar.lists(slots or {})
            other._grammar = self._grammar.filled(model, self._cache, other._slots)
            other.first_pass = replace(self.first_pass, graph=other._grammar.graph)
        if hotwords is not None and any(listed := read_hotwords(hotwords)):
            require(not self._has_grammar, "put hot words in the grammar itself")
            if self.hotwords:
                listed = replace(listed, lines=listed.lines + self.hotwords.listed.lines)
            other.hotwords = self._cache.get(listed, lambda: Hotwords(model, listed))
        return other._presenting()

    def transcribe(
        self,
        audio: Audio,
        jobs: int = 1,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        channel: int | None = None,
    ) -> Transcript:
        """A recording of any length. `jobs` threads share the pieces of a long one.

        `rate` is that of an array or of raw samples. The lists hold for this call alone.
        `channel` counts from 1; without it, a file's channels are mixed.
        """
        own = self._having(slots, hotwords)
        whole = Transcript.joined(own.pieces(audio, jobs, rate=rate, channel=channel))
        return own.finished(replace(whole, has_grammar=self._has_grammar))

    def finished(self, transcript: Transcript) -> Transcript:
        """After the text steps, which `pieces` leaves out because they need whole sentences."""
        return apply_steps(self.text_steps, transcript)

    def pieces(
        self,
        audio: Audio,
        jobs: int = 1,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        channel: int | None = None,
    ) -> Iterator[Transcript]:
        """A transcript for each piece between pauses, reading only a few pieces ahead."""
        own = self._having(slots, hotwords)
        pieces = cut_at_pauses(audio_blocks(audio, rate, channel))
        if jobs == 1:
            return map(own._piece, pieces)
        return LocalExecutor(jobs).map(Recognizer._piece, own, pieces)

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
        own = self._having(slots, hotwords)
        final = partial(own._final, alternatives=alternatives)
        partials: Partials | None = None
        if own.rejector:
            partials = Doubting(own.rejector)
        elif own.hotwords:
            partials = Favouring(own.hotwords, own.second_pass.weights)
        endpointing = endpointing or Endpointing()
        return Stream(own.first_pass, final, endpointing, self.speech_only, rate, partials)

    def nbest(
        self,
        audio: Audio | Sound,
        n: int = 10,
        *,
        rate: int | None = None,
        slots: Slots | None = None,
        hotwords: Phrases | None = None,
        channel: int | None = None,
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
        channel: int | None = None,
    ) -> Lattice:
        """The rescored lattice of one utterance, which is not cut."""
        own = self._having(slots, hotwords)
        sound = audio if isinstance(audio, Sound) else Sound(_whole(audio, rate, channel))
        return own._lattice(sound)

    def _having(self, slots: Slots | None, hotwords: Phrases | None) -> Self:
        is_ready = not (self._grammar and self._grammar.lacks_lists)
        if slots is None and hotwords is None and is_ready:
            return self
        return self.with_lists(slots, hotwords)

    @one_blas_thread
    def _lattice(self, sound: Sound) -> Lattice:
        if self.speech_only and not has_speech(sound):
            return Lattice.empty(num_frames(len(sound)))
        scores = self.first_pass.scores(sound)
        lattice = self.first_pass.search(scores)
        if self.rejector and self.rejector.rejects(lattice, scores):
            return Lattice.empty(lattice.num_frames)
        second = self.second_pass
        second = second._sparing(self.hotwords._texts) if self.hotwords else second
        lattice = second.rescore_lattice(lattice, sound)
        if self.hotwords:
            lattice = self.hotwords.apply(lattice, scores, self.second_pass.weights)
        return lattice

    def _piece(self, piece: Piece) -> Transcript:
        return self._utterance(piece.samples).delayed(piece.start)

    def _final(self, samples: np.ndarray, alternatives: int = 0) -> Transcript:
        return self.finished(self._utterance(samples, alternatives))

    def _utterance(self, samples: np.ndarray, alternatives: int = 0) -> Transcript:
        weights, calibration = self.second_pass.weights, self.model.settings.calibration
        given = (self.lattice(samples), weights, calibration, len(samples) / SAMPLE_RATE)
        if not alternatives:
            return self._interpreted(Transcript.of_lattice(*given))
        ranked = tuple(map(self._interpreted, Transcript.ranked(*given, alternatives)))
        return replace(ranked[0], alternatives=ranked)

    def _interpreted(self, transcript: Transcript) -> Transcript:
        transcript = replace(transcript, has_grammar=self._has_grammar)
        return self._grammar.interpreted(transcript) if self._grammar else transcript

    def _presenting(self) -> Self:
        """Renew the steps for written form and script, which keep the lists' own spellings."""
        grammar, hotwords, model = self._grammar, self.hotwords, self.model
        # The steps live as long as the lists that they were made for.
        kept = grammar.kept if grammar else hotwords.kept if hotwords else self._parts
        if self._presentation not in kept:
            typed = grammar.typed() if grammar else hotwords.typed if hotwords else ()
            own = chain(typed, model.spellings)
            kept[self._presentation] = presentation(model, *self._presentation, own)
        others = [step for step in self.text_steps if step not in self._presented]
        self._presented = kept[self._presentation]
        self.text_steps = others + self._presented
        return self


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


def pretrained_networks(model: Model, second_pass: SecondPass) -> list[Any]:
    """The networks that its parts run but do not store."""
    members = (member for member in second_pass.members if second_pass.weights.of(member.name))
    parts = (model.acoustic.scorer, *members)
    return [network for part in parts for network in getattr(part, "pretrained", ())]


def _whole(audio: Audio, rate: int | None, channel: int | None) -> np.ndarray:
    samples = np.zeros(0, np.float32)
    for block in audio_blocks(audio, rate, channel):
        require(
            len(samples) + len(block) <= MAX_UTTERANCE_SECONDS * SAMPLE_RATE,
            f"a lattice covers at most {MAX_UTTERANCE_SECONDS} s; transcribe() takes any length",
        )
        samples = np.concatenate([samples, block])
    return samples
