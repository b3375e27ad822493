"""Whisper's decoder proposes words that the search did not find, and the second pass decides.

Each rewrite of the best path is pronounced and aligned with the acoustic scores, as the best path
itself is. The model's other rescorers judge those that fit, and the winners join the lattice.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wfst_asr.chinese.fillers import HESITATIONS
from wfst_asr.corpus.normalise import join_words
from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.confidence import with_confidences
from wfst_asr.lattice.hypothesis import Hypothesis, Weights, Word
from wfst_asr.lattice.lattice import COSTS, Lattice
from wfst_asr.lattice.nbest import best, best_paths
from wfst_asr.lattice.splice import of_hypotheses, union
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.pretrained.networks.encoder import is_whole
from wfst_asr.rescore.attention import AttentionRescorer
from wfst_asr.rescore.protect import holding
from wfst_asr.rescore.rescorer import Rescorer
from wfst_asr.rescore.rewrites import Rewrite, rewrites
from wfst_asr.search.alignment.realign import as_heard, realign

# All chosen on everyday-dev, Common Voice dev and commands-dev. Costs are on the graph's scale.
_MOST_PRICED = 8
_LEAST_TRUST = 0.25  # Our own costs count by our confidence in the word, but at least so much.
_DECODER_WEIGHT, _HANDICAP, _ENGLISH_CREDIT = 1.4, 4.0, 5.0
_LEAD_WEIGHT, _BEAM = 1.5, 3.0  # for the first estimate, which says what is worth judging
# The decoder can be sure of words that nobody said, so it may overrule only so much.
_MOST_MISFIT, _MOST_SAY = 20.0, 20.0  # in acoustic cost, and in its own
_NO_SPEECH = 0.85  # Noise gets about 0.9, and short commands up to 0.8.
_REACH = 2  # tokens that the decoder prices after a change
_HOPE = 1.5  # how far behind a rewrite may be before the judges have spoken


class Draft:
    """The best path's words, with their confidences, and where they are in its text."""

    def __init__(self, words: Sequence[Word], kept: Collection[str]):
        self.words, self.text = words, join_words(word.text for word in words)
        self.ends = np.array(
            [len(join_words(w.text for w in words[: i + 1])) for i in range(len(words))]
        )
        self.starts = self.ends - [len(word.text) for word in words]
        held = holding(words, kept)
        self.is_kept = np.array([word in held or word.text in HESITATIONS for word in words])

    def confidence(self, place: int) -> float:
        """Of the word at that character, or else of the last."""
        return self.words[int(np.count_nonzero(self.ends[:-1] <= place))].confidence

    def around(self, place: int) -> str:
        return f"{self.text[:place][-3:]}|{self.text[place : place + 2]}"

    def touched(self, rewrite: Rewrite) -> tuple[int, int, str] | None:
        """The range of words that it changes or adjoins, and their new text; None if one of
        those that it changes must be kept."""
        start, end = rewrite.start, rewrite.end
        before, after = self.ends <= start, self.starts >= end
        is_barred = self.is_kept & ~before & ~after
        if (
            is_barred.any()
            or (self.is_kept[:-1] & self.is_kept[1:] & before[:-1] & after[1:]).any()
        ):
            return None
        first = np.count_nonzero((self.ends < start) | (before & self.is_kept))
        last = len(self.words) - np.count_nonzero((self.starts > end) | (after & self.is_kept))
        left, right = min([start, *self.starts[first:last]]), max([end, *self.ends[first:last]])
        parts = self.text[left:start], rewrite.text, self.text[end:right]
        return int(first), int(last), join_words(filter(None, map(str.strip, parts)))


class Change(NamedTuple):
    """`texts` in place of the draft's words from `first` up to `last`."""

    first: int
    last: int
    texts: tuple[str, ...]


