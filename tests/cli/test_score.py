import json

import pytest
import typer
from typer.testing import CliRunner

from wfst_asr.cli.score import command


@pytest.fixture
def run(tmp_path):
    app = typer.Typer()
    app.command()(command)

    def run(ref, hyp, *options):
        (tmp_path / "ref").write_text(ref)
        (tmp_path / "hyp").write_text(hyp)
        arguments = [str(tmp_path / "ref"), str(tmp_path / "hyp"), *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return run


def test_english_is_scored_by_word(run):
    ref, hyp = "a portable phone upstairs last night so", "a portable form of stores last night so"
    report = json.loads(run(ref, hyp, "--json"))
    keys = ("error_rate", "substitutions", "deletions", "insertions", "reference_length")
    assert [report[key] for key in keys] == [0.5, 2, 0, 1, 6]
    assert run(ref, hyp, "--unit", "char").startswith("CER")


def test_aligned_errors_and_confusions(run):
    output = run("a 我想买本书。\nb 买\nc 好", "a 我 买 本 书 啊\nb 卖\nc 好", "--errors")
    assert output.startswith("a\nREF 我 想 买 本 书 **\nHYP 我 ** 买 本 书 啊\n       D ")
    assert "b\nREF 买\nHYP 卖\n    S\n" in output and "\nc\n" not in output
    output = run("a 好买\nb 买", "a 号卖\nb 卖", "--confusions", "1")
    assert output.splitlines()[0].split() == ["2", "买", "->", "卖"] and "号" not in output


def test_unmatched_ids_are_named(run, caplog):
    report = json.loads(run("a 你好\nb 再见", "a 你好\nc 多", "--json"))
    assert (report["deletions"], report["missing"], report["extra"]) == (2, ["b"], ["c"])
    assert [message[-1] for message in caplog.messages] == ["b", "c"]
    assert run("a 你好\nb 再见", "a 你好", "--present").startswith("CER 0.00% of 2 ")


def test_word_scoring_of_unsegmented_chinese_warns(run, caplog):
    run("a 今天天气很好", "a 今天 天气 很 好", "--unit", "word")
    assert "--unit char" in caplog.text


@pytest.mark.parametrize(
    "ref, hyp, cause", [("a 好", "好", "no id in common"), ("a 。", "a 好", "no words to score")]
)
def test_nothing_to_score_is_refused(run, ref, hyp, cause):
    with pytest.raises(ValueError, match=cause):
        run(ref, hyp)


def test_a_tab_at_the_end_of_each_line_does_not_end_the_id(run):
    assert run("a 你好\t\nb 再见\t\n", "a\t你好\nb\t再见").startswith("CER 0.00% of 4 ")


def test_an_english_word_in_chinese_is_one_unit_however_its_letters_are_spaced(run):
    report = json.loads(
        run("a 想听Because Of You的D J版", "a 想听 becomes of you 的 DJ 版", "--json")
    )
    assert (report["unit"], report["substitutions"], report["reference_length"]) == ("mixed", 1, 9)
    assert report["error_rate"] == 1 / 9
    assert run("a 打开Maps", "a 打开 M A P S").startswith("CER 0.00% of 3 characters and words")
    assert json.loads(run("a 你好", "a 你 hello", "--json"))["error_rate"] == 0.5


def test_two_systems_are_compared_in_pairs(run, tmp_path):
    def lines(wrong):
        return "".join(f"u{i} {'b' if i in wrong else 'a'}\n" for i in range(400))

    (tmp_path / "second").write_text(lines(range(70)))
    report = json.loads(run(lines(()), lines(range(80)), str(tmp_path / "second"), "--json"))
    half_width = 1.96 * (0.2 * 0.8 / 400) ** 0.5
    assert report["interval"] == pytest.approx([0.2 - half_width, 0.2 + half_width], abs=0.006)
    # The two intervals overlap, but the second system never does worse.
    assert report["second"]["interval"][1] > 0.2 and report["comparison"]["significant"]
    assert report["comparison"]["gain"] == 10 / 400
    (tmp_path / "second").write_text(lines(range(330, 400)))
    assert "is not significant" in run(lines(()), lines(range(80)), str(tmp_path / "second"))


def test_speakers_have_their_rows_and_widen_the_interval(run, tmp_path):
    ref = "".join(f"u{i} a\n" for i in range(200))
    hyp = "".join(f"u{i} {'b' if i < 40 else 'a'}\n" for i in range(200))
    alone = json.loads(run(ref, hyp, "--json"))
    with pytest.raises(ValueError, match="needs speakers"):
        run(ref, hyp, "--by-speaker")
    (tmp_path / "utt2spk").write_text("".join(f"u{i} s{i // 20}\n" for i in range(200)))
    report = json.loads(run(ref, hyp, "--json", "--by-speaker"))
    assert [own["error_rate"] for own in report["speakers"].values()] == [1, 1] + [0] * 8
    assert report["interval"][0] == 0 < alone["interval"][0]


def test_the_oracle_of_lists_is_their_least_wrong_entry(run, tmp_path):
    lists = {"a": ["你 号", "泥 好", "你 好"], "b": ["在 建"]}
    with (tmp_path / "nbest.jsonl").open("w") as file:
        for key, texts in lists.items():
            entries = [{"words": text.split()} for text in texts]
            print(json.dumps({"id": key, "hypotheses": entries}), file=file)
    (tmp_path / "ref").write_text("a 你好\nb 再建")
    app = typer.Typer()
    app.command()(command)
    arguments = [str(tmp_path / "ref"), str(tmp_path / "nbest.jsonl"), "--oracle", "--json"]
    report = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert [report[key] for key in ("error_rate", "oracle_error_rate", "depth")] == [0.5, 0.25, 2]


SAID = {"a": "打开客厅的灯", "b": "打开卧室的灯", "c": "调到26度", "d": "打开客厅的灯"}
SAID |= {"e": "今天天气好", "f": "你好"}
HEARD = "a 打开 客厅 的 灯\nb 打开 客厅 的 灯\nc 调 到 二十 六 度\nd\ne 调到 一 度\nf"
MEANT = {"commands": 4, "others": 2, "right": 2, "wrong": 1, "false_rejects": 1, "false_accepts": 1}


def labelled(*meanings):
    records = (
        {"id": key, "text": text, "intent": intent, "slots": slots}
        for (key, text), (intent, slots) in zip(SAID.items(), meanings, strict=True)
    )
    return "\n".join(map(json.dumps, records))


def test_intents_and_slots_are_scored_from_labels(run):
    hall, bedroom, none = ("on", {"room": "客厅"}), ("on", {"room": "卧室"}), (None, {})
    ref = labelled(hall, bedroom, ("set", {"n": "26"}), hall, none, none)
    hyp = labelled(hall, hall, ("set", {"n": 26.0}), none, ("set", {"n": [1, 2]}), none)
    assert json.loads(run(ref, hyp, "--json"))["intents"] == MEANT | {
        "accuracy": 2 / 4,
        "intent_accuracy": 3 / 4,
        "slot_recall": 2 / 4,
        "slot_precision": 2 / 5,
        "false_reject_rate": 1 / 4,
        "false_accept_rate": 1 / 2,
    }
    assert "4 commands: 2 right (50.0%), 1 wrong, 1 falsely rejected (25.0%)" in run(ref, hyp)
    assert "intents" not in json.loads(run(ref, HEARD, "--json"))


@pytest.mark.parametrize(
    "grammar",
    [
        "public <on> = 打开 <room> 的灯 | 调到 <wfst.number> 度; <room> = 客厅 | 卧室;",
        "打开客厅的灯\n打开卧室的灯\n调到二十六度\n调到1度",
    ],
)
def test_a_grammar_finds_the_intents_in_plain_texts(run, tmp_path, grammar):
    (tmp_path / "grammar").write_text(grammar)
    ref = "\n".join(f"{key} {text}" for key, text in SAID.items())
    report = json.loads(run(ref, HEARD, "--json", "--grammar", str(tmp_path / "grammar")))
    assert MEANT.items() <= report["intents"].items()


def test_a_corpus_may_hold_a_broken_json_file_of_its_own(tmp_path, capsys):
    (corpus := tmp_path / "corpus").mkdir()
    for name, text in {"a.wav": "", "a.txt": "打开灯", "notes.json": '{"by": "me",}'}.items():
        (corpus / name).write_text(text)
    (tmp_path / "hyp").write_text("a 打开门")
    command(corpus, tmp_path / "hyp")
    assert capsys.readouterr().out.startswith("CER 33.33% of 3 ")
