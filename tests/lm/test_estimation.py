"""Training, mixing and pruning, against their definitions worked out by brute force."""

import itertools
import random
from collections import Counter
from math import exp, log, prod

import numpy as np
import pytest

from wfst_asr.io.errors import InputError
from wfst_asr.lm.arpa import parse_arpa
from wfst_asr.lm.backoff import normalised
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.mix import estimate_weights, mix, mix_domains
from wfst_asr.lm.ngram import NgramModel, Ngrams, advance
from wfst_asr.lm.perplexity import perplexity
from wfst_asr.lm.prune import entropy_losses, prune


def text(seed, words="abcd", count=30):
    rng = random.Random(seed)
    weights = [1 / (1 + i) for i in range(len(words))]
    return [rng.choices(words, weights, k=rng.randrange(7)) for _ in range(count)]


def probability(lm, gram):
    state = 0
    for word in lm.word_ids(gram):
        cost, state = advance(lm.tables, state, word)
    return exp(-cost)


def listed(lm, order):
    return [tuple(lm.symbols[i] for i in ids) for ids in lm.ngrams(order).ids]


def assert_sums_to_one(lm):
    outcomes = [s for s in lm.symbols[1:] if s != "<unk>" or lm.costs[3] < 200]
    for length in range(lm.order):
        for words in itertools.product(lm.words, repeat=length):
            for history in (words, ("<s>", *words)):
                total = sum(probability(lm, (*history, word)) for word in outcomes)
                assert total == pytest.approx(1, abs=1e-4), history


def kneser_ney(sentences, order, vocabulary):
    """Chen and Goodman's equations, with dictionaries."""
    padded = [("<s>", *s, "</s>") for s in sentences]
    spans = [(s, i, k) for s in padded for k in range(1, order + 1) for i in range(len(s) - k + 1)]
    raw = Counter(s[i : i + k] for s, i, k in spans)
    before = Counter(gram[1:] for gram in raw)
    counts = {g: c if len(g) == order or g[0] == "<s>" else before[g] for g, c in raw.items()}
    del counts["<s>",]

    def p(gram):
        if not gram:
            return 1 / (len(vocabulary) + 2)
        n = Counter(c for g, c in counts.items() if len(g) == len(gram))
        y = n[1] / (n[1] + 2 * n[2])
        d = [0, 1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
        siblings = [c for g, c in counts.items() if g[:-1] == gram[:-1]]
        if not siblings:
            return p(gram[1:])
        count, freed = counts.get(gram, 0), sum(d[min(c, 3)] for c in siblings)
        return (count - d[min(count, 3)] + freed * p(gram[1:])) / sum(siblings)

    return p


def test_training_follows_the_published_equations():
    vocabulary = [f"w{i}" for i in range(300)]
    sentences = text(1, vocabulary, 250)
    lm, p = train_lm(sentences, 3, vocabulary), kneser_ney(sentences, 3, vocabulary)
    for words in sentences[:8] + text(2, vocabulary, 8):
        full = ("<s>", *words, "</s>")
        expected = [-log(p(full[max(0, i - 3) : i])) for i in range(2, len(full) + 1)]
        assert lm.word_costs(words) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "sentences", [[[]], [["a"]], [["a", "b"]] * 50, text(0), text(1, count=300)]
)
def test_every_history_sums_to_one(sentences, order):
    lm = train_lm(sentences, order)
    mixed = mix([lm, train_lm(text(5, "cde"), 3, "cdf")], [3, 1])
    for model in (lm, mixed, prune(mixed, size=15), prune(lm, threshold=1e-3)):
        assert_sums_to_one(model)


def test_mixing_mends_a_model_that_does_not_sum_to_one():
    unigrams = "\\1-grams:\n-99 <s>\n-0.2 </s>\n-0.2 a\n-0.2 b\n"
    bigrams = "\\2-grams:\n0 <s> </s>\n-0.1 a a\n-0.1 a b\n-1 b a\n-1 b b\n-1 b </s>\n"
    lm = parse_arpa(f"\\data\\\nngram 1=4\nngram 2=6\n{unigrams}{bigrams}\\end\\", "f")
    assert_sums_to_one(mix([lm], [1]))


