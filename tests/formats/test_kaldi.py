import random

import pytest

from wfst_asr.formats.kaldi.reader import read_kaldi_archive, without_lm
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.rescore.ngram import LmRescorer

WEIGHTS = Weights(4.0, 0.3)
WORDS = ["<eps>", "买", "卖", "书"]
COMPACT = "a \n0\t1\t1\t1.5,8,2_2_5\n0\t1\t2\t2,4,\n1\t2\t3\n2\t0.5,0,7\n\n7 \n0\n\n"
PLAIN = "a\n9 4 2 1 1.5,8\n9 4 3 2 2,4\n4 3 5 0\n3 2 0 3 0.5,0\n9 8 1 1\n2\n\n7\n0 0,0\n"
SPELLED = "a\n0 5 <s>\n5 1 买 1.5,8,\n5 1 卖 2,4,\n5 1 书 Infinity,0,\n1 2 书\n2 0.5,0,\n\n7\n0\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        table = "".join(f"{word} {number}\n" for number, word in enumerate(WORDS))
        (tmp_path / "words.txt").write_text(table, encoding)
        (tmp_path / "lat").write_text(text, encoding, newline="\r\n")
        return read_kaldi_archive(tmp_path / "lat")

    return read


def totals(hypotheses):
    return {tuple(entry.tokens): entry.total(WEIGHTS) for entry in hypotheses}


def random_lattice(generator):
    """With epsilons, repeated word strings and several final states; and each string's best."""
    states = 6
    ends = [(s, t) for s in range(states) for t in (s + 1, s + 1, s + 2) if t < states]
    cost = lambda: round(generator.uniform(0, 9), 3)  # noqa: E731
    arcs = [(s, t, generator.randrange(4), cost(), cost()) for s, t in ends]
    finals = {state: (cost(), cost()) for state in (3, 5)}
    name = generator.sample(range(50), states)
    lines = [f"{name[s]} {name[t]} {w} {g},{a}," for s, t, w, g, a in arcs]
    lines += [f"{name[s]} {g},{a}," for s, (g, a) in finals.items()]
    best = {}

    def walk(state, words, graph, acoustic):
        if state in finals:
            total = WEIGHTS.total(graph + finals[state][0], acoustic + finals[state][1], len(words))
            best[words] = min(total, best.get(words, total))
        for s, t, w, g, a in arcs:
            if s == state:
                walk(t, words + (WORDS[w],) * bool(w), graph + g, acoustic + a)

    walk(0, (), 0, 0)
    return "a\n" + "\n".join(lines), best


@pytest.mark.parametrize("encoding", ["utf-8", "gbk", "utf-16"])
@pytest.mark.parametrize("text", [COMPACT, PLAIN, SPELLED])
def test_each_form_of_one_archive(read, text, encoding):
    first, second = read(text, encoding)
    found = totals(nbest(first.lattice(WEIGHTS), WEIGHTS, 9))
    assert found == pytest.approx({("卖", "书"): 4.1, ("买", "书"): 4.6})
    assert (second.id, totals(nbest(second.lattice(WEIGHTS), WEIGHTS, 9))) == ("7", {(): 0})


def rescored(lattice, lm, size=None):
    second = SecondPass((LmRescorer(lm),), WEIGHTS)
    return nbest(second.rescore_lattice(lattice, None, size=size), WEIGHTS, 20)


def test_rescoring_equals_enumerating_every_path(read):
    generator = random.Random(0)
    old, new = (
        train_lm([generator.choices(WORDS[1:], k=4) for _ in range(30)], order) for order in (2, 3)
    )
    for _ in range(25):
        text, best = random_lattice(generator)
        (entry,) = read(text)
        assert totals(nbest(entry.lattice(WEIGHTS), WEIGHTS, 999)) == pytest.approx(best, abs=5e-3)
        swapped = {w: total - old.cost(w) + new.cost(w) for w, total in best.items()}
        for size, candidates in ((None, swapped), (3, sorted(best, key=best.get)[:3])):
            found = totals(rescored(without_lm(entry.lattice(WEIGHTS), old), new, size))
            assert found == pytest.approx({words: swapped[words] for words in found}, abs=5e-3)
            assert next(iter(found)) == min(candidates, key=swapped.get)


def test_without_the_old_lm_the_graph_cost_is_replaced(read):
    lm = train_lm([["买", "书"], ["卖"]], 2)
    found = rescored(read(COMPACT)[0].lattice(WEIGHTS), lm)
    assert len(found) == 2
    assert [entry.graph_cost for entry in found] == pytest.approx(
        [lm.cost(e.tokens) for e in found]
    )


@pytest.mark.parametrize(
    "text, cause",
    [
        ("a\n0 1 1\n1 0 2\n1", "lat:1: the lattice has a cycle"),
        ("a\n0 1 1 1,2,", "lat:1: .* cut off"),
        ("a\n", "lat:1: .* no path"),
        ("a\n0 1 9\n1", "lat:2: word 9 is not in the symbol table"),
        ("a\n0 1 1 nan,0,\n1", "lat:2: expected"),
        ("a\n0 -1 1\n1", "lat:2: expected"),
        ("a\n0 1 1 0.5\n1", "lat:2: expected"),
        ("a\n0\n\na\n0", "lat:4: id a is repeated"),
        ("a hello there", "not a Kaldi text lattice"),
        ("a \0B\4\1\0\0\0", "lattice-copy"),
        ("", "holds no lattices"),
    ],
)
def test_mistakes_are_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)[0].lattice(WEIGHTS)


def test_numbered_words_need_their_table(tmp_path):
    (tmp_path / "lat").write_text(COMPACT)
    with pytest.raises(InputError, match="--words"):
        read_kaldi_archive(tmp_path / "lat")
