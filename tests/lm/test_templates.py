"""Home Assistant's templates, against hassil."""

import json
import pickle
import random
import sys
from pathlib import Path

import hassil
import home_assistant_intents
import pynini
import pytest
import yaml

from wfst_asr import Grammar, InputError
from wfst_asr.corpus.normalise import join_words
from wfst_asr.grammar.compile import expand
from wfst_asr.grammar.entries import Entry
from wfst_asr.grammar.meaning import FREE, SLOT, Interpreter

OFFICIAL = Path(home_assistant_intents.__file__).parent / "data"
SMALL = """
language: zh-CN
settings: {ignore_whitespace: true}
skip_words: [谢谢]
expansion_rules: {verb: "(打开|开)"}
lists:
  area: {values: [客厅]}
  thing:
    values:
      - {in: "[台]灯", out: lamp, context: {domain: light}}
      - {in: 门, out: door, context: {domain: lock}}
  heat: {range: {from: 1, to: 2, fractions: halves}}
  song: {wildcard: true}
intents:
  On_:
    data:
      - sentences: ["<verb>{thing:name}", "(<verb>;{area})"]
        excludes_context: {domain: lock}
        slots: {state: true}
  Lock:
    data:
      - sentences: ["锁{thing}", "锁上{name}"]
        requires_context: {domain: lock}
  Wipe:
    data:
      - {sentences: ["擦{name}"], requires_context: {domain: [cover]}}
  Set:
    data:
      - sentences: ["{heat}度", "{10..30,10:level}档", "减{down}"]
        lists: {down: {range: {from: 5, to: 5, multiplier: -1}}}
  Play:
    data:
      - sentences: ["放{song}吧"]
        requires_context: {area: {slot: true}}
"""


def words_of(text):
    return (
        [c for c in text if c.isalnum()] if not text.isascii() else text.replace("-", " ").split()
    )


class Compiled:
    """With a word for each Chinese character."""

    def __init__(self, grammar, **lists):
        self.fst, arcs = expand(grammar, lambda text: [w for w in words_of(text) if w != "%"])
        self.templates, self.interpreter = grammar.templates, Interpreter(arcs, join_words)
        self.lists = {
            slot: {
                tuple(words_of(n)): (Entry(n, 1, tag=id), 0)
                for n, id in lists.get(slot, {}).items()
            }
            for slot in grammar.slots
        }

    def meaning(self, words):
        return self.templates.meaning(self.interpreter.tokens(words, self.lists), self.lists)

    def sentences(self):
        paths = self.fst.paths(output_token_type=self.fst.output_symbols())
        return set(paths.ostrings())

    def drawn(self, count, free):
        rng, symbols = random.Random(0), self.fst.output_symbols()
        choices = {SLOT + slot: list(own) for slot, own in self.lists.items()} | {FREE: [free]}
        for seed in range(1, count + 1):
            path = pynini.randgen(self.fst, seed=seed).rmepsilon().topsort()
            words = [symbols.find(a.olabel) for s in path.states() for a in path.arcs(s)]
            yield [part for word in words for part in rng.choice(choices.get(word, [[word]]))]


@pytest.fixture(scope="module")
def small():
    names = {"前门": "lock.front", "窗帘": "cover.a", "抽屉": None}
    return Compiled(Grammar.from_text(SMALL), name=names, area={"书房": "study"})


def test_the_graph_has_just_the_sentences_of_the_templates(small):
    found = {text.replace(" ", "") for text in small.sentences()}
    on = ["灯", "台灯", "客厅", "slotarea"]
    expected = {verb + own for verb in ("打开", "开") for own in on}
    expected |= {own + verb for verb in ("打开", "开") for own in on[2:]}
    expected |= {
        "锁门",
        "锁上slotname",
        "擦slotname",
        "十档",
        "二十档",
        "三十档",
        "减五",
        "放slotwfsttext吧",
    }
    expected |= {f"{number}度" for number in ("一", "一点五", "二", "两", "二点五")}
    assert found == {a + own + b for own in expected for a in ("", "谢谢") for b in ("", "谢谢")}


