"""Intents, slots and tags; built-in rules; imports; and grammars given in memory."""

import datetime
import random

import pynini
import pytest

from wfst_asr import Grammar, InputError
from wfst_asr.chinese.text import spell_digits, spell_numbers
from wfst_asr.grammar.compile import expand
from wfst_asr.grammar.lists import Entry
from wfst_asr.grammar.meaning import Interpreter


def reader(grammar, fillings=None):
    """Each character is a word."""
    interpreter = Interpreter(expand(Grammar.of(grammar), list)[1], "".join)
    return lambda text: interpreter.meaning(list(text), fillings or {})


@pytest.mark.parametrize(
    ("rules", "text", "slots"),
    [
        ("<a> <b>; <a> = x {1} | y {2}; <b> = z [z]", "yzz", {"a": "2", "b": "zz"}),
        ("<a>; <a> = (x | y) { one } | z", "y", {"a": "one"}),
        ("<a>; <a> = (x | y) { one } | z", "z", {"a": "z"}),
        ("<a>; <a> = x <b>; <b> = y {t}", "xy", {"a": "xy", "b": "t"}),
        ("x [<a>] <b>; <a> = y; <b> = [z]", "x", {}),
        ("x <a>; <a> = y | <NULL> {none}", "x", {"a": "none"}),
        ("<a>+; <a> = x {1} | y", "xyx", {"a": ["1", "y", "1"]}),
        ("<l>; <l> = <a> [z <l>]; <a> = x | y", "xzy", {"l": "xzy", "a": ["x", "y"]}),
        ("<l>; <l> = <l> z <a> | <a>; <a> = x | y", "xzy", {"l": "xzy", "a": ["x", "y"]}),
        ("<a>; <a> = <b> x | z; <b> = <a> y {t}", "zyx", {"a": "zyx", "b": "t"}),
        ("<a> z; <a> = x <b>; <b> = y [<a>]", "xyxyz", {"a": "xyxy", "b": "yxy"}),
        ("<a>; <a> = x [<a>] y", "xxyy", {"a": "xxyy"}),
        ("/1/ <a> | /9/ <b>; <a> = x; <b> = x", "x", {"b": "x"}),
        ("<a> | <b>; <a> = x; <b> = x", "x", {"a": "x"}),
        (r"<a>; <a> = x {out = {state:1\};} | y", "x", {"a": "out = {state:1};"}),
        ('<a>; <a> = x {{"on": 1}} | y ｛关；｝', "x", {"a": '{"on": 1}'}),
        ('<a>; <a> = x {{"on": 1}} | y ｛关；｝', "y", {"a": "关；"}),
        ("<a>; <a> = <wfst.number> | 满 {100}", "二十六", {"a": 26}),
        ("<a>; <a> = <wfst.number> [度]", "十", {"a": "十", "wfst.number": 10}),
        ("<wfst.digits>", "零幺", {"wfst.digits": "01"}),
        ("<a>; import <wfst.*>; <a> = <digits>", "零零七", {"a": "007"}),
    ],
)
def test_slots(rules, text, slots):
    assert reader(f"public <s> = {rules};")(text)[:2] == ("s", slots)


def test_the_intent_is_the_public_rule_that_matched():
    read = reader("public <on> = x {1} [<off>] {2}; public <off> = y;")
    assert read("y")[:3] == ("off", {}, ())
    assert read("xy") == ("on", {"off": "y"}, ("1", "2"), (("off", "y", "y", slice(1, 2)),))
    assert read("yx") == (None, {}, (), ())


def test_a_list_gives_its_entry_as_typed_or_its_tag():
    entries = {("a",): (Entry("Á", 1), 0.0), ("a", "b"): (Entry("ab", 2, tag="7"), 0.0)}
    read = reader("public <s> = <p> [b] c;", {"p": entries})
    assert read("ac").slots == {"p": "Á"}
    assert read("abbc").slots == {"p": "7"}


def test_long_recursion_needs_no_stack():
    assert reader("public <s> = <l>; <l> = x [<l>];")("x" * 3000).slots == {"l": "x" * 3000}


@pytest.fixture(scope="module")
def value():
    read = reader("public <s> = <v>; <v> = <wfst.number> | <wfst.time> | <wfst.date>;")
    return lambda text: read(text).slots.get("v")


