"""Decoding the output of any CTC network with a lexicon and an LM or a grammar."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf, isclose
from pathlib import Path

import numpy as np
import pynini

from wfst_asr.acoustic.ctc import MISSPELLING, CtcScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.features.config import FeatureConfig
from wfst_asr.grammar.compile import read_grammar
from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.graph.compose import build_graph
from wfst_asr.graph.g import acceptor_words
from wfst_asr.io.errors import require
from wfst_asr.io.problems import examples
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model, ModelSettings
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.rejection import Rejector, Verdict
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.search.decoder import SearchConfig

CTC_SEARCH = SearchConfig(beam=24, lattice_beam=8, weights=Weights(lm_weight=1.0))
"""CTC networks are very sure of themselves, so a word they misspell needs a wide beam."""


class CtcRecognizer:
    """Takes a network's output in place of audio. `to_model` makes an ordinary model of it."""

    def __init__(
        self,
        tokens: Sequence[str] | Mapping[str, int],
        *,
        lm: NgramModel | str | Path | None = None,
        grammar: pynini.Fst | str | Path | None = None,
        lexicon: Lexicon | str | Path | None = None,
        blank: int = 0,
        delimiter: str | None = None,
        frame_seconds: float = 0.02,
        search: SearchConfig = CTC_SEARCH,
        reject: bool = True,
    ):
        """`tokens` name the network's outputs; `delimiter` is the one that ends words, if any.

        A lexicon gives words as tokens, without the delimiter. By default, a word is its letters.
        Speech outside a grammar gives no words, unless `reject` is false.
        """
        require((lm is None) != (grammar is None), "give either a language model or a grammar")
        step = frame_seconds * FRAMES_PER_SECOND
        require(1 <= step < inf and isclose(step, round(step)), "frames last a multiple of 10 ms")
        self.scorer = CtcScorer(_in_order(tokens), blank)
        usable = set(self.scorer.tokens) - {self.scorer.tokens[blank]}
        require(delimiter is None or delimiter in usable, f"no token is the delimiter {delimiter}")
        if delimiter is not None:
            self.scorer = replace(self.scorer, delimiter=self.scorer.tokens.index(delimiter))

        if isinstance(lexicon, str | Path):
            lexicon = Lexicon.read(lexicon, usable)
        language = read_lm(lm) if isinstance(lm, str | Path) else lm
        if language is None:
            language = _acceptor(grammar, lexicon)
        if lexicon is None:
            words = language.words if isinstance(language, NgramModel) else acceptor_words(language)
            lexicon = _spelled(words, usable)
        if delimiter is not None:
            lexicon = _delimited(lexicon, delimiter)
        units = self.scorer.units(set(lexicon.phones))
        self.graph, self._lexicon = build_graph(units, lexicon, language), lexicon
        self._grammar = Grammar.read(grammar) if isinstance(grammar, str | Path) else None
        self._lm = language if isinstance(language, NgramModel) else None
        acoustic = AcousticModel(FeatureConfig(), units, self.scorer, round(step))
        self._first_pass = FirstPass(acoustic, self.graph, search)
        self._rejector = None
        if grammar is not None and reject:  # Its free loop needs the tokens that no word has, too.
            every = replace(acoustic, units=self.scorer.units(usable))
            threshold = self.scorer.reject_threshold * (1 if delimiter is None else MISSPELLING)
            self._rejector = Rejector(self.to_model().with_parts(acoustic=every), threshold)

    def transcribe(self, output: np.ndarray) -> Transcript:
        """`output` is one utterance's log-probabilities or logits, frames by tokens."""
        duration = len(output) * self._first_pass.model.subsampling / FRAMES_PER_SECOND
        weights = self._first_pass.config.weights
        lattice, verdict = self._judged(output)
        heard = Transcript.of_lattice(lattice, weights, Calibration(), duration)
        return replace(heard, rejected=verdict.rejected, mismatch=verdict.mismatch)

    def nbest(self, output: np.ndarray, n: int = 10) -> list[Hypothesis]:
        return nbest(self.lattice(output), self._first_pass.config.weights, n)

    def lattice(self, output: np.ndarray) -> Lattice:
        return self._judged(output)[0]

    def _judged(self, output: np.ndarray) -> tuple[Lattice, Verdict]:
        scores, rejector = self.scorer.of_utterance(output), self._rejector
        lattice, verdict = self._first_pass.search(scores), Verdict(True)
        if rejector:
            verdict = rejector.judge(
                lattice, rejector.free_fit(scores), self._first_pass.config.weights
            )
        return lattice if verdict.accepted else Lattice.empty(lattice.num_frames, True), verdict

    def to_model(
        self, network: Scorer | None = None, features: FeatureConfig | None = None
    ) -> Model:
        """It stores `network`, if that is one of our own scorers, which reads `features`. Any
        other network is given to `Recognizer.load` as its `scorer`.

        A grammar's file is stored too. Of a pynini acceptor, a model can hold only the words.
        """
        features, search = features or FeatureConfig(), self._first_pass.config
        scorer = replace(self.scorer, network=network, features=features)
        acoustic = replace(self._first_pass.model, features=features, scorer=scorer)
        lm = self._lm or train_lm([list(self._lexicon.entries)], order=1)
        model = Model.create(acoustic, self._lexicon, lm).with_parts(grammar=self._grammar)
        return model.with_settings(ModelSettings(search, search.weights))


def _in_order(tokens: Sequence[str] | Mapping[str, int]) -> tuple[str, ...]:
    if not isinstance(tokens, Mapping):
        return tuple(tokens)
    require(sorted(tokens.values()) == list(range(len(tokens))), "token ids must count from 0")
    return tuple(sorted(tokens, key=tokens.__getitem__))


def _acceptor(grammar: pynini.Fst | str | Path, lexicon: Lexicon | None) -> pynini.Fst:
    if not isinstance(grammar, str | Path):
        return grammar
    split = str.split if lexicon is None else Segmenter(lexicon).split
    normalise = Normaliser(lexicon.entries if lexicon else ())
    return read_grammar(grammar, lambda text: split(normalise(text)))


def _spelled(words: Iterable[str], tokens: Collection[str]) -> Lexicon:
    """Leaves out words with a letter that is no token in either case; the graph names them."""
    entries, lacking = {}, []
    for word in words:
        letters = tuple(letter if letter in tokens else letter.swapcase() for letter in word)
        if all(letter in tokens for letter in letters):
            entries[word] = [Pronunciation(letters)]
        else:
            lacking.append(word)
    require(entries, f"the tokens cannot spell {examples(lacking)}; give a lexicon")
    return Lexicon(entries)


def _delimited(lexicon: Lexicon, delimiter: str) -> Lexicon:
    def ended(variant: Pronunciation) -> Pronunciation:
        is_ended = variant.phones[-1] == delimiter
        return variant if is_ended else variant._replace(phones=(*variant.phones, delimiter))

    return Lexicon({word: list(map(ended, own)) for word, own in lexicon.entries.items()})
