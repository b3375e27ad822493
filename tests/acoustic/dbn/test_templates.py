import codecs
from pathlib import Path

import numpy as np
import pytest

from wfst_asr.acoustic.dbn.compile import MAX_STATES, compile_template
from wfst_asr.acoustic.dbn.draw import describe, to_dot
from wfst_asr.acoustic.dbn.formula import tabulate
from wfst_asr.acoustic.dbn.read import parse_template, read_template, shipped_templates
from wfst_asr.acoustic.topology import left_to_right
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.errors import InputError

GRAPHS = Path(__file__).parents[3] / "graphs"
HMM = read_template("hmm").text
STATE = 'parents = ["state[-1]"]\ntable = [\n'
FRAME = 'parents = ["state"]\ntree_state = "state - 1"'


def topology_of(template, summed=False):
    network = compile_template(template)
    return network.topologies(network.initial_parameters()[None], summed)[0]


def test_the_shipped_templates_are_those_in_graphs():
    assert shipped_templates() == sorted(path.stem for path in GRAPHS.glob("*.toml"))
    for name in shipped_templates():
        assert read_template(name).text == read_template(GRAPHS / f"{name}.toml").text


@pytest.mark.parametrize("name", shipped_templates())
def test_shipped_templates_are_stochastic(name):
    topology = topology_of(read_template(name), summed=True)
    leaving = np.exp(-np.array(topology.final))
    for arc in topology.arcs:
        leaving[arc.source] += np.exp(-arc.cost)
    np.testing.assert_allclose(leaving, 1)


def test_the_hmm_template_compiles_to_the_plain_hmm():
    compiled, plain = topology_of(read_template("hmm")), left_to_right()
    np.testing.assert_allclose(compiled.arcs, plain.arcs, atol=1e-12)
    np.testing.assert_allclose(compiled.final, plain.final)


def test_only_reachable_values_become_states():
    network = compile_template(read_template("multistream"))
    assert sorted(network.states[1:]) == [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3)]


def test_a_long_chain_outside_the_interface_is_eliminated_not_enumerated():
    links = "[chunk.h0]\nvalues = 2\ntable = [0.6, 0.4]\n" + "".join(
        f"[chunk.h{i}]\nvalues = 2\nparents = ['h{i - 1}']\ntable = [[0.5, 0.5], [0.9, 0.1]]\n"
        for i in range(1, 60)
    )
    template = parse_template(HMM + links)
    assert topology_of(template, summed=True).arcs[0].cost == pytest.approx(0, abs=1e-9)
    assert topology_of(template).arcs[0].cost == pytest.approx(-np.log(0.4 * 0.9**30 * 0.5**29))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[prologue.begin]\nvalues = 2", "", "prologue.begin is missing"),
        ("[epilogue.end]", "[epilogue.stop]", "epilogue.end is missing"),
        ("begin]\nvalues = 2", "begin]\nvalues = 3", "prologue.begin must be binary"),
        ("end]\nvalues = 2", "end]\nvalues = 3", "epilogue.end must be binary"),
        ("begin]\n", "begin]\nparents = ['state']\n", "prologue.begin may have no parents"),
        ("# The", "[epilogue.x]\nvalues = 2\nparents = ['end']\n#", "epilogue.x .* no children"),
        (FRAME, "parents = ['end[-1]']", "chunk.frame .* epilogue.end may have no children"),
        (FRAME, "parents = ['state[-2]']", "chunk.frame .* this frame or the last"),
        (FRAME, "parents = ['state[1]']", "chunk.frame .* this frame or the last"),
        (FRAME, "parents = ['stat']", "chunk.frame .* the chunk has no stat"),
        (FRAME, "parents = ['frame[-1]']", "chunk.frame .* continuous observation"),
        ("# The", "[prologue.x]\nobserve = 'pitch'\n#", "prologue.x is observed"),
        ("# The", "[epilogue.x]\nobserve = 'pitch'\n#", "epilogue.x is observed"),
        ('["begin"]', '["state[-1]"]', "prologue.state .* before the prologue"),
        ("# The", "[chunk.x]\nvalues = 2\nparents = ['x[-1]']\n#", "chunk.x .* needs prologue.x"),
        (
            "# The",
            "[chunk.x]\nvalues = 2\nparents = ['y']\n[chunk.y]\nvalues = 2\nparents = ['x']\n#",
            "chunk.x is on a cycle: chunk.x -> chunk.y -> chunk.x",
        ),
        (STATE, STATE + "[1, 0, 0, 0],", r"chunk.state has a table of shape \(5, 4\)"),
        (STATE, STATE + "[1],", "chunk.state .* rows of equal length"),
        ("[0.75, 0.25]]", "[-1, 2]]", "epilogue.end has a negative"),
        ("[0.75, 0.25]]", "[1, 0]]", "epilogue.end can never be 1"),
        ('function = "0"', 'function = "4"', "prologue.state has no possible value when begin = 1"),
        ('function = "0"', 'function = "frame"', "prologue.state .* uses frame"),
        ('function = "0"', "function = 'len(begin)'", "prologue.state has a formula with"),
        ('function = "0"', "function = '1 +'", "prologue.state .* cannot be read"),
        ('function = "0"', "function = 0", "prologue.state must have a formula"),
        ('function = "0"', "same_as = 'chunk.state'", "prologue.state needs a table of shape"),
        ('function = "0"', "same_as = 'nothing'", "prologue.state is the same as nothing"),
        ("state - 1", "state", "chunk.frame has a tree_state .* when state = 3"),
        ("tree_state", "tree_stat", "chunk.frame has tree_stat, but"),
        (FRAME, "per = 'context'", "chunk.frame .* with a tree_state"),
        ('observe = "features"', "observe = 'a b'", "chunk.frame observes 'a b'"),
        ("[chunk.frame]", "[chunks.frame]", "has chunks, but"),
        ("[chunk.frame]", "[chunk.frame", "not valid TOML"),
        ('"features"', "“features”", "not valid TOML.*left double quotation mark"),
        ("state - 1", "state – 1", "chunk.frame .*en dash"),
        ("# The", "version = 2\n#", "has version 2"),
    ],
)
def test_mistakes_name_the_variable(old, new, message):
    assert old in HMM
    with pytest.raises(InputError, match=message):
        compile_template(parse_template(HMM.replace(old, new, 1)))


