import json

import pytest

from wfst_asr.cli.main import main
from wfst_asr.corpus.normalise import normalise
from wfst_asr.lm.arpa import read_lm
from wfst_asr.tools.sentences import read_sentences

SENTENCES = ["请打开客厅的灯", "今天天气很好", "关灯"]


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main(list(map(str, arguments)))
        return end.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "form",
    [
        "BAC009S0002W012{n} {text}",
        "utt{n}\t{text}",
        "utt{n} {text}",
        "{name}\t{text}",
        "00000{n} {text}",
        "{n}. {text}",
        "{n}4711 {text}",
        "{name}_a {text}",
        "wav/{name}-{n}.wav,{text}",
        "LJ001-000{n}|{text}|{text}",
        "<s> {text} </s> (spk1_00{n})",
        '{{"key": "{name}", "wav": "{name}.wav", "txt": "{text}"}}',
    ],
)
def test_ids_are_left_out(tmp_path, form):
    rows = zip((1, 2, 3), ("light", "weather", "off"), SENTENCES, strict=True)
    lines = [form.format(n=n, name=name, text=text) for n, name, text in rows]
    (tmp_path / "text").write_text("\n".join(lines))
    assert read_sentences(tmp_path / "text") == SENTENCES


@pytest.mark.parametrize(
    "lines",
    [
        ["A380 很大", "B737 很小", "mp3 很老"],
        ["110 是报警电话", "2008 年开奥运会", "5 个人"],
        ["iPhone 很贵", "Kevin 来了"],
        ["ni3 hao3", "zai4jian4 le5"],
        ["[noise] turn it on", "off (please)", "yes"],
        ["mp3 很老"],
    ],
)
def test_first_words_are_not_taken_for_ids(tmp_path, lines):
    (tmp_path / "text").write_text("\n".join(lines))
    assert read_sentences(tmp_path / "text") == list(map(normalise, lines))


def test_a_text_may_be_joined_from_lines_with_ids_and_lines_without(tmp_path):
    (tmp_path / "text").write_text("S0002W0122 " + "\n".join(SENTENCES))
    assert read_sentences(tmp_path / "text") == SENTENCES


def test_ids_tags_and_prosody_marks_make_the_lm_of_the_clean_text(tmp_path, cli):
    marked = "S0002W0122 请#1打开[LAUGHTER]客厅的<sil>灯#4"
    for name, text in (("clean", "请打开客厅的灯"), ("marked", marked)):
        (tmp_path / name).write_text(text)
        cli("lm", "train", tmp_path / name, "--out", tmp_path / f"{name}.arpa")
    assert (tmp_path / "clean.arpa").read_text() == (tmp_path / "marked.arpa").read_text()


def test_the_lm_commands_match_words_across_case(tmp_path, cli):
    for name, text in (("a", "TURN IT ON\nTURN IT OFF"), ("b", "turn it on\nturn it off")):
        (tmp_path / name).write_text(text)
        cli("lm", "train", tmp_path / name, "--out", tmp_path / f"{name}.arpa")
    cli("lm", "mix", tmp_path / "a.arpa", tmp_path / "b.arpa", "--out", tmp_path / "ab.arpa")
    assert set(read_lm(tmp_path / "ab.arpa").words) == {"TURN", "IT", "ON", "OFF"}
    reports = [
        json.loads(cli("lm", "perplexity", tmp_path / lm, tmp_path / "a", "--json")[1])
        for lm in ("a.arpa", "b.arpa")
    ]
    assert reports[0] == reports[1] and reports[0]["words"] == 6
    (tmp_path / "c").write_text("what is it like in Paris")
    status, _, errors = cli("lm", "perplexity", tmp_path / "b.arpa", tmp_path / "c")
    assert status == 2 and "knows only 1 of the 6 words" in errors
