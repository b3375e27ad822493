"""From samples to lattices: features, scores and the search."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Occupancy
from wfst_asr.features.sound import Sound
from wfst_asr.graph.flat import Graph
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.search.decoder import Decoder, SearchConfig

_ADAPTATION_BEAM, _ADAPTATION_ACTIVE = 10.0, 2000  # a rough transcript is enough to adapt to
_SMALL_GRAPH, _SHORT_SPEECH = 20_000, 100  # arcs, and frames


@dataclass(frozen=True, eq=False)
class FirstPass:
    """Safe to share between threads: each gets its own decoder over the one graph."""

    model: AcousticModel
    graph: Graph
    config: SearchConfig
    _local: threading.local = field(default_factory=threading.local, init=False, repr=False)

    def __post_init__(self) -> None:
        self.graph.check(self.model.units)

    def __reduce__(self) -> tuple[type, tuple]:
        return FirstPass, (self.model, self.graph, self.config)  # for workers on other machines

    @property
    def adapts(self) -> bool:
        """Whether the model decodes twice, adapting to the speaker in between."""
        return self.model.adapts

    def lattice(self, samples: np.ndarray | Sound) -> Lattice:
        return self.search(self.scores(samples))

    def scores(self, samples: np.ndarray | Sound) -> np.ndarray:
        return next(self.speaker_scores([Sound.of(samples)]))

    def search(self, scores: np.ndarray) -> Lattice:
        """The acoustic model may be sure of a wrong tone in a word said alone. Under a small
        grammar, a wider lattice costs little and keeps the right word for the second pass."""
        config, graph = self._suited, self.graph
        lattice = self._decoder(config).decode(scores)
        if graph.origin.is_grammar and graph.num_arcs <= _SMALL_GRAPH:
            words = best(lattice, config.weights).words
            if words and words[-1].end - words[0].start <= _SHORT_SPEECH:
                wider = replace(config, lattice_beam=3 * config.lattice_beam)
                return self._decoder(wider).decode(scores)
        return lattice

    def best_path_search(self) -> Decoder:
        """This thread's decoder that keeps no lattice, at the start of an utterance."""
        decoder = self._decoder(replace(self._suited, lattice_beam=0))
        decoder.start()
        return decoder

    @cached_property
    def _suited(self) -> SearchConfig:
        """An n-gram model has a way round a syllable that is poorly heard. A grammar has none, so
        its entry must stay alive behind thousands that only begin better."""
        config = self.config
        if not self.graph.origin.is_grammar:
            return config
        return replace(config, beam=2 * config.beam, max_active=4 * config.max_active)

    @cached_property
    def quick(self) -> AcousticModel:
        return self.model.quick

    def speaker_scores(self, speech: Sequence[np.ndarray | Sound]) -> Iterator[np.ndarray]:
        """For utterances by one speaker, or their features."""
        model = self.quick
        if model.adapts:
            features = (x.features(model.features) if isinstance(x, Sound) else x for x in speech)
            model = model.adapted([(frames, self._rough_path(frames)) for frames in features])
        return map(model.scores, speech)

    def _rough_path(self, features: np.ndarray) -> Occupancy:
        beam = min(self.config.beam, _ADAPTATION_BEAM)
        config = replace(self.config, beam=beam, lattice_beam=0, max_active=_ADAPTATION_ACTIVE)
        decoder, labels = self._decoder(config), self.graph.labels
        decoder.start()
        decoder.advance(self.model.scores(features))
        path = decoder.best_path().labels
        return Occupancy.of_path(labels.emission[path], labels.phone[path] != 0)

    def _decoder(self, config: SearchConfig) -> Decoder:
        decoders = vars(self._local).setdefault("decoders", {})
        if config not in decoders:
            decoders[config] = Decoder(self.graph, config, self.model.subsampling)
        return decoders[config]
