from dataclasses import replace

import numpy as np
import pytest

from tests.train import beeps
from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.transforms import Projection
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.errors import InputError
from wfst_asr.train import em
from wfst_asr.train.adapt import AdaptConfig, adapt
from wfst_asr.train.dbn import train_dbn
from wfst_asr.train.discrete import DiscreteConfig, train_discrete
from wfst_asr.train.gmm import GmmConfig, monophone_units, train_monophones
from wfst_asr.train.merge import merge, smooth
from wfst_asr.train.whole_word import word_units

SMALL = GmmConfig("mono", mono_gaussians=24, mono_passes=9)


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beeps")
    return beeps.dataset(beeps.write_corpus(folder / "corpus"), folder / "work")


@pytest.fixture(scope="module", params=["discrete", "gmm", "dbn"])
def model(request, speech):
    if request.param == "discrete":
        return train_discrete(speech, DiscreteConfig(codewords=8, passes=2)).model
    if request.param == "gmm":
        return train_monophones(speech, SMALL).model
    return train_dbn(speech, TemplateChoice.read(["hmm", "[ab]=auxiliary"]), SMALL).model


def one_gaussian(mean, variance, count, origin=1.0):
    """Six like states of one dimension. Models of one `origin` have a common ancestor."""
    flat = Mixtures.flat(6, np.array([mean]), np.array([variance]))
    bank = replace(flat, counts=np.full(6, float(count)), global_variance=np.array([origin]))
    return AcousticModel(FeatureConfig(), monophone_units(("a",)), GmmScorer(bank))


def moments(model):
    bank = model.scorer.mixtures
    return pytest.approx((bank.means[0, 0], bank.variances[0, 0], bank.counts[0]))


@pytest.mark.parametrize("sizes", [(12, 12), (23, 1), (2, 7, 15)])
def test_one_step_on_each_shard_merged_is_one_step_on_all(speech, model, sizes):
    speech = speech.with_config(model.features)
    pooled, _ = em.step(speech, model, "baum-welch")
    ids = np.random.default_rng(len(sizes)).permutation([i.utterance.id for i in speech.items])
    sites = []
    for own in np.split(ids, np.cumsum(sizes)[:-1]):
        shard = speech.where(lambda item, own=own: item.utterance.id in own)
        stored = adapt(shard, model, AdaptConfig(prior_frames=0, passes=1)).to_bytes()
        sites.append(AcousticModel.from_bytes(stored, "site"))
    nested = merge([sites[-1], merge(sites[:-1])]) if len(sites) > 2 else merge(sites[::-1])
    for merged in merge(sites), nested:
        arrays = merged.scorer.to_stored()[1]
        for name, expected in pooled.scorer.to_stored()[1].items():
            np.testing.assert_allclose(arrays[name], expected, 1e-8, 1e-8, err_msg=name)
        np.testing.assert_allclose(merged.units.transitions.cost, pooled.units.transitions.cost)
        np.testing.assert_allclose(merged.units.transitions.final, pooled.units.transitions.final)
    equal = merge(sites, equal_weights=True)
    assert not np.allclose(equal.units.transitions.cost, pooled.units.transitions.cost)


def test_adapting_fits_new_speech_better_the_lighter_the_prior(speech, model, tmp_path):
    new = beeps.dataset(beeps.write_corpus(tmp_path / "new", 4, seed=1), tmp_path / "work")
    models = [model, *(adapt(new, model, AdaptConfig(frames, 1)) for frames in (100, 5))]
    fits = [em.expect(new.with_config(m.features), m, "viterbi").log_likelihood for m in models]
    assert fits[0] < fits[1] < fits[2]


def test_variances_take_in_the_gap_between_the_means():
    pair = one_gaussian(0, 1, 300), one_gaussian(4, 1, 100)
    assert moments(merge(pair)) == (1, 1 + 0.75 * 0.25 * 16, 400)
    assert moments(merge(pair, equal_weights=True)) == (2, 1 + 0.25 * 16, 400)
    assert moments(smooth(pair[1], prior=pair[0], frames=25)) == (3.2, 1 + 0.8 * 0.2 * 16, 400)


def test_mixtures_of_separate_origin_add_as_densities():
    pair = one_gaussian(0, 1, 300), one_gaussian(4, 2, 100, origin=2.0)
    points = np.linspace(-2, 6, 9, dtype=np.float32)[:, None]
    first, second, merged = (np.exp(m.scorer.score(points)) for m in (*pair, merge(pair)))
    np.testing.assert_allclose(merged, 0.75 * first + 0.25 * second, rtol=1e-5)


def test_refusals_name_the_difference(speech):
    base = one_gaussian(0, 1, 10)
    tree = replace(base.units.tying, roots=base.units.tying.roots[::-1].copy())
    projection = Projection(np.arange(1), np.arange(1), np.ones((1, 2)))
    coarse, fine = (train_discrete(speech, DiscreteConfig(n, passes=1)).model for n in (4, 8))
    cases = {
        "kind is mfcc and lpcc": replace(base, features=FeatureConfig("lpcc")),
        "phones differ.*zh": replace(base, units=monophone_units(("a", "zh"))),
        "topologies differ.*of a": replace(base, units=word_units(["a"], 5)),
        "trees differ": replace(base, units=replace(base.units, tying=tree)),
        "transforms": replace(base, scorer=replace(base.scorer, projection=projection)),
        "gmm and discrete": coarse,
    }
    for cause, other in cases.items():
        with pytest.raises(InputError, match=f"north and south do not fit.*{cause}"):
            merge([base, other], names=["north", "south"])
    with pytest.raises(InputError, match="codebooks differ"):
        merge([coarse, fine])
