"""Alignment that may skip, on the toy language and on scores with a planted path."""

import math

import numpy as np
import pytest

from tests import toy
from wfst_asr.acoustic.ctc import CtcScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.topology import left_to_right
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.graph.transcript import transcript_graph
from wfst_asr.graph.wording import Wording
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.search.alignment import skipping, tolerant
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.search.alignment.skipping import SkippingSearch, Steps
from wfst_asr.search.alignment.tolerant import Scored, TolerantAligner, word_positions
from wfst_asr.search.phrases.phone_loop import PhoneLoop


def cut(scores, size):
    starts = range(0, len(scores), size)
    return [Scored(i, min(i + size, len(scores)), scores[i : i + size]) for i in starts]


@pytest.mark.parametrize("context", toy.CONTEXTS)
def test_forcing_equals_the_plain_aligner(context):
    rng = np.random.default_rng(0)
    for _ in range(10):
        model, words = toy.model(rng, context), list(rng.choice(list("xyzw"), 5))
        scores = 3 * toy.scores(rng, model, 40)
        aligner = TolerantAligner(model, toy.LEXICON, 1.0)
        found, mismatches = aligner.align(cut(scores, 20), words, force=True)
        plain = Aligner(model, toy.LEXICON, (np.inf,)).align_words(scores, words)
        assert [word[:4] for word in found] == [word[:4] for word in plain] and not mismatches
    with pytest.raises(AlignmentError):
        aligner.align(cut(scores[:3], 20), words, force=True)


def cheapest_with_gaps(graph, steps, length, edge):
    """Plain Viterbi, with a state of its own for being outside the text at each position."""
    arcs = [
        (source, arc)
        for source in range(len(graph.final))
        for arc in range(graph.first[source], graph.first[source + 1])
    ]
    word_at = {0: -1} | {graph.target[arc]: graph.word[arc] for _, arc in arcs}
    inside, outside = {0: 0.0}, [edge] * (length + 1)
    for scores, garbage, penalty in zip(
        steps.scores, steps.garbage, steps.gap_penalty, strict=True
    ):
        reached = {}
        for source, arc in arcs:
            before = inside.get(source, math.inf)
            if word_at[source] < 0 <= graph.word[arc]:
                before = min(before, min(outside[: graph.word[arc] + 1]) + penalty)
            cost = before + graph.cost[arc] - scores[graph.emission[arc]] - garbage
            reached[graph.target[arc]] = min(cost, reached.get(graph.target[arc], math.inf))
        inside = reached
        for source, arc in arcs:
            if graph.word[arc] < 0 <= word_at[source]:
                leaving = inside.get(source, math.inf) + graph.cost[arc] + penalty
                outside[word_at[source] + 1] = min(outside[word_at[source] + 1], leaving)
    return min(min(outside) + edge, *(cost + graph.final[s] for s, cost in inside.items()))


@pytest.mark.parametrize("context", toy.CONTEXTS)
def test_the_search_with_gaps_is_exact(context, monkeypatch):
    monkeypatch.setattr(skipping, "_ROOM", 1)
    rng, gaps = np.random.default_rng(1), 0
    for _ in range(5):
        model, words = toy.model(rng, context), list(rng.choice(list("xyzw"), 5))
        graph = transcript_graph(model.units, toy.LEXICON, words)
        garbage, penalty = rng.normal(-0.5, 2, 30), rng.uniform(0.1, 2, 30)
        flags = np.ones(30, bool)
        steps = Steps(toy.scores(rng, model, 30), 1.0, garbage, garbage, penalty, flags, penalty)
        search = SkippingSearch(graph, model.units, word_positions(words), 5, 1.0, np.inf, np.inf)
        search.advance(steps)
        path = search.best_path()
        assert path.cost[-1] == pytest.approx(cheapest_with_gaps(graph, steps, 5, 1.0))
        assert (np.diff(path.step) >= 0).all()
        gaps += (path.arc[:-1] == skipping.LEAVES).sum()
    assert gaps > 3


@pytest.mark.parametrize("context", toy.CONTEXTS)
def test_no_transcript_fits_better_than_the_phone_loop(context):
    rng = np.random.default_rng(2)
    model = toy.model(rng, context)
    for _ in range(20):
        scores = toy.scores(rng, model, 12)
        free = PhoneLoop.of(model.units).best_path(scores, 0.0)
        forced = Aligner(model, toy.LEXICON).align(scores, list(rng.choice(list("xyzw"), 2)))
        assert -scores.max(axis=1).sum() <= free.cost.sum() <= -forced.log_likelihood


