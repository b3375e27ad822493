"""Matching a language model's words with those of a lexicon, a text or another model."""

from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from wfst_asr.chinese.text import simplify
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lm.backoff import normalised
from wfst_asr.lm.ngram import (
    IMPOSSIBLE,
    MARKERS,
    START,
    NgramModel,
    Ngrams,
    NgramScorer,
    frequencies,
)

_SAMPLE = 500


def respelled(lm: NgramModel, words: Iterable[str]) -> NgramModel:
    """With its words in the letter case of `words`. Those that then coincide become one."""
    listed = dict.fromkeys(words)
    by_case = {word.lower(): word for word in reversed(listed)}
    symbols = [*lm.symbols[: len(MARKERS)]]
    symbols += [word if word in listed else by_case.get(word.lower(), word) for word in lm.words]
    if tuple(symbols) == lm.symbols:
        return lm
    if len(set(symbols)) < len(symbols):
        return _merged(lm, symbols)
    return NgramModel(symbols, lm.bounds, lm.keys, lm.costs, lm.backoffs)


def _merged(lm: NgramModel, symbols: list[str]) -> NgramModel:
    """N-grams that read alike pool their frequencies."""
    index = {symbol: i for i, symbol in enumerate(dict.fromkeys(symbols))}
    new_ids, frequency = np.array([index[symbol] for symbol in symbols]), frequencies(lm)
    pooled, orders = frequency.copy(), []
    for order in range(1, lm.order + 1):
        ids, span = new_ids[lm.ngrams(order).ids], lm.nodes(order)
        group = np.unique(ids, axis=0, return_inverse=True)[1].ravel()
        pooled[span] = np.bincount(group, frequency[span])[group]
        cost = np.minimum(np.log(pooled[lm.parent[span]] / pooled[span]), IMPOSSIBLE)
        orders.append(Ngrams(ids, cost, np.zeros(len(cost))))
    orders[0].cost[orders[0].ids[:, 0] == START] = IMPOSSIBLE
    return normalised(NgramModel.from_ngrams(list(index), orders))


def require_known(lm: NgramScorer, words: Iterable[str], source: str | Path | None = None) -> None:
    """Refuse an LM that knows few of a text's running `words`, in any letter case.

    They may be given with their counts.
    """
    said = Counter(words)
    missing = [word for word in said if lm.spelling(word) not in lm]
    total, lacking = said.total(), sum(said[word] for word in missing)
    if 4 * lacking <= total:
        return
    own = lm.symbols[len(MARKERS) :]
    if (cause := _likely_cause(missing, own)) or 4 * lacking > 3 * total:
        raise InputError(
            f"the LM knows only {total - lacking} of the {total} words. It lacks "
            f"{examples(missing)}; it has {examples(own)}.{cause}",
            source,
        )


def missing_words(
    words: Collection[str], lexicon: Collection[str], source: str | Path | None = None
) -> list[str]:
    """The LM's `words` that the lexicon lacks. An LM that mostly misses it is refused."""
    missing = [word for word in words if word not in lexicon]
    known = len(words) - len(missing)
    # A small lexicon with a general LM is fine, provided the LM knows the lexicon's words.
    if 2 * known <= min(len(words), len(lexicon)):
        raise InputError(
            f"only {known} of the LM's {len(words)} words are in the lexicon. The LM has "
            f"{examples(missing)}; the lexicon has {examples(lexicon)}."
            f"{_likely_cause(missing, lexicon)}",
            source,
        )
    return missing


def _likely_cause(missing: list[str], others: Iterable[str]) -> str:
    sample, known = missing[:: len(missing) // _SAMPLE + 1], set(map(simplify, others))
    differs = 2 * sum(simplify(word) in known for word in sample) > len(sample)
    return " They differ in simplified and traditional characters." if differs else ""