def test_mixed_ngrams_have_the_weighted_sum():
    one, two = train_lm(text(0, "abc"), 3), train_lm(text(1, "dcb"), 2)
    mixed = mix([one, two], [0.7, 0.3])
    assert set(listed(mixed, 2)) == {*listed(one, 2), *listed(two, 2)}
    for gram in listed(mixed, 2) + listed(mixed, 3):
        a, b = (probability(lm, gram) * (gram[-1] in lm) for lm in (one, two))
        assert probability(mixed, gram) == pytest.approx(0.7 * a + 0.3 * b, rel=1e-4)


def test_domains_count_by_how_likely_they_are_after_the_history():
    models = [train_lm(text(0, "abc"), 3), train_lm(text(1, "dcb"), 2)]
    weights, priors = np.array([[0.9, 0.1], [0, 1]]), np.array([0.75, 0.25])
    mixed = mix_domains(models, 2 * weights, 4 * priors)

    def chance(gram):
        ends = [gram[: n + 1] for n, word in enumerate(gram) if word != "<s>"]
        own = ([probability(lm, end) * (end[-1] in lm) for lm in models] for end in ends)
        return priors @ prod((weights @ chances for chances in own), start=np.ones(2))

    assert_sums_to_one(mixed)
    for gram in listed(mixed, 2) + listed(mixed, 3):
        assert probability(mixed, gram) == pytest.approx(chance(gram) / chance(gram[:-1]), rel=1e-4)


@pytest.mark.parametrize("weights", [[[1]], [[1, -1]], [[0, 0]], [[1, np.nan]], [[1, 1], [1, 1]]])
def test_unusable_domain_weights_are_refused(weights):
    with pytest.raises(InputError, match="weight"):
        mix_domains([train_lm(text(0), 1)] * 2, weights, [1])


def test_estimated_weights_recover_the_share_of_each_source():
    models = [train_lm(text(0, words, 500), 1) for words in ("abc", "xyz")]
    held_out = text(1, "abc", 400) + text(2, "xyz", 100) + [["unheard"]]
    assert estimate_weights(models, held_out) == pytest.approx([0.8, 0.2], abs=0.03)


def test_entropy_losses_equal_the_divergence_after_removing_each_ngram():
    lm = train_lm(text(3), 3)
    losses, top = entropy_losses(lm)[lm.nodes(3)], lm.ngrams(3)
    for row, gram in enumerate(listed(lm, 3)):
        fewer = Ngrams(*(np.delete(column, row, axis=0) for column in top))
        without = normalised(NgramModel.from_ngrams(lm.symbols, [*map(lm.ngrams, (1, 2)), fewer]))
        pairs = [[probability(m, (*gram[:2], w)) for m in (lm, without)] for w in lm.symbols[1:]]
        first = probability(lm, ["</s>" if gram[0] == "<s>" else gram[0]])
        expected = first * probability(lm, gram[:2]) * sum(p * log(p / q) for p, q in pairs)
        assert losses[row] == pytest.approx(expected, abs=1e-6)


def test_pruning_to_a_size_is_exact_and_costs_perplexity_gradually():
    sentences = text(4)
    lm = train_lm(sentences, 4)
    models = [prune(lm, size=size) for size in (0, 40, 100)]
    assert [sum(m.counts[1:]) for m in models] == [0, 40, 100]
    values = [perplexity(m, sentences).per_word for m in (*models, lm)]
    assert values == sorted(values, reverse=True)
    assert prune(lm, threshold=0).counts == lm.counts


def test_perplexity_of_a_uniform_model_is_its_size():
    body = "".join(f"{-log(4, 10)} {word}\n" for word in ("</s>", "a", "b", "cc"))
    lm = parse_arpa(f"\\data\\\nngram 1=4\n\\1-grams:\n{body}\\end\\", "f")
    result = perplexity(lm, [["a", "cc", "new"], ["b"]])
    assert (result.per_word, result.per_character) == pytest.approx((4, 4 ** (5 / 6)))
    assert result.unknown_words == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda lm: train_lm([], 3),
        lambda lm: train_lm([["a"]], 0),
        lambda lm: mix([lm, lm], [1]),
        lambda lm: mix([lm, lm], [1, -1]),
        lambda lm: prune(lm),
        lambda lm: prune(lm, size=-1),
        lambda lm: perplexity(lm, [["new"]]),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call(train_lm(text(0), 2))
