import json

import pytest
from typer.testing import CliRunner

from wfst_asr.cli.lm import app
from wfst_asr.io.errors import InputError
from wfst_asr.lm.arpa import read_lm

LEXICON = "打开 d a3 k ai1\n客厅 k e4 t ing1\n的 d e5\n灯 d eng1\n门 m en2\n三 s an1\n窗 ch uang1\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lexicon.txt").write_text(LEXICON, "utf-8")
    (tmp_path / "a.txt").write_bytes("打開客廳的燈。\r\n\r\n打开灯！\r\n".encode("utf-16"))
    (tmp_path / "b.txt").write_text("打开3号门\n", "utf-8")
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def test_train_mix_prune_and_judge(run, caplog):
    run("train a.txt --lexicon lexicon.txt --out a.arpa")
    run("train b.txt --lexicon lexicon.txt --out b.lm --order 2")
    assert set(read_lm("a.arpa").words) == {"打开", "客厅", "的", "灯"}
    assert set(read_lm("b.lm").words) == {"打开", "三", "号", "门"}
    assert "not in the lexicon: 号" in caplog.text
    weights = run("mix a.arpa b.lm --held-out a.txt --out mixed.arpa.gz").split()[::2]
    assert float(weights[0]) > 0.9
    assert run("mix a.arpa b.lm --weights 3,1 --out mixed.arpa.gz").startswith("0.7500")
    run("prune mixed.arpa.gz --size 2 --out pruned.lm")
    assert sum(read_lm("pruned.lm").counts[1:]) == 2
    mixed, pruned, other = (
        json.loads(run(f"perplexity {name} a.txt --json"))
        for name in ("mixed.arpa.gz", "pruned.lm", "b.lm")
    )
    assert mixed["per_word"] < pruned["per_word"]
    assert (mixed["words"], mixed["unknown_words"], other["unknown_words"]) == (6, 0, 5)


def test_the_whole_lexicon_can_be_the_vocabulary(run):
    run("train b.txt --lexicon lexicon.txt --whole-lexicon --out b.lm")
    assert set(read_lm("b.lm").words) == {line.split()[0] for line in LEXICON.splitlines()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mix a b --weights much --out c", "takes numbers"),
        ("prune a --out c", "either --threshold or --size"),
        ("perplexity a.txt a.txt", "not an ARPA"),
    ],
)
def test_mistakes(run, line, message):
    with pytest.raises(InputError, match=message):
        run(line)
