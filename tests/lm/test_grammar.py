import itertools
import random
from math import inf, log
from pathlib import Path

import pynini
import pytest

from wfst_asr.grammar.compile import read_grammar
from wfst_asr.io.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "lm"
LENGTH = 5


@pytest.fixture
def compiled(tmp_path):
    def compile_text(text, split=str.split, encoding="utf-8", **options):
        (tmp_path / "g.txt").write_bytes(text.encode(encoding))
        return read_grammar(tmp_path / "g.txt", split, **options)

    return compile_text


def cost(fst, words):
    table = fst.input_symbols()
    if not all(table.member(word) for word in words):
        return inf
    paths = pynini.accep(" ".join(words), token_type=table) @ fst
    return float(pynini.shortestdistance(paths, reverse=True)[0]) if paths.num_states() else inf


def language(fst, alphabet="ab", length=LENGTH):
    strings = ("".join(s) for n in range(length + 1) for s in itertools.product(alphabet, repeat=n))
    return {s: c for s in strings if (c := cost(fst, s)) < inf}


def derive(rules):
    """The best cost of every short string of each rule, by iterating to a fixed point."""
    best = {"a": {"a": 0}, "b": {"b": 0}, **{name: {} for name in rules}}
    previous = None
    while best != previous:
        previous = {name: dict(strings) for name, strings in best.items()}
        for name, options in rules.items():
            for weight, symbols in options:
                for parts in itertools.product(*(previous[s].items() for s in symbols)):
                    string = "".join(part for part, _ in parts)
                    total = log(sum(w for w, _ in options) / weight) + sum(c for _, c in parts)
                    if len(string) <= LENGTH and total < best[name].get(string, inf) - 1e-9:
                        best[name][string] = total
    return best


def random_rules(rng, shape):
    def option():
        words, rule = rng.choices("ab", k=rng.randrange(3)), rng.choice("XYZ")
        place = {"left": 0, "right": len(words)}.get(shape, rng.randint(0, len(words)))
        return [*words[:place], rule, *words[place:]]

    options = {name: [option(), option(), rng.choices("ab", k=rng.randrange(3))] for name in "XYZ"}
    return {name: [(rng.randint(1, 9), o) for o in options[name]] for name in options}


def to_jsgf(rules):
    def spell(symbols):
        return " ".join(s if s.islower() else f"<{s}>" for s in symbols) or "<NULL>"

    bodies = {n: " | ".join(f"/{w}/ {spell(s)}" for w, s in o) for n, o in rules.items()}
    return "public " + "\n".join(f"<{name}> = {body};" for name, body in bodies.items())


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize(("shape", "depth"), [("left", 0), ("right", 0), ("any", LENGTH)])
def test_random_grammars_agree_with_brute_force(compiled, shape, depth, seed):
    rules = random_rules(random.Random(seed), shape)
    fst = compiled(to_jsgf(rules), depth=depth)
    assert language(fst) == pytest.approx(derive(rules)["X"], abs=1e-4)


def test_one_rule_may_recurse_at_both_ends(compiled):
    rules = {"X": [(1, "XbX"), (2, "aaX"), (3, "Xab"), (4, "a")]}
    fst = compiled(to_jsgf(rules), depth=0)
    assert language(fst) == pytest.approx(derive(rules)["X"], abs=1e-4)


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_self_embedding_stops_at_the_depth(compiled, depth, caplog):
    fst = compiled("public <s> = a [<s>] b;", depth=depth)
    assert set(language(fst, length=10)) == {"a" * n + "b" * n for n in range(1, depth + 2)}
    assert f"<s> is followed to depth {depth}" in caplog.text


