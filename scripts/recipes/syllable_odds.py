"""Fit the weights in `search/phrases/syllables.py`, and print them.

Dev sentences are cut into phrases as long as commands. Each is judged as it was said, and with one
syllable replaced, left out or added. The commands of `commands-dev` are not among them.
"""

import argparse
import random
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from wfst_asr import InputError, Sound
from wfst_asr.chinese.phones import split_tone, syllables
from wfst_asr.corpus.read import read_corpus
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.lexicon import Pronunciation
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.search.alignment.realign import Readings, as_heard, realign
from wfst_asr.search.phrases.syllables import Syllables

CORPORA = {"commonvoice-zh/dev.tsv": 1.0, "everyday-dev/video": 0.5, "everyday-dev/car": 0.5}
WRONG = {"replaced": 1.0, "left out": 0.15, "added": 0.1}  # the weights of each phrase's trials
TRIES, SYLLABLES = 3, 6
Phones = tuple[str, ...]


def aligned(model: Model, scores: np.ndarray, readings: Sequence[Readings]) -> list[Word]:
    acoustic, texts = model.acoustic, [str(place) for place in range(len(readings))]
    path = realign(acoustic, scores, readings) if readings else None
    return path.words(acoustic.units, texts, acoustic.subsampling) if path else []


def syllables_in(word: Word) -> list[Phones]:
    phones = as_heard(word)[0].phones
    return [phones[own.start : own.stop] for own in syllables(phones)]


def phrases(model: Model, corpus: Path) -> Iterator[tuple[np.ndarray, list[list[Phones]]]]:
    """The scores of each, and its words' syllables."""
    vocabulary, step = Vocabulary.of(model), model.acoustic.subsampling
    for clip in read_corpus(corpus):
        scores = model.acoustic.scores(Sound(clip.samples()))
        try:
            readings = list(map(vocabulary.readings, vocabulary.split(clip.text or "")))
        except InputError:
            continue
        start, said = 0, list[list[Phones]]()
        for word in aligned(model, scores, readings):
            if sum(map(len, said)) >= SYLLABLES:
                yield scores[start : word.start // step], said
                start, said = word.start // step, []
            said.append(syllables_in(word))
        if sum(map(len, said)) > 1:
            yield scores[start:], said


def changed(words: list[list[Phones]], how: str, pool: Sequence[Phones]) -> list[list[Phones]]:
    def toneless(syllable: Phones) -> list[str]:
        return [split_tone(phone)[0] for phone in syllable]

    word, at = random.choice([(i, k) for i, own in enumerate(words) for k in range(len(own))])
    old, words = words[word][at], [list(own) for own in words]
    new = next(own for own in random.sample(pool, 50) if toneless(own) != toneless(old))
    words[word][at : at + 1] = {"replaced": [new], "left out": [], "added": [new, old]}[how]
    return words


def fitted(evidence: Sequence[np.ndarray], is_wrong: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A phrase's odds are the mean of its syllables'."""
    rows, sizes = np.concatenate(evidence), np.array(list(map(len, evidence)))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = np.exp((rows @ weights).clip(-40, 40))
        sums = np.add.reduceat(odds, np.cumsum(sizes) - sizes)
        logits = np.log(sums / sizes)
        slope = np.repeat(shares * (expit(logits) - is_wrong) / sums, sizes)
        return shares @ (np.logaddexp(0, logits) - is_wrong * logits), rows.T @ (odds * slope)

    return minimize(loss, np.zeros(rows.shape[1]), jac=True, method="L-BFGS-B").x


def main(data: Path) -> None:
    model, trials = Model.load(None), []
    rejector = Rejector(model)
    random.seed(0)
    for corpus, share in CORPORA.items():
        found = list(phrases(model, data / corpus))
        pool = [syllable for _, words in found for word in words for syllable in word]
        for scores, said in found:
            free = rejector.free_fit(scores).costs
            ways = [(changed(said, how, pool), WRONG[how] / TRIES) for how in [*WRONG] * TRIES]
            for words, weight in [(said, 2 * sum(WRONG.values())), *ways]:
                readings = [(Pronunciation(sum(word, ())),) for word in words if word]
                heard = aligned(model, scores, readings)
                own = Syllables.of(
                    model.acoustic, model.lexicon, scores, free, rejector.lm_weight, heard
                )
                trials += [(own.evidence, words is not said, share * weight)] * bool(len(own.word))
    evidence, is_wrong, shares = zip(*trials, strict=True)
    print(fitted(evidence, np.array(is_wrong), np.array(shares) / sum(shares)).round(2).tolist())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="with commonvoice-zh/ and everyday-dev/")
    main(parser.parse_args().data)
