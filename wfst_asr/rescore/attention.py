"""Rescoring the best texts with the decoder that the encoder was trained with."""

from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np

from wfst_asr.acoustic.encoder import padded_states_of
from wfst_asr.corpus.normalise import join_words
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import pack, unpack
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths
from wfst_asr.lattice.splice import only_paths, union, with_path_costs
from wfst_asr.pretrained.network import PretrainedNetwork
from wfst_asr.pretrained.networks.decoder import Reading, TextDecoder
from wfst_asr.pretrained.networks.encoder import Encoder, is_whole
from wfst_asr.pretrained.source import Source
from wfst_asr.rescore.rescorer import Rescorer

FORMAT, VERSION = "attention rescorer", 2


@dataclass(frozen=True, eq=False)
class AttentionRescorer(Rescorer):
    """It prices at most `size` texts within `margin` of the best, as far as `effort` allows (see
    `Reading.costs`). All other paths stay, at the worst of those prices.

    It has no say on an utterance that is longer than Whisper's 30 s.
    """

    name, judges_language = "attention", True

    encoder: Encoder
    decoder: TextDecoder
    language: str
    size: int = 12
    margin: float = 1.5
    effort: float = 1.8

    @classmethod
    def of(cls, encoder: Encoder, language: str) -> Self:
        """`language` is Whisper's code for it, such as zh."""
        return cls(encoder, TextDecoder(encoder.source), language)

    @property
    def pretrained(self) -> list[PretrainedNetwork]:
        return [self.encoder, self.decoder, self.decoder.memory]

    def reading(self, sound: Sound) -> Reading:
        """Shared, so that no token is read twice."""
        return sound.briefly(
            (self.decoder.source.checksum, self.language),
            lambda: self.decoder.reading(padded_states_of(sound, self.encoder), self.language),
        )

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        totals, weight = lattice.totals(weights), weights.of(self.name)
        paths = list(islice(best_paths(lattice, weights), self.size))
        limit = totals[paths[0]].sum() + self.margin
        paths = [path for path in paths if totals[path].sum() <= limit]
        if len(paths) < 2 or not is_whole(len(sound)):
            return lattice.with_costs(self.name, np.zeros(lattice.num_arcs), weight)
        texts = (join_words(lattice.words[w] for w in lattice.word[path] if w) for path in paths)
        prices = self.reading(sound).costs(texts, self.effort)
        costs, priced = prices - prices[0], only_paths(lattice, paths[: len(prices)])
        others = lattice.with_costs(self.name, (lattice.source == 0) * costs.max(), weight)
        return union(others, with_path_costs(priced, self.name, costs, weight))

    def to_bytes(self) -> bytes:
        settings = {"whisper": asdict(self.decoder.source), "language": self.language}
        return pack(FORMAT, VERSION, settings, {})

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, _ = unpack(data, FORMAT, VERSION, source)
        return cls.of(Encoder(Source(**settings["whisper"])), settings["language"])
