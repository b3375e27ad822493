"""EM for DBN units, on frames sampled from known networks."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

from wfst_asr.acoustic.dbn.assemble import assemble
from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.dbn.read import parse_template, read_template
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.alignment.forced import Aligner
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, Item, Shard
from wfst_asr.train.dbn import dbn_features, train_dbn
from wfst_asr.train.gmm import GmmConfig, flat_start, monophone_units, train_gmm
from wfst_asr.train.tree import TreeConfig

CONFIG = FeatureConfig(num_ceps=3, deltas=0, normalise="none", pitch=False)
LEXICON = Lexicon.from_text("A a\nB b\n", "lexicon")
PHONES = ("SIL", "a", "b")
# `mood` is carried from frame to frame, `hint` is summed out, and `mark` is a discrete observation.
NETWORK = """
[prologue.begin]
values = 2
[prologue.state]
values = 4
function = "0"
[prologue.mood]
values = 2
function = "0"

[chunk.state]
values = 4
parents = ["state[-1]"]
table = [[0, 1, 0, 0], [0, 0.75, 0.25, 0], [0, 0, 0.75, 0.25], [0, 0, 0, 1]]
[chunk.hint]
values = 2
per = "model"
[chunk.mood]
values = 2
parents = ["mood[-1]", "hint"]
function = "(mood[-1] + hint) % 2"

[chunk.sound]
observe = "spectrum[0:1]"
parents = ["state"]
tree_state = "state - 1"
[chunk.colour]
observe = "spectrum[1:2]"
parents = ["mood"]
per = "model"
[chunk.mark]
observe = "spectrum[2:3]"
values = 2
parents = ["mood"]
per = "model"