def test_numbers_come_back_from_their_readings(value):
    rng = random.Random(0)
    sparse = (int("".join(rng.choices("0001234567", k=rng.randint(3, 8)))) for _ in range(150))
    for number in [*range(120), *sparse]:
        assert value(spell_numbers(f"{number}元")[:-1]) == number


def test_days_of_a_leap_year(value):
    for days in range(0, 366, 3):
        day = datetime.date(2024, 1, 1) + datetime.timedelta(days)
        text = spell_digits("2024年") + spell_numbers(f"{day.month}月{day.day}日")
        assert value(text) == day.isoformat()


@pytest.mark.parametrize(
    "pair",
    "两=2 一百五=150 两万五=25000 零下三点五=-3.5 负十二=-12 零点零零五=0.005 下午三点半=15:30 "  # noqa: SIM905
    "两点一刻=02:15 晚上十二点=00:00 中午十二点十分=12:10 中午一点=13:00 夜里两点=02:00 "
    "晚上八点零五分=20:05 二十三点五十九分=23:59 三月八号=--03-08 十五号=---15 明天=+1d 前天=-2d "
    "周日=w7 下个星期三=+1w3 二月三十号=None 二十四点=None".split(),
)
def test_built_in_values(value, pair):
    text, expected = pair.split("=")
    assert str(value(text)) == expected


@pytest.mark.parametrize("rule", ["number", "digits", "time", "date"])
def test_all_that_a_built_in_rule_accepts_has_a_value(rule):
    text = f"public <s> = <v>; <v> = <wfst.{rule}>;"
    fst, read = expand(Grammar.from_text(text), list)[0], reader(text)
    paths = pynini.randgen(fst.rmepsilon(), npath=300, seed=1)
    for said in paths.paths(output_token_type=fst.input_symbols()).ostrings():
        assert read(said.replace(" ", "")).slots["v"] != said.replace(" ", "")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "home").mkdir()
    files = {
        "rooms.jsgf": "import <main.*>; public <room> = <own> | y {why}; <own> = x;",
        "home/things.gram": "public <thing> = z; public <room> = w;",
        "broken.jsgf": "\n\npublic <a> = (x;",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    def main(text):
        (tmp_path / "main.jsgf").write_text(text)
        return tmp_path / "main.jsgf"

    return main


def test_imports_from_beside_the_grammar(folder):
    path = folder("import <rooms.*>; public <s> = <room> <home.things.thing> <own>; <own> = v;")
    assert reader(path)("yzv")[:2] == ("s", {"room": "why", "thing": "z", "own": "v"})
    assert reader(path)("y").intent is None
    before = Grammar.read(path)
    path.with_name("rooms.jsgf").write_text("public <room> = q;")
    assert Grammar.read(path) != before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import <rooms.own>;", "main.jsgf:2: .*no public rule <own>"),
        ("import <../x/rooms.*>;", "main.jsgf:2: .*name a grammar"),
        ("import <broken.*>;", "broken.jsgf:3: "),
        ("import <rooms.*>; import <home.things.*>;", "main.jsgf:3: <room> is ambiguous"),
        ("<t> = <wfst.colour>;", "main.jsgf:2: .*it has number, digits"),
        ("<t> = a {on | b {off};", "main.jsgf:2: a tag is not closed"),
    ],
)
def test_mistakes_name_their_file_and_line(folder, text, message):
    with pytest.raises(InputError, match=message):
        Grammar.read(folder(f"\n{text}\npublic <s> = <room>;"))