class Planted:
    """A language of words of four phones. Each phone lasts 6 frames, and a pause 30."""

    def __init__(self, ctc=False):
        self.rng, self.ctc = np.random.default_rng(0), ctc
        phones = ("SIL", *"abcdefghijklmnopqrst")
        # No phone can follow itself, which would hide a boundary.
        choices = [list(letters) for letters in ("abcde", "fghij", "klmno", "pqrst")]
        spellings = {"".join(map(self.rng.choice, choices)) for _ in range(300)}
        self.lexicon = Lexicon({word: (Pronunciation(tuple(word)),) for word in sorted(spellings)})
        self.scorer = CtcScorer(("-", *phones[1:]))
        units = Units(phones, (left_to_right(1),) * 21, Tree.context_free([1] * 21))
        units = self.scorer.units(phones) if ctc else units
        self.model = AcousticModel(FeatureConfig(), units, toy.Given(21))

    def sentences(self, count):
        return [self.rng.choice(list(self.lexicon.entries), 6).tolist() for _ in range(count)]

    def align(self, said, text, lm_weight=1.0):
        """Sentence n starts at frame 30 + 174 n."""
        ids = self.model.units.phone_ids
        path = [0] * 30
        for sentence in said:
            for phone in "".join(sentence):
                path += [ids[phone]] + [0 if self.ctc else ids[phone]] * 5
            path += [0] * 30
        scores = self.rng.normal(0, 0.2, (len(path), 21)).astype(np.float32)
        scores[np.arange(len(path)), path] += 12 if self.ctc else 2
        scores = self.scorer.score(scores) if self.ctc else scores
        aligner = TolerantAligner(self.model, self.lexicon, lm_weight)
        return aligner.align(cut(scores, 500), text)


def expect(found, said, kept):
    starts = [(word, 30 + 174 * n + 24 * i) for n in kept for i, word in enumerate(said[n])]
    assert [(word.text, word.start) for word in found] == starts


@pytest.mark.parametrize(("ctc", "lm_weight"), [(False, 1.0), (False, 12.0), (True, 1.0)])
def test_missing_unsaid_and_swapped_sentences(ctc, lm_weight):
    planted = Planted(ctc)
    *said, unsaid, other = planted.sentences(10)
    text = sum([said[0], said[2], unsaid, said[3], said[4], other, said[6], said[7]], [])
    found, mismatches = planted.align(said, text, lm_weight)
    expect(found, said, [0, 2, 3, 4, 6, 7])
    assert [m[2:] for m in mismatches] == [(True, ()), (False, (*unsaid,)), (True, (*other,))]
    spans = [(204, 348), (522, 552), (900, 1044)]
    assert np.array([m[:2] for m in mismatches]) == pytest.approx(np.array(spans), abs=5)
    assert min(word.confidence for word in found) > 0.9


def test_a_long_unsaid_passage_and_a_quotation_from_far_ahead(monkeypatch):
    """The second sentence is missing from its place in the text, but stands near the end."""
    monkeypatch.setattr(skipping, "_ROOM", 1)
    planted = Planted()
    said, unsaid = planted.sentences(12), sum(planted.sentences(40), [])
    text = sum([said[0], *said[2:6], unsaid, *said[6:11], said[1], said[11]], [])
    found, mismatches = planted.align(said, text)
    expect(found, said, [0, *range(2, 12)])
    assert [m.unsaid for m in mismatches] == [(), (*unsaid,), (*said[1],)]


def test_a_text_that_repeats_itself():
    planted = Planted()
    said = planted.sentences(2) * 20
    found, mismatches = planted.align(said, sum(said, []))
    expect(found, said, range(40))
    assert not mismatches


@pytest.mark.parametrize(("length", "times"), [(30, 2), (8, 10)])
def test_a_later_copy_of_a_missing_sentence_does_not_lead_astray(length, times, monkeypatch):
    monkeypatch.setattr(tolerant, "_BEAM", 500.0)
    planted = Planted()
    said = planted.sentences(length) * times
    kept = [n for n in range(len(said)) if n % 7 != 3]
    found, mismatches = planted.align(said, sum((said[n] for n in kept), []))
    expect(found, said, kept)
    assert len(mismatches) == len(said) - len(kept)


def test_an_unknown_word_takes_the_place_of_what_was_said():
    planted = Planted()
    (said,) = planted.sentences(1)
    found, mismatches = planted.align([said], [*said[:2], "?", *said[3:]])
    assert found[2] == ("?", 78, 102, (("spn", 78, 102),), 0.0, None) and not mismatches


def test_a_word_with_a_wrong_phone_is_doubted():
    planted = Planted()
    (said,) = planted.sentences(1)
    found, _ = planted.align([[*said[:3], "k" + said[3][1:], *said[4:]]], said)
    assert np.argmin([word.confidence for word in found]) == 3


def test_words_with_several_readings_are_skipped_whole():
    planted = Planted()
    said, (a, b, c, *_) = planted.sentences(2), planted.sentences(1)[0]
    first, second = (tuple(sentence) for sentence in said)
    text = Wording([((a,), first), ((a, b, c, a), (b, c, a, b)), ((b,), second)])
    found, (mismatch,) = planted.align(said, text)
    expect(found, said, [0, 1])
    assert mismatch.unsaid == (a, b, c, a)


def test_speech_without_any_text():
    planted = Planted()
    assert planted.align(planted.sentences(1), []) == ([], [(30, 174, True, ())])