def test_mistakes_give_the_line():
    with pytest.raises(InputError) as caught:
        parse_template(HMM.replace(FRAME, "parents = ['x']"), "mine.toml")
    assert caught.value.path == "mine.toml"
    assert HMM.splitlines()[caught.value.line - 1] == "[chunk.frame]"


@pytest.mark.parametrize(
    ("stream", "expected"),
    [("features", range(42)), ("pitch", [39, 40]), ("spectrum[13:15]", [13, 14])],
)
def test_streams_and_slices(stream, expected):
    template = parse_template(HMM.replace('"features"', f'"{stream}"'))
    columns = template.columns(template.observed[0], FeatureConfig(voicing=True).streams)
    assert columns.tolist() == list(expected)


@pytest.mark.parametrize("stream", ["pich", "pitch[0:3]", "spectrum[4:4]"])
def test_streams_that_the_features_lack(stream):
    template = parse_template(HMM.replace('"features"', f'"{stream}"'))
    with pytest.raises(InputError, match="chunk.frame observes"):
        template.columns(template.observed[0], FeatureConfig().streams)


@pytest.mark.parametrize(("count", "size"), [(3, "2,048"), (20, f"{4 * 8**20:,}")])
def test_too_many_states_are_refused_with_the_count(count, size):
    counters = "".join(
        f"[prologue.c{i}]\nvalues = 8\nfunction = '0'\n"
        f"[chunk.c{i}]\nvalues = 8\nparents = ['c{i}[-1]']\n"
        for i in range(count)
    )
    with pytest.raises(InputError, match=f"interface of {size} values.* {MAX_STATES} states"):
        compile_template(parse_template(HMM + counters))


@pytest.mark.parametrize(
    "formula",
    ["a + 2 * b - 1", "a // 2 + b % 2", "0 < a <= b", "a if not b else -a", "max(a, b, 1)"]
    + ["a == 1 or (b != 0 and a > b)", "abs(a - b) / 2", "(a > 0) + (b > 0)"],
)
def test_formulas_mean_what_they_do_in_python(formula):
    expected = [[eval(formula, {"a": a, "b": b}) for b in range(3)] for a in range(4)]
    np.testing.assert_array_equal(tabulate(formula, {"a": 4, "b": 3}), expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    path = tmp_path / "状态.toml"
    text = "# 三个状态的隐马尔可夫模型\n" + HMM.replace(" = ", "\u3000= ")
    path.write_bytes(codecs.encode(text.replace("\n", "\r\n"), encoding))
    assert topology_of(read_template(path)) == topology_of(read_template("hmm"))


def test_an_unknown_name_lists_the_shipped_ones():
    with pytest.raises(InputError, match="neither a file nor one of auxiliary, .*, hmm"):
        read_template("hmn")


def test_the_drawing_holds_the_network_and_the_fst():
    network = compile_template(parse_template(HMM, 'my "own".toml'))
    dot = to_dot(network)
    assert dot.startswith('digraph "my \\"own\\"" {')
    assert '"state@1" -> "state@2"' in dot and '"state@2" -> "end@3"' in dot
    assert '3 -> 3 [label="frame(3)\\n0.75"]' in dot
    assert describe(network)["compiled FST"] == "4 states, 6 arcs, 3 emissions"
