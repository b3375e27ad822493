import numpy as np
import pytest

from scripts.recipes.trainers.punctuation_examples import choose_vocabulary, example, labelled
from scripts.recipes.trainers.punctuation_pauses import fit_pause_weights, marks_after
from scripts.recipes.trainers.punctuation_protected import choose_protected
from wfst_asr.chinese.punctuation import PAUSES, Delivery, PauseWeights
from wfst_asr.chinese.text_network import EDGE, MARKS, TextNetwork


def test_an_example_is_the_spoken_form_with_what_it_lost():
    tokens, marks, digits = example("他说（小声）：“买12个KTV、酒吧？”")
    assert tokens == [*"他说买十二个", "KTV", *"酒吧"]
    assert [MARKS[mark] for mark in marks] == ["", "，", "", "", "", "", "、", "", "？"]
    assert np.flatnonzero(digits).tolist() == [3, 4]
    assert example("没有句号") is None


def test_marks_follow_their_words_through_recognition_errors():
    after, lost = marks_after(["你", "号", "我", "是他", "呀"], example("你好，我们是，他。"))
    assert [MARKS[mark] for mark in after] == ["", "，", "", "", "。"] and lost == [1]


def test_pause_weights_are_recovered_from_marks_drawn_with_them():
    random = np.random.default_rng(0)
    table = np.outer(np.linspace(-2, 2, len(PAUSES)), [0, 1, 1, 1, 1])
    marks, pauses = np.log(random.dirichlet([4, 1, 1, 1, 1], 4000)), random.choice(PAUSES, 4000)
    delivery = Delivery(random.uniform(-1, 1, 4000), random.random(4000))
    drawn = PauseWeights(0.7, table, 1.0, 0.5).weigh(marks, pauses, delivery) + random.gumbel(
        size=marks.shape
    )
    fitted = fit_pause_weights(marks, pauses, drawn.argmax(axis=1), delivery)
    assert fitted.text == pytest.approx(0.7, abs=0.1)
    assert (fitted.lengthening, fitted.doubt) == pytest.approx((1.0, 0.5), abs=0.2)
    assert fitted.pauses == pytest.approx(table, abs=0.5)


def test_quantities_are_not_protected():
    words = ["九寨沟", "二十分钟", "五号线", "一起", "你好"]
    chosen = choose_protected(words, "坐五号线", [False, True, False, False])
    assert set(chosen) & set(words) == {"九寨沟", "一起"}


def test_the_stored_network_has_learnt_and_agrees_with_torch(tmp_path):
    torch = pytest.importorskip("torch")
    from scripts.recipes.trainers.punctuation_network import Network, Schedule, train_text_network

    examples = [example(line) for line in ["你好，他来了。", "买12个吗？"] * 100]
    vocabulary = choose_vocabulary(examples, 50, 50)
    text = labelled(examples, vocabulary, np.random.default_rng(0))
    schedule = Schedule(steps=100, batch=8, window=16, width=16, rate=0.03)
    trained = train_text_network(text, vocabulary, tmp_path / "checkpoint", schedule)
    (tmp_path / "network").write_bytes(trained.to_bytes())
    odds = TextNetwork.load(tmp_path / "network").read(examples[0].tokens + examples[1].tokens)
    assert odds.marks.argmax(axis=1).tolist() == examples[0].marks + examples[1].marks
    assert (odds.digits > 0).tolist() == examples[0].digits + examples[1].digits
    resumed = train_text_network(text, vocabulary, tmp_path / "checkpoint", schedule)
    assert resumed.to_bytes() == trained.to_bytes()

    network, tokens = Network(vocabulary, 16).eval(), list("你好他买了吗")
    copy = Network(vocabulary, 16)
    copy.take(trained)
    assert copy.export().to_bytes() == trained.to_bytes()
    with torch.no_grad():
        expected = network(np.pad(vocabulary.ids(tokens), 1, constant_values=EDGE)[None])[0, 1:-1]
    odds = network.export().read(tokens)
    assert odds.marks == pytest.approx(expected[:, :-1].log_softmax(-1).numpy(), abs=1e-5)
    assert odds.digits == pytest.approx(expected[:, -1].numpy(), abs=1e-5)
