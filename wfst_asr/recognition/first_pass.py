"""From samples to lattices: features, scores and the search."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Occupancy, Scorer
from wfst_asr.features.extract import compute_features
from wfst_asr.graph.flat import Graph
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.search.decoder import Decoder, SearchConfig

_ADAPTATION_BEAM, _ADAPTATION_ACTIVE = 10.0, 2000  # a rough transcript is enough to adapt to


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
        scorer = self.model.scorer
        return isinstance(scorer, GmmScorer) and scorer.canonical is not None

    def lattice(self, samples: np.ndarray) -> Lattice:
        return self.search(self.scores(samples))

    def lattices(self, features: Sequence[np.ndarray]) -> Iterator[Lattice]:
        """For the features of utterances by one speaker."""
        return map(self.search, self._scores(features))

    def scores(self, samples: np.ndarray) -> np.ndarray:
        return next(self._scores([compute_features(samples, self.model.features)]))

    def search(self, scores: np.ndarray) -> Lattice:
        return self._decoder(self.config).decode(scores)

    def _scores(self, features: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        scorer: Scorer = self.model.scorer
        if isinstance(scorer, GmmScorer) and self.adapts:
            scorer = scorer.adapted([(frames, self._rough_path(frames)) for frames in features])
        return map(scorer.score, features)

    def _rough_path(self, features: np.ndarray) -> Occupancy:
        beam = min(self.config.beam, _ADAPTATION_BEAM)
        config = replace(self.config, beam=beam, lattice_beam=0, max_active=_ADAPTATION_ACTIVE)
        decoder, labels = self._decoder(config), self.graph.labels
        decoder.start()
        decoder.advance(self.model.scorer.score(features))
        path = decoder.best_path().labels
        return Occupancy.of_path(labels.emission[path], labels.phone[path] != 0)

    def _decoder(self, config: SearchConfig) -> Decoder:
        decoders = vars(self._local).setdefault("decoders", {})
        if config not in decoders:
            decoders[config] = Decoder(self.graph, config, self.model.subsampling)
        return decoders[config]