class Trial(NamedTuple):
    """`price` is how much more than the draft it costs the decoder."""

    change: Change
    path: Hypothesis
    trust: float
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class Proposer(Rescorer):
    """It comes after its `judges` and `attention`, and changes none of the words that are `kept`.

    A new path has each one's costs, and its own column makes up what the path won by.
    """

    name, judges_language, adds_words = "proposals", True, True
    rounds: ClassVar[int] = 2
    sure: ClassVar[float] = 0.9  # A word with this confidence is not questioned.
    margin: ClassVar[float] = 2.0  # the most by which a new path beats all the others together

    model: Model
    judges: tuple[Rescorer, ...]
    attention: AttentionRescorer
    kept: frozenset[str] = frozenset()

    def sparing(self, words: Collection[str]) -> "Proposer":
        return replace(self, kept=self.kept.union(words)) if words else self

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        lattice = lattice.with_costs(self.name, np.zeros(lattice.num_arcs), weights.of(self.name))
        calibration, asked = self.model.settings.calibration, set[str]()
        for _ in range(self.rounds if is_whole(len(sound)) and weights.of(self.name) else 0):
            heard = best(lattice, weights)
            words = with_confidences(lattice, heard.words, weights, calibration)
            # So the decoder is never asked about a sound in which the search found no words.
            if all(word.confidence >= self.sure for word in words):
                break
            draft = Draft(words, self.kept)
            # A path that outweighed the whole lattice would make every one of its words look sure.
            _, rest = lattice.distances(calibration.scale * lattice.totals(weights), add=True)
            most = heard.total(weights) - rest[0] / calibration.scale + self.margin
            if not (better := self._better(heard, most, draft, asked, sound, weights)):
                break
            lattice = union(lattice, of_hypotheses([better]))
            asked.update(map(draft.around, range(len(draft.text) + 1)))
        return lattice

    def _better(
        self,
        heard: Hypothesis,
        most: float,
        draft: Draft,
        asked: set[str],
        sound: Sound,
        weights: Weights,
    ) -> Hypothesis | None:
        """With the changes that win. It beats `heard` by their gain, or by `most`."""
        plain, trials = self.trials(draft, asked, sound, weights)
        if not (plain and trials):
            return None
        plain, *paths = self._judged([plain, *(trial.path for trial in trials)], sound, weights)
        pairs = zip(trials, paths, strict=True)
        trials = [trial._replace(path=path) for trial, path in pairs if plain and path]
        chosen, costs, gain = list[Change](), Counter(heard.costs), 0.0
        for trial in sorted(trials, key=lambda trial: -self.gain(plain, trial, weights)):
            own, change = self.gain(plain, trial, weights), trial.change
            if own > 0 and all(change.last <= c.first or c.last <= change.first for c in chosen):
                chosen, gain = [*chosen, change], gain + own
                costs.update({**trial.path.costs, self.attention.name: trial.price})
                costs.subtract(plain.costs)
        if not chosen or not (new := self.aligned(draft, chosen, sound, weights)):
            return None
        # Trials are comparable with each other only, so their differences are carried over.
        first: dict[str, Any] = {
            name: getattr(heard, name) + getattr(new, name) - getattr(plain, name) for name in COSTS
        }
        new = replace(heard, words=new.words, **first, costs=dict(costs))
        rest = heard.total(weights) - min(gain, most) - new.total(weights)
        return replace(
            new, costs={**costs, self.name: costs[self.name] + rest / weights.of(self.name)}
        )

    def trials(
        self, draft: Draft, asked: set[str], sound: Sound, weights: Weights
    ) -> tuple[Hypothesis | None, list[Trial]]:
        """The draft's own alignment, and its rivals. `asked` are the surroundings of the places
        that an earlier round has dealt with."""

        def is_open(place: int) -> bool:
            return draft.confidence(place) < self.sure and draft.around(place) not in asked

        found = rewrites(reading := self.attention.reading(sound), draft.text, is_open)
        if not found or reading.no_speech() > _NO_SPEECH:
            return None, []
        plain = self.aligned(draft, [], sound, weights)
        return plain, self._shortlist(draft, found, plain, sound, weights) if plain else []

    def _shortlist(
        self, draft: Draft, found: list[Rewrite], plain: Hypothesis, sound: Sound, weights: Weights
    ) -> list[Trial]:
        """Those that can be pronounced and fit the sound, and may yet win."""
        vocabulary, ranked = Vocabulary.of(self.model), dict[str, tuple[float, Trial]]()
        for rewrite in found:
            if not (touched := draft.touched(rewrite)):
                continue
            try:
                change = Change(*touched[:2], tuple(vocabulary.split(touched[2])))
            except InputError:
                continue
            path = self.aligned(draft, [change], sound, weights)
            if not path or (text := join_words(path.tokens)) == draft.text:
                continue
            trust = max(draft.confidence(rewrite.start), _LEAST_TRUST)
            cost = trust * (path.total() - plain.total()) - _LEAD_WEIGHT * rewrite.lead
            if cost < _BEAM and path.acoustic_cost - plain.acoustic_cost < _MOST_MISFIT:
                ranked.setdefault(text, (cost, Trial(change, path, trust)))
        most = max(_MOST_PRICED, len(draft.words) // 2)
        texts = sorted(ranked, key=lambda text: ranked[text][0])[:most]
        prices = self.attention.reading(sound).extra_costs(draft.text, texts, _REACH)
        trials = (ranked[t][1]._replace(price=p) for t, p in zip(texts, prices, strict=True))
        return [trial for trial in trials if self.gain(plain, trial, weights) > -_HOPE]

    def aligned(
        self, draft: Draft, changes: Sequence[Change], sound: Sound, weights: Weights
    ) -> Hypothesis | None:
        """With the costs that the first pass would have given it."""
        acoustic, vocabulary = self.model.acoustic, Vocabulary.of(self.model)
        spoken = [(word.text, as_heard(word)) for word in draft.words]
        for first, last, new in sorted(changes, reverse=True):
            spoken[first:last] = [(text, vocabulary.readings(text)) for text in new]
        scores = sound.briefly(acoustic, lambda: acoustic.quick.scores(sound))
        texts = [text for text, _ in spoken]
        if not spoken or not (found := realign(acoustic, scores, [own for _, own in spoken])):
            return None
        words = tuple(found.words(acoustic.units, texts, acoustic.subsampling))
        fit = float(scores[np.arange(len(scores)), found.emissions(acoustic.units)].sum())
        lm_cost = sum(self.model.lm.word_costs(texts))
        return Hypothesis(words, lm_cost, -fit, fit - found.log_likelihood, weights=weights)

    def _judged(self, paths: list[Hypothesis], sound: Sound, weights: Weights) -> list[Any]:
        """Each with the costs of all the judges, or None if one of them has dropped it."""
        lattice = of_hypotheses(paths)
        for judge in self.judges:
            lattice = judge.rescore(lattice, sound, weights)
        judged = {tuple(h.tokens): h for h in map(lattice.hypothesis, best_paths(lattice, weights))}
        return [judged.get(tuple(path.tokens)) for path in paths]

    def gain(self, plain: Hypothesis, trial: Trial, weights: Weights) -> float:
        """By how much it beats the path that it would change."""
        ours = trial.trust * (trial.path.total() - plain.total())
        if self.model.language.reads_mandarin:  # Such a model has heard and read little English.
            old, new = (sum(map(str.isascii, own.tokens)) for own in (plain, trial.path))
            ours -= _ENGLISH_CREDIT * (new - old)
        say = _DECODER_WEIGHT * weights.of(self.name)
        return -ours - say * max(trial.price, -_MOST_SAY) - _HANDICAP
