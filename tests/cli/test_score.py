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