@pytest.mark.parametrize(
    ("body", "odds"),
    [
        ("a [b]", {"a": 2, "ab": 2}),
        ("a+", {"a": 2, "aa": 4, "aaa": 8}),
        ("a* b", {"b": 2, "ab": 4, "aab": 8}),
        ("(a b)+ | b", {"ab": 4, "b": 2}),
        ("/3/ a | /1.0f/ b | /0/ a a", {"a": 4 / 3, "b": 4}),
        ("a <VOID> | b <NULL>", {"b": 2}),
        ('"a b" {tag; \\} |} /* | b */ // | a\n', {"ab": 1}),
        ("<g.t> <x.g.t>; <t> = a", {"aa": 1}),
        ("a; public <t> = b", {"a": 2, "b": 2}),
    ],
)
def test_operators(compiled, body, odds):
    fst = compiled(f"#JSGF V1.0;\ngrammar x.g;\npublic <s> = {body};")
    assert language(fst, length=3) == pytest.approx({s: log(n) for s, n in odds.items()}, abs=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "gbk", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "＃JSGF V1.0；\r\npublic《命令》＝【请】\u3000（开灯｜关灯）；\r\n",
        "# 命令\r\n开灯\r\n\r\n关灯\u3000\r\n请开灯\r\n请关灯\r\n开灯",
    ],
)
def test_chinese_as_it_is_typed_and_saved(compiled, text, encoding):
    fst = compiled(text, list, encoding)
    expected = dict.fromkeys(["开灯", "关灯", "请开灯", "请关灯"], log(4))
    assert language(fst, "请开关灯", 3) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "said", "not_said"),
    [
        ('["开灯", "关灯", "[unk]"]', "开灯 关灯", "开灯关灯"),
        ("开灯|关灯", "开灯 关灯", "开灯关灯"),
        ("（请）开灯", "开灯 请开灯", "请"),
        ("开灯/关灯", "开灯 关灯", "开关灯 开灯关灯"),
        ("请开/关灯", "请开灯 请关灯", "请灯"),
        ("请 开/关 灯", "请开灯 请关灯", "请开 关灯"),
    ],
)
def test_the_sentences_of_a_listed_line(compiled, text, said, not_said):
    fst = compiled(text, lambda text: [c for c in text if c.isalpha()])
    assert all(cost(fst, list(sentence)) < inf for sentence in said.split())
    assert all(cost(fst, list(sentence)) == inf for sentence in not_said.split())


def test_a_dense_word_pair_grammar_stays_small(compiled):
    following = " | ".join(f"<r{i}>" for i in range(60))
    fst = compiled("public " + "".join(f"<r{i}> = w{i} [{following}];" for i in range(60)))
    assert fst.num_states() < 200
    assert cost(fst, ["w0", "w59", "w7", "w7"]) < inf


def doubling(leaf, times):
    rules = "".join(f"<r{i}> = <r{i + 1}> <r{i + 1}>;\n" for i in range(times))
    return f"public {rules}<r{times}> = {leaf};"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("public <s> = a;\n\n<t> = <u>;", ":3: rule <u> is not defined"),
        ("public <s> = a;\n<s> = b;", ":2: rule <s> is already defined"),
        ("public <s> = a\n<t> = b;", ":2: expected ';' to end rule <s>"),
        ("public <s> = a\n\n", ":1: expected ';' .* the end of the file"),
        ("public <s> = (a\n| b;", r":2: expected '\)' to close the '\(' of line 1"),
        ("public <s> = a | | b;", ":1: expected a word"),
        ("public <s> = /2/ a | b;", "every alternative"),
        ("public <s> = /-2/ a | /1/ b;", "a weight is a number"),
        ("public <s> = /0/ a;", "above zero"),
        ("public <s> = a;\n/* b", ":2: unexpected '/'"),
        ("#JSGF V1.0;\nimport <other.*>; public <s> = a;", ":2: .* no other.jsgf"),
        ("<s> = a;", "no public rule"),
        ("public <s> = a <s>;", "accepts no sentence"),
        ("\n# nothing\n", "accepts no sentence"),
        pytest.param("public <s> = " + "(" * 5000, "nested more than", id="brackets"),
        pytest.param(doubling("a", 60), "past the limit", id="doubling"),
        pytest.param(doubling("[a]", 12), "past the limit", id="optionals"),
    ],
)
def test_mistakes_are_named_with_their_line(compiled, text, message):
    with pytest.raises(InputError, match=message):
        compiled(text)


def test_words_that_cannot_be_pronounced_are_named_with_their_line(compiled):
    def split(text):
        if text == "ü":
            raise InputError("no way to say ü")
        return [] if text == "☃" else [text]

    for word in "ü☃":
        with pytest.raises(InputError, match=f"g.txt:2: .*{word}"):
            compiled(f"a\n{word}\n", split)


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("commands.jsgf", "请把客厅的灯打开", "请把打开"),
        ("digits.jsgf", "幺三九零", ""),
        ("word-pairs.jsgf", "我想要买书和水果和书", "我买书"),
        ("arithmetic.jsgf", "左括号" + "一加" * 20 + "二右括号乘以三", "左括号一加二"),
        ("phrases.txt", "谢谢", "谢"),
    ],
)
def test_the_example_grammars(name, inside, outside):
    fst = read_grammar(EXAMPLES / name, list)
    assert cost(fst, inside) < inf
    assert cost(fst, outside) == inf
