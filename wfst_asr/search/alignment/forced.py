"""Forced alignment: the best path through a transcript, or posteriors over all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Occupancy
from wfst_asr.acoustic.tree import place_in_word
from wfst_asr.acoustic.units import Units
from wfst_asr.features.sound import Sound
from wfst_asr.graph.transcript import TranscriptGraph, transcript_graph
from wfst_asr.graph.wording import every_word
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.search.alignment.trellis import Trellis, arc_posteriors, best_arcs, forward


class AlignmentError(InputError):
    """The audio does not fit the transcript."""


class Expectation(NamedTuple):
    """One utterance's share of an E step. `transition_counts` is laid out like `Units.counts`."""

    occupancy: Occupancy
    transition_counts: np.ndarray
    log_likelihood: float


class Alignment(NamedTuple):
    """For each scorer frame: its arc in `Units.transitions`, and its word's place or -1.

    It holds no emission ids, so it serves any units with the same phones and topology shapes.
    """

    transition: np.ndarray
    word: np.ndarray
    log_likelihood: float = 0.0

    def segments(self, units: Units) -> tuple[np.ndarray, np.ndarray]:
        """The phones in order, and their boundaries in frames (one more than the phones)."""
        starts = np.flatnonzero(units.transitions.source[self.transition] == 0)
        phones = units.transitions.phone[self.transition[starts]]
        return phones, np.append(starts, len(self.transition))

    def triphones(self, units: Units) -> tuple[np.ndarray, np.ndarray]:
        """Rows of left, centre and right phones, a column a segment; and the segments' lengths."""
        phones, bounds = self.segments(units)
        padded = np.concatenate([[0], phones, [0]])
        return np.stack([padded[:-2], phones, padded[2:]]), np.diff(bounds)

    def places(self, units: Units) -> np.ndarray:
        """Each segment's place in its word."""
        words = self.word[units.transitions.source[self.transition] == 0]
        changes = np.diff(words, prepend=-2, append=-2) != 0
        return place_in_word(changes[:-1], changes[1:])

    def emissions(self, units: Units) -> np.ndarray:
        triphones, lengths = self.triphones(units)
        segment = np.repeat(np.arange(len(lengths)), lengths)
        left, centre, right = triphones
        rows = units.emissions(left, centre, right, self.places(units))
        return rows[segment, units.transitions.slot[self.transition]]

    def expectation(self, units: Units) -> Expectation:
        flat = units.transitions
        last = self.transition[self.segments(units)[1][1:] - 1]
        exits = len(flat.cost) + flat.first_state[flat.phone[last]] + flat.target[last]
        used = np.concatenate([self.transition, exits])
        counts = np.bincount(used, minlength=len(flat.cost) + len(flat.final)).astype(float)
        return Expectation(Occupancy.of_path(self.emissions(units)), counts, self.log_likelihood)

    def words(self, units: Units, texts: Sequence[str], subsampling: int = 1) -> list[Word]:
        phones, bounds = self.segments(units)
        texts = every_word(texts)
        spelled: list[list[Phone]] = [[] for _ in texts]
        times = (subsampling * bounds).tolist()
        for index, place in enumerate(self.word[bounds[:-1]]):
            if place >= 0:
                spelled[place].append(Phone(units.phones[phones[index]], *times[index : index + 2]))
        return [
            Word(text, own[0].start, own[-1].end, tuple(own))
            for text, own in zip(texts, spelled, strict=True)
            if own
        ]


@dataclass(frozen=True, eq=False)
class Aligner:
    """`beams` are in unscaled log-likelihood, and are tried in turn.

    Each method takes an utterance, or its features if the model reads only those.
    """

    model: AcousticModel
    lexicon: Lexicon
    beams: tuple[float, ...] = (150.0, 600.0)

    def align(self, features: np.ndarray | Sound, words: Sequence[str]) -> Alignment:
        graph, _, _, trellis = self._forward(features, words, add=False)
        arcs = best_arcs(trellis, _sources(graph))
        return Alignment(graph.transition[arcs], graph.word[arcs], -trellis.total)

    def align_words(self, features: np.ndarray | Sound, words: Sequence[str]) -> list[Word]:
        return self.align(features, words).words(self.model.units, words, self.model.subsampling)

    def expect(self, features: np.ndarray | Sound, words: Sequence[str]) -> Expectation:
        """The E step of Baum-Welch."""
        graph, emissions, scores, trellis = self._forward(features, words, add=True)
        rows = arc_posteriors(graph, scores, trellis)
        frame, arc, weight = rows[:, 0].astype(int), rows[:, 1].astype(int), rows[:, 2]
        flat = self.model.units.transitions
        entering = (flat.source[graph.transition[arc]] == 0) & (frame > 0)
        ending = frame == len(scores) - 1
        left_from = np.concatenate([_sources(graph)[arc[entering]], graph.target[arc[ending]]])
        used = np.concatenate([graph.transition[arc], len(flat.cost) + graph.exit[left_from]])
        weights = np.concatenate([weight, weight[entering], weight[ending]])
        counts = np.bincount(used, weights, len(flat.cost) + len(flat.final))
        cells, cell = np.unique(frame * len(emissions) + graph.emission[arc], return_inverse=True)
        frames, columns = np.divmod(cells, len(emissions))
        occupancy = Occupancy(frames, emissions[columns], np.bincount(cell, weight))
        return Expectation(occupancy, counts, -trellis.total)

    def _forward(
        self, features: np.ndarray | Sound, words: Sequence[str], add: bool
    ) -> tuple[TranscriptGraph, np.ndarray, np.ndarray, Trellis]:
        graph = transcript_graph(self.model.units, self.lexicon, words)
        emissions, columns = np.unique(graph.emission, return_inverse=True)
        graph = graph._replace(emission=columns.astype(np.int32))
        scores = np.ascontiguousarray(self.model.scores(features, emissions))
        for beam in self.beams:
            trellis = forward(graph, scores, beam, add)
            if np.isfinite(trellis.total):
                return graph, emissions, scores, trellis
        raise AlignmentError("the audio is too short for the transcript, or does not match it")


def _sources(graph: TranscriptGraph) -> np.ndarray:
    return np.repeat(np.arange(len(graph.final)), np.diff(graph.first))