@pytest.mark.parametrize(
    ("said", "intent", "slots"),
    [
        ("开台灯谢谢", "On_", {"name": "lamp", "state": True}),
        ("客厅打开", "On_", {"area": "客厅", "state": True}),
        ("开书房", "On_", {"area": "study", "state": True}),
        ("锁门", "Lock", {"thing": "door"}),
        ("锁上前门", "Lock", {"name": "lock.front"}),
        ("锁上抽屉", None, {}),
        ("擦抽屉", "Wipe", {"name": "抽屉"}),
        ("擦前门", None, {}),
        ("锁上窗帘", None, {}),
        ("一点五度", "Set", {"heat": 1.5}),
        ("二十档", "Set", {"level": 20}),
        ("减五", "Set", {"down": -5}),
        ("放红豆吧", "Play", {"song": "红豆"}),
    ],
)
def test_each_feature_has_its_meaning(small, said, intent, slots):
    assert small.meaning(list(said))[:2] == (intent, slots)


def test_a_slot_knows_its_words(small):
    spans = small.meaning(list("谢谢打开台灯")).spans
    assert [(span.name, span.words) for span in spans] == [
        ("name", slice(4, 6)),
        ("state", slice(0, 0)),
    ]
    assert small.meaning(list("放红豆吧")).spans[0].words == slice(1, 3)


@pytest.mark.parametrize(
    ("language", "count", "names", "free"),
    [
        ("zh-CN", 250, ("小猫", "客厅", "顶楼"), tuple("红豆")),
        ("en", 25, ("big cat", "kitchen", "attic"), ("red", "beans")),
    ],
)
def test_hassil_agrees_on_sentences_from_the_official_templates(language, count, names, free):
    """hassil is given the name with each domain that it might have."""
    lists = {
        slot: {name: None} for slot, name in zip(("name", "area", "floor"), names, strict=True)
    }
    ours = Compiled(Grammar.read(OFFICIAL / f"{language}.json"), **lists)
    intents = hassil.Intents.from_dict(home_assistant_intents.get_intents(language))
    blocks = [block for intent in intents.intents.values() for block in intent.data]
    domains = {domain for block in blocks for domain in block.requires_context.get("domain", ())}
    theirs = {slot: hassil.TextSlotList.from_strings(own) for slot, own in lists.items()}
    named = [(names[0], names[0], {"domain": domain}) for domain in sorted(domains - {"lock"})]
    theirs["name"], seen = hassil.TextSlotList.from_tuples(named), set()
    lock = hassil.TextSlotList.from_tuples([(names[0], names[0], {"domain": "lock"})])
    for words in ours.drawn(count, free):
        text = join_words(words)
        result = hassil.recognize_best(
            text, intents, theirs, intent_context={"area": "here"}, best_slot_name="name"
        )
        if not result:  # It is a lock's sentence.
            assert ours.meaning(words).intent is None
            assert hassil.recognize(text, intents, theirs | {"name": lock}), text
            continue
        slots = {own.name: own.value for own in result.entities_list if own.value != "here"}
        assert ours.meaning(words)[:2] == (result.intent.name, slots), text
        seen.add(result.intent.name)
    assert len(seen) > min(count / 5, 30)


def test_parts_of_a_word_are_joined():
    text = 'language: en\nintents: {A: {data: [{sentences: ["what[\'s] (light|lamp)[s][ on]"]}]}}'
    expected = {
        f"{a} {b}{c}{d}"
        for a in ("what", "what's")
        for b in ("light", "lamp")
        for c in ("", "s")
        for d in ("", " on")
    }
    assert Compiled(Grammar.from_text(text)).sentences() == expected