[epilogue.end]
values = 2
parents = ["state[-1]"]
table = [[1, 0], [1, 0], [1, 0], [0.75, 0.25]]
"""
SOUND = np.array([[-12, -9, -6], [-2, 1, 4], [8, 11, 14]], float)
STAY = np.array([[0.6, 0.6, 0.6], [0.5, 0.8, 0.7], [0.8, 0.6, 0.5]])
HINT, COLOUR, MARK = 0.2, np.array([-1.5, 1.5]), np.array([0.1, 0.7])


class Sampled(Shard):
    """A shard whose frames come from the network. After "a", "b" starts `shift` higher."""

    shift = 0.0

    def __iter__(self):
        return iter(self.samples)

    @cached_property
    def samples(self):
        return list(self.sample())

    def sample(self):
        for item in self.items:
            rng, rows = np.random.default_rng(int(item.utterance.id)), []
            phones = [0, *(PHONES.index(word.lower()) for word in item.words), 0]
            for before, phone in zip([0, *phones], phones, strict=False):
                mood = 0
                for state, length in enumerate(rng.geometric(1 - STAY[phone])):
                    mean = SOUND[phone, state] + self.shift * ((before, phone, state) == (1, 2, 0))
                    for _ in range(length):
                        mood ^= rng.random() < HINT
                        rows.append([*rng.normal([mean, COLOUR[mood]]), rng.random() < MARK[mood]])
            yield item, np.array(rows, np.float32)


class Coarticulated(Sampled):
    shift = -2.0


def corpus(work, count, kind=Sampled):
    rng = np.random.default_rng(0)
    items = tuple(
        Item(Utterance(str(i), Path(), "", "speaker"), tuple(rng.choice(["A", "B"], 3 + i % 4)))
        for i in range(count)
    )
    shard = kind(items, Path("shard"), CONFIG)
    return Dataset((shard,), LEXICON, PHONES[1:], work, LocalExecutor(1), {})


def choice(text):
    return TemplateChoice((("*", parse_template(text)),))


OBSERVED_PARENT = NETWORK.replace('parents = ["mood"]\nper = "model"\n\n', "\n").replace(
    "[chunk.hint]", '[chunk.hint]\nparents = ["mark"]'
)


@pytest.mark.parametrize("text", [NETWORK, OBSERVED_PARENT], ids=["hidden", "observed parent"])
def test_the_likelihood_never_falls(tmp_path, text):
    data, moments = corpus(tmp_path, 20), (np.zeros(3), np.array([70, 3, 1.0]))
    model = assemble(CONFIG, PHONES, [parse_template(text)] * 3, moments)
    history = []
    for _ in range(12):
        model, totals = em.step(data, model, "baum-welch")
        history.append(totals.log_likelihood / totals.frames)
    assert not totals.failed
    assert np.diff(history).min() > -1e-6
    assert history[-1] > history[0] + 1


def test_a_known_network_is_recovered_from_a_flat_start(tmp_path):
    config = GmmConfig(last_stage="mono", mono_gaussians=1, mono_passes=20, baum_welch=True)
    scorer = train_dbn(corpus(tmp_path, 120), choice(NETWORK), config).model.scorer
    banks = {name[2:]: part.bank for name, part in (scorer.streams | scorer.hidden).items()}

    np.testing.assert_allclose(banks["chunk.sound"].means.reshape(3, 3), SOUND, atol=0.2)
    np.testing.assert_allclose(banks["chunk.sound"].variances, 1, atol=0.25)
    np.testing.assert_allclose(banks["chunk.colour"].means[:, 0], COLOUR, atol=0.1)
    np.testing.assert_allclose(banks["chunk.mark"].probabilities[:, 1], MARK, atol=0.03)
    assert banks["chunk.hint"].probabilities[0, 1] == pytest.approx(HINT, abs=0.02)
    moves = banks["chunk.state"].probabilities.reshape(3, 4, 4)
    ends = banks["epilogue.end"].probabilities.reshape(3, 4, 2)
    stay = np.stack([moves[:, 1, 1], moves[:, 2, 2], ends[:, 3, 0]], axis=1)
    np.testing.assert_allclose(stay, STAY, atol=0.05)


@pytest.mark.parametrize("from_gmm", [False, True])
def test_context_dependent_units_of_two_templates(tmp_path, from_gmm):
    data = corpus(tmp_path, 70, Coarticulated)
    sizes = {"mono_gaussians": 1, "mono_passes": 10, "gaussians": 1, "passes": 3}
    config = GmmConfig("tri", tree=TreeConfig(10, 20, 20.0), **sizes)
    plain = parse_template(read_template("hmm").text.replace("features", "spectrum[0:1]"))
    templates = TemplateChoice((("*", plain), ("[ab]", parse_template(NETWORK))))
    start = train_gmm(data, config)["tri"].model if from_gmm else None
    model = train_dbn(data, templates, config, start).model

    assert [len(topology.final) for topology in model.units.topologies] == [4, 7, 7]
    first = model.units.tying.emissions(np.array([0, 1]), np.array([2, 2]), np.array([0, 0]))[:, 0]
    sound = model.scorer.streams["1.chunk.sound"]
    np.testing.assert_allclose(sound.bank.means[sound.density[first], 0], [8, 6], atol=0.3)
    aligner = Aligner(model, LEXICON)
    for item, features in list(data.shards[0])[:8]:
        swapped = [{"A": "B", "B": "A"}[word] for word in item.words]
        scores = [aligner.align(features, words).log_likelihood for words in (item.words, swapped)]
        assert scores[0] > scores[1]


def test_choosing_templates_for_units():
    phones = ("SIL", "m", "a1", "a3")
    chosen = TemplateChoice.read(["*[1-5]=multistream", "spectrum"]).for_phones(phones)
    assert [template.name for template in chosen] == ["spectrum"] * 2 + ["multistream"] * 2
    with pytest.raises(InputError, match="2 phones have no template"):
        TemplateChoice.read(["a?=hmm"]).for_phones(phones)
    with pytest.raises(InputError, match="no phone matches e"):
        TemplateChoice.read(["hmm", "e?=hmm"]).for_phones(phones)


def test_the_features_follow_the_templates():
    plain = FeatureConfig(pitch=False)
    assert dbn_features(TemplateChoice.read(["hmm"]), plain, ["a"]) == plain
    assert dbn_features(TemplateChoice.read(["voicing"]), plain, ["a"]).voicing
    with pytest.raises(InputError, match=r"chunk.sound observes spectrum\[0:40\]"):
        dbn_features(choice(NETWORK.replace("[0:1]", "[0:40]")), plain, ["a"])


def test_only_a_gmm_with_the_lexicons_phones_is_a_start(tmp_path):
    data, templates = corpus(tmp_path, 2), choice(NETWORK)
    gmm = flat_start(data, monophone_units(data.phones))
    assert dbn_features(templates, FeatureConfig(), ["a"], gmm) == CONFIG
    with pytest.raises(InputError, match="lacks the phones c"):
        dbn_features(templates, CONFIG, ["a", "c"], gmm)
    dbn = assemble(CONFIG, PHONES, templates.for_phones(PHONES), (np.zeros(3), np.ones(3)))
    with pytest.raises(InputError, match="only from a GMM"):
        dbn_features(templates, CONFIG, ["a"], dbn)
