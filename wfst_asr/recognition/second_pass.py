"""The second pass: a list of rescorers, each with a weight."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, dropwhile, islice
from typing import Any, Self

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.io.checks import parsing
from wfst_asr.io.errors import require
from wfst_asr.lattice.dictated import with_only
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best, best_paths
from wfst_asr.lattice.splice import only_paths
from wfst_asr.lm.ngram import NgramScorer
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import pricing_lm
from wfst_asr.rescore.lstm import NeuralRescorer
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.rescore.protect import without_rivals
from wfst_asr.rescore.rescorer import Rescorer, as_rescorer
from wfst_asr.rescore.stored import stored_kinds
from wfst_asr.rescore.tone import ToneRescorer

UNWEIGHTED, OTHER_LANGUAGE = "weight 0", "other language"


@dataclass(frozen=True, eq=False)
class SecondPass:
    """`members` run in order. Pretrained language models leave `own_words` alone.

    `left_out` has the model's other rescorers, each with `UNWEIGHTED` or `OTHER_LANGUAGE`.
    Under a grammar, `dictation` is the pass for the lattices that have free speech.
    """

    members: tuple[Rescorer, ...]
    weights: Weights
    own_words: frozenset[str] = frozenset()
    left_out: Mapping[str, str] = field(default_factory=dict)
    dictation: "SecondPass | None" = None

    def __post_init__(self) -> None:
        names = [member.name for member in self.members]
        require(len(set(names)) == len(names), f"rescorers need distinct names: {', '.join(names)}")

    @classmethod
    def assemble(
        cls,
        model: Model,
        weights: Weights | None = None,
        *,
        own_language: bool = True,
        lm: NgramScorer | None = None,
        rescorers: Iterable[Any] = (),
        tuning: bool = False,
        proposals: bool = True,
    ) -> Self:
        """The model's rescorers, then the user's `rescorers`.

        The model's language models are left out if `lm` replaces them, or if the graph was not
        made from its `own_language`: they would undo the user's choice. A rescorer whose weight is
        0 is not even loaded, except for `tuning`. Without `proposals`, none adds words of its own.
        """
        weights, members, left_out = weights or model.settings.rescoring, list[Rescorer](), {}
        offered = chain(
            _offered(model, lm),
            _proposing(model, members) if proposals else (),
            ((r, lambda r=r: r) for r in map(as_rescorer, rescorers)),
        )
        for kind, load in offered:
            is_given = lm is not None and kind is LmRescorer
            if kind.judges_language and not is_given and not (own_language and lm is None):
                left_out[kind.name] = OTHER_LANGUAGE
                continue
            weights = weights.having(kind.name, weights.of(kind.name, kind.weight))
            if weights.of(kind.name) or tuning:
                with parsing("model", model.path or "model"):
                    members.append(load())
            else:
                left_out[kind.name] = UNWEIGHTED
        return cls(tuple(members), weights, frozenset(model.own_words.entries), left_out)

    def with_added_words(self, words: Collection[str]) -> Self:
        """For a graph whose lexicon has these words of the user's beside the model's own."""
        if not words:
            return self
        members = tuple(member.with_added_words(words) for member in self.members)
        return replace(self, members=members, own_words=self.own_words.union(words))

    def under_grammar(self, dictation: "SecondPass | None" = None) -> Self:
        members = tuple(member.under_grammar() for member in self.members)
        return replace(self, members=members, dictation=dictation)

    @property
    def pretrained(self) -> list[Any]:
        return [network for member in self.members for network in member.pretrained]

    def pending(self, lattice: Lattice) -> list[Rescorer]:
        """The members from the first one whose costs the lattice lacks. Those before have run."""
        members = (self.dictation if self.dictation and lattice.dictated else self).members
        return list(dropwhile(lambda member: member.name in lattice.costs, members))

    def rescore_lattice(
        self,
        lattice: Lattice,
        samples: np.ndarray | Sound,
        protected: Collection[str] = (),
        size: int | None = None,
    ) -> Lattice:
        """The result has these weights as its own. `protected` count as own words too.

        With a `size`, only so many texts are kept, the best by the lattice's own weights, and then
        no beam applies.
        """
        if self.dictation and lattice.dictated:
            fixed = lattice.fixed_words(best(lattice, lattice.weights))
            kept = [*protected, *(word.text for word in fixed)]
            lattice = self.dictation.rescore_lattice(lattice, samples, kept, size)
            # A rescorer may have added words outside the free speech.
            return with_only(lattice, fixed, lattice.weights)
        if size:
            lattice = only_paths(lattice, list(islice(best_paths(lattice, lattice.weights), size)))
        sound, weights, members = Sound.of(samples), self.weights, self.pending(lattice)
        lattice = lattice.without_costs(member.name for member in members)
        for member in members:
            if member.adds_words and size:
                continue
            if member.beam is not None and not size:
                lattice = lattice.pruned(weights, member.beam)
            if member.judges_language and member.pretrained:
                for words in filter(None, (protected, self.own_words)):
                    lattice = without_rivals(lattice, words, weights)
            spared = member.sparing(protected).sparing(self.own_words)
            lattice = spared.rescore(lattice, sound, weights)
        sound.release()
        return replace(lattice, weights=weights.over(lattice.weights))


def _offered(model: Any, lm: Any) -> Iterator[tuple[Any, Any]]:
    """The class of each rescorer that the model has, in their order, and what loads it."""
    has_own, beam = "rescoring_lm" in model.parts, model.settings.tone_beam
    first: list[tuple[Any, Any]] = []
    if lm is not None:
        first.append((LmRescorer, lambda: LmRescorer(lm, has_other_words=True)))
    elif has_own:
        first.append((LmRescorer, lambda: _own_lm_rescorer(model)))
    if "tone" in model.parts:
        # Tones on a whole lattice are cheapest before the LM splits its states.
        first.insert(
            0 if beam is None else 1, (ToneRescorer, lambda: ToneRescorer(model.tone, beam))
        )
    yield from first
    if has_own and "neural_lm" in model.parts:
        near = model.settings.neural_beam
        yield NeuralRescorer, lambda: NeuralRescorer(model.neural_lm, beam=near)
    parts, source = model.rescorer_parts, model.path or "model"
    for kind in stored_kinds(parts.keys() - {"proposals"}, source):
        yield kind, partial(kind.from_bytes, parts[kind.name], source)


def _own_lm_rescorer(model: Model) -> Rescorer:
    return LmRescorer(pricing_lm(model)).with_added_words(model.own_words.entries)


def _proposing(model: Model, members: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Once `members` has the model's rescorers. A model may store a Whisper for proposals alone."""
    if data := model.rescorer_parts.get("proposals"):
        from wfst_asr.recognition.sentence_proposals import SentenceProposer
        from wfst_asr.rescore.attention import AttentionRescorer

        whisper = partial(AttentionRescorer.from_bytes, data, model.path or "model")
        yield SentenceProposer, lambda: SentenceProposer(model, tuple(members), whisper())
    elif members and members[-1].name == "attention":
        from wfst_asr.recognition.proposals import Proposer

        yield Proposer, partial(Proposer, model, tuple(members[:-1]), members[-1])