def test_a_folder_of_the_source_repository_brings_its_lists_and_rules(tmp_path):
    groups = {"by_name": {"name_domain_groups": {"default": ["light"]}}}
    files = {
        "intents.yaml": {"On": {"slot_combinations": groups}},
        "lists/shared.yaml": {"lists": {"level": {"range": {"from": 3, "to": 3}}}},
        "lists/zh-CN/a.yaml": {"lists": {"colour": {"values": ["红"]}}},
        "lists/en/a.yaml": {"lists": {"colour": {"values": ["red"]}}},
        "rules/zh-CN/a.yaml": {"expansion_rules": {"on": "开"}},
        "sentences/en/_common.yaml": {"language": "en"},
        "sentences/zh-CN/_common.yaml": {"language": "zh-CN"},
        "sentences/zh-CN/On/by_name.yaml": {
            "data": [{"sentences": ["<on>{name}"], "name_domains": "default"}]
        },
        "sentences/zh-CN/On/all.yaml": {
            "language": "zh-CN",
            "data": [{"sentences": ["<on>{level}{colour}"], "inferred_domain": "fan"}],
        },
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(yaml.safe_dump(content, allow_unicode=True), "utf-16")
    grammar = Grammar.read(tmp_path / "sentences" / "zh-CN")
    for own in (
        Grammar.from_bytes(grammar.to_bytes(), "stored"),
        pickle.loads(pickle.dumps(grammar)),
    ):
        read = Compiled(own, name={"灯": "light.a", "门": "lock.a"}).meaning
        assert read(list("开三红")).slots == {"level": 3, "colour": "红", "domain": "fan"}
        assert [read(list(said)).intent for said in ("开灯", "开门")] == ["On", None]
    with pytest.raises(InputError, match="several languages"):
        Grammar.read(tmp_path / "sentences")


@pytest.mark.parametrize("name", ["a.yaml", "a.txt", "a.json"])
def test_templates_are_never_read_as_phrases(tmp_path, name):
    text = json.dumps(yaml.safe_load(SMALL)) if name == "a.json" else SMALL
    (tmp_path / name).write_text(text, "gb18030", newline="\r\n")
    assert Grammar.read(tmp_path / name).slots == ("area", "name")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["放{song}吧"]', "\n        - [请]放", r"a\.yaml:\d+: is not YAML.*needs quotes"),
        ('["放{song}吧"]', "放", "must be a list"),
        ("放{song}吧", "放(歌", r"Play, .* 放\(歌: check the brackets"),
        ("放{song}吧", "<play>", "<play> is not among"),
        ("放{song}吧", "(" + ";".join("一二三四五六七八九十百千") + ")", "past the limit"),
        ('"(打开|开)"', '"开[<verb>]"', "uses itself"),
        ("to: 2,", "to: 999999999,", "a range has at most"),
        ("to: 2,", "to: 0,", "start cannot be greater"),
        ("language: zh-CN", "", "lacks the key 'language'"),
        ("language: zh-CN", "language: ../zh", "not the code of a language"),
        (SMALL, "- 开灯", "must have Home Assistant's keys"),
    ],
    ids=range(11),
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "a.yaml").write_text(SMALL.replace(old, new))
    with pytest.raises(InputError, match=message):
        Grammar.read(tmp_path / "a.yaml")


def test_aliases_work_within_a_limit():
    shared = SMALL + "\nwords: &words [请]\nskip_words: *words\n"
    assert Grammar.from_text(shared).slots == ("area", "name")
    doubled = "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(40))
    repeated = f"a: &a {'灯' * 10_000}\nb: [{'*a, ' * 200}]\n"
    for more in ("a0: &a0 {b: c}\n" + doubled, repeated):
        with pytest.raises(InputError, match="once its aliases are written out"):
            Grammar.from_text(f"{SMALL}\n{more}")


def test_each_different_range_counts_towards_the_limit():
    def grammar(ends):
        sentences = [f"调到{{1..{end}:level}}" for end in ends]
        intents = {"Set": {"data": [{"sentences": sentences}]}}
        return Grammar.from_text(json.dumps({"language": "zh-CN", "intents": intents}), 1000)

    assert grammar([100] * 20).templates
    with pytest.raises(InputError, match="past the limit"):
        grammar(range(100, 120))


def test_without_hassil_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hassil", None)
    with pytest.raises(InputError, match=r"\[home-assistant\]"):
        Grammar.from_text(SMALL)


@pytest.mark.parametrize("form", ["// exported\n{}", "```json\n{}\n```"])
def test_json_with_more_around_it_is_not_read_as_phrases(tmp_path, form):
    (tmp_path / "a.json").write_text(form.format(json.dumps(yaml.safe_load(SMALL))), "utf-8")
    with pytest.raises(InputError, match="Home Assistant's format"):
        Grammar.read(tmp_path / "a.json")


@pytest.mark.parametrize("values", ["[on, off]", "[1, 2]", "[{in: no, out: 0}]"])
def test_values_that_yaml_does_not_take_as_text(values):
    text = "language: en\nintents: {A: {data: [{sentences: ['{a}']}]}}\nlists: {a: {values: %s}}"
    with pytest.raises(InputError, match="in quotes"):
        Grammar.from_text(text % values)