def test_an_import_is_found_in_the_package_tree(tmp_path):
    files = {
        "com/acme/main": "grammar com.acme.main; import <com.util.polite.*>; public <s> = <p> 灯;",
        "com/acme/polite": "public <p> = 喂;",
        "com/util/polite": "grammar com.util.polite; public <p> = 请;",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{name}.gram").write_text(text)
    grammar = Grammar.read(tmp_path / "com/acme/main.gram")
    assert list(grammar.typed()) == list(Grammar.from_bytes(grammar.to_bytes(), "m").typed())
    assert list(grammar.typed()) == ["灯", "请"]


def test_text_opens_no_file(folder, monkeypatch):
    monkeypatch.chdir(folder("public <s> = a;").parent)
    for text in ("\nimport <rooms.*>; public <s> = a;", "\npublic <s> = <rooms.room>;"):
        with pytest.raises(InputError, match=r"grammar:2: .*only the built-in"):
            Grammar.from_text(text)
    assert list(Grammar.from_text("rooms.jsgf").typed()) == ["rooms.jsgf"]


@pytest.mark.parametrize(
    ("declared", "saved", "words"),
    [
        ("GBK", "gbk", "前 停"),  # whose bytes are valid UTF-8 too
        ("Big5", "big5", "開燈 關燈"),
        ("ISO8859-1", "latin-1", "café thé"),
        ("GBK", "utf-8", "前 停"),
        ("UTF-8", "gbk", "开灯 关灯"),
        ("GB2312", "utf-16", "前 停"),
        ("Big5", "big5", "是"),
        ("Shift-JIS", "shift_jis", "電気 消して"),
        ("SJIS", "utf-8", "電気 消して"),
        ("hex", "utf-8", "前 停"),
    ],
)
def test_the_encoding_in_the_header(tmp_path, declared, saved, words):
    text = f"#JSGF V1.0 {declared} zh;\npublic <a> = {words.replace(' ', ' | ')};"
    (tmp_path / "g.jsgf").write_bytes(text.encode(saved))
    assert list(Grammar.read(tmp_path / "g.jsgf").typed()) == words.split()


def test_a_grammar_in_memory_has_a_lower_limit():
    rules = "".join(f"<r{i}> = <r{i + 1}> <r{i + 1}>;" for i in range(40))
    with pytest.raises(InputError, match="limit of 100,000 arcs"):
        expand(Grammar.from_text(f"public {rules} <r40> = a;"), list)
    with pytest.raises(InputError, match="limit is 5 entries"):
        Grammar.from_phrases(map(str, range(10**9)), max_size=5)


@pytest.mark.parametrize(
    ("within", "inside", "outside"),
    [
        ("16..30", ["十六", "三十", "二十六点五"], ["十五", "三十点五", "负二十", "三十一"]),
        (" -5 .. 5 ", ["零下五", "零", "两"], ["负六", "十"]),
        ("5..100000,5", ["五", "两万五", "十万"], ["零", "七", "五点五"]),
        ("0.1..1,0.1", ["零点三", "一"], ["零点三五", "零"]),
    ],
)
def test_a_number_outside_its_range_means_nothing(within, inside, outside):
    read = reader(f"import <wfst.*>; public <s> = <n> 度; <n> = <number {within}>;")
    unbounded = reader("public <s> = <n> 度; <n> = <wfst.number>;")
    assert all(read(f"{said}度") == unbounded(f"{said}度") for said in inside)
    assert all(read(f"{said}度").intent is None for said in outside)
    assert all(unbounded(f"{said}度").intent for said in inside + outside)


def test_ranges_choose_between_rules():
    read = reader(
        "public <s> = (<a> | <b>) 度; <a> = <wfst.number 0..9>; <b> = <wfst.number 10..99>;"
    )
    assert [read(said).slots for said in ("九度", "十度")] == [{"a": 9}, {"b": 10}]


@pytest.mark.parametrize(
    "use", ["wfst.number 9..1", "wfst.number 1-9", "wfst.number 1..9,0", "number 1..9"]
)
def test_a_bad_range_is_refused(use):
    with pytest.raises(InputError, match=r"grammar:2: .*range"):
        Grammar.from_text(f"public <s> =\n<{use}>;")


def test_a_helper_rule_has_no_slot_and_hands_on_its_value():
    read = reader(
        "public <s> = <_please> <a>; <_please> = x <b>; <b> = y; <a> = <_on> z; <_on> = w {on};"
    )
    assert read("xywz").slots == {"b": "y", "a": "on"}


def test_only_what_the_grammar_lacks_is_free_speech():
    read = reader("public <s> = x (<song> [z] | <known>); <song> = <wfst.text>; <known> = y;")
    assert [read(said).slots for said in ("xy", "xwyz", "xz")] == [
        {"known": "y"},
        {"song": "wy"},
        {"song": "z"},
    ]
    assert read("x").intent is None
