from dataclasses import replace

import numpy as np
import pytest

from tests import toy
from wfst_asr.io.errors import InputError
from wfst_asr.lm.lstm import BOUNDARY, RARE, RARE_COST, Alphabet, LstmLm

torch = pytest.importorskip("torch")
language = pytest.importorskip("wfst_asr.train.dnn.language")

CONFIG = language.LstmConfig(16, 24, 20, 0.01, 0.0, 0.0, batch_characters=50)
# The last character follows from the first, further back than a short n-gram sees.
TEXT = ["猫在家里吃鱼", "狗在家里吃肉"] * 100


def test_costs_equal_those_of_torch():
    torch.manual_seed(0)
    alphabet = Alphabet("天气好")
    network = language.Network(np.arange(1, len(alphabet) + 1), CONFIG).eval()
    sentences = ["天气好", "天气真好", "", "好", "天气好"]
    found = toy.character_costs(network.to_lm(alphabet), sentences)
    for sentence, costs in zip(sentences, found, strict=True):
        ids = torch.tensor([BOUNDARY, *alphabet.ids(sentence), BOUNDARY])
        scores, _ = network.scores(network(ids[:-1, None])[:, 0], ids[1:])
        expected = RARE_COST * (ids[1:] == RARE) - scores.detach()
        assert costs == pytest.approx(expected.tolist(), abs=1e-5)


def test_it_learns_probabilities_that_sum_to_about_one(tmp_path):
    lm = LstmLm.from_bytes(language.train_lstm(TEXT, tmp_path, CONFIG).to_bytes(), "stored")
    chances = np.exp(
        [-sum(costs) for costs in toy.character_costs(lm, [*TEXT[:2], "猫在家里吃肉"])]
    )
    assert chances == pytest.approx([0.5, 0.5, 0], abs=0.1)


def test_it_expects_the_typical_sentences(tmp_path):
    lm = language.train_lstm(TEXT, tmp_path, CONFIG, typical=TEXT[:1])
    typical, other = map(sum, toy.character_costs(lm, TEXT[:2]))
    assert typical + 3 < other


def test_an_interrupted_run_ends_with_the_same_weights(tmp_path, monkeypatch):
    config = language.LstmConfig(8, 8, epochs=3, batch_characters=400)
    whole = language.train_lstm(TEXT, tmp_path / "whole", config).to_bytes()
    run_epoch, epochs = language._run_epoch, []

    def failing_once(*arguments):
        epochs.append(arguments[-1])
        if len(epochs) == 2:
            raise KeyboardInterrupt
        run_epoch(*arguments)

    monkeypatch.setattr(language, "_run_epoch", failing_once)
    with pytest.raises(KeyboardInterrupt):
        language.train_lstm(TEXT, tmp_path / "cut", config)
    assert language.train_lstm(TEXT, tmp_path / "cut", config).to_bytes() == whole
    assert epochs == [0, 1, 1, 2]


def test_shares_weigh_the_sentences(tmp_path):
    lm = language.train_lstm(TEXT, tmp_path, CONFIG, shares=[0.8, 0.2] * 100)
    openings = np.exp([-costs[0] for costs in toy.character_costs(lm, TEXT[:2])])
    assert openings == pytest.approx([0.8, 0.2], abs=0.07)


def test_training_goes_on_from_a_model_with_another_alphabet(tmp_path):
    old = language.train_lstm(TEXT, tmp_path, CONFIG)
    idle = replace(CONFIG, epochs=1, learning_rate=0.0)
    new = language.train_lstm(["鸟吃虫"] * 9 + TEXT[:8], tmp_path, idle, init=old)
    assert "鸟" in new.alphabet.characters
    assert np.allclose(
        toy.character_costs(new, TEXT[:2]), toy.character_costs(old, TEXT[:2]), atol=1e-4
    )


def test_the_sampled_denominator_is_right_on_average():
    torch.manual_seed(0)
    network = language.Network(1e6 / np.arange(1, 3001) ** 1.5, CONFIG)
    outlook, ids = torch.randn(2, CONFIG.embedding), torch.tensor([5, 2900])
    with torch.no_grad():
        network.bias.zero_()  # The rare characters then hold most of the probability.
        exact = (outlook @ network.embedding[:-1].T).logsumexp(dim=1)
        sampled = torch.stack([network.scores(outlook, ids)[1] for _ in range(50)])
    assert sampled.exp().mean(dim=0).tolist() == pytest.approx(exact.exp().tolist(), rel=0.02)


def test_no_text_is_refused(tmp_path):
    with pytest.raises(InputError, match="no text"):
        language.train_lstm([""], tmp_path)


@pytest.mark.parametrize("dtype, error", [(torch.float32, 1e-5), (torch.bfloat16, 2e-2)])
def test_log_denominators_are_those_of_a_softmax(dtype, error):
    from wfst_asr.train.dnn.products import log_denominators

    torch.manual_seed(0)
    x, weight, bias = torch.randn(600, 20), 0.2 * torch.randn(301, 20), torch.randn(301)
    expected = (x @ weight.T + bias).exp().sum(dim=1).log()
    assert (log_denominators(x.to(dtype), weight, bias) - expected).abs().max() < error
