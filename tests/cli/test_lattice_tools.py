"""align, export, inspect, validate and Kaldi rescoring, run as a user would on the examples."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from wfst_asr.cli.main import main
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm


def status(*arguments):
    with pytest.raises(SystemExit) as exit:
        main([str(argument) for argument in arguments])
    return exit.value.code


def tier(path, name):
    return textgrid.openTextgrid(path, False).getTier(name).entries


@pytest.fixture(scope="module")
def work(tmp_path_factory, examples):
    """The examples decoded with a small LM, and another LM that only ever sells."""
    folder = tmp_path_factory.mktemp("lattices")
    for name, verbs in (("old", ["买", "卖"]), ("new", ["卖"] * 50)):
        sentences = [["我", "想", verb, "一本", "中文", "书"] for verb in verbs]
        write_lm(train_lm(sentences, 2), folder / f"{name}.arpa")
    (folder / "wav.scp").write_text("".join(f"{k} {examples}/{k}.flac\n" for k in ("buy", "sell")))
    lexicon = examples.parent / "lexicon/mandarin-small.txt"
    graph = ("--lexicon", lexicon, "--lm", folder / "old.arpa", "--out", folder / "graph")
    assert status("graph", *graph) == 0
    assert status("decode", folder, "--graph", folder / "graph", "--out", folder / "decoded") == 0
    return folder


def test_align_names_bad_files_and_does_the_rest(tmp_path, examples, capsys):
    corpus, out = tmp_path / "corpus", tmp_path / "out"
    corpus.mkdir()
    texts = {"meeting": "[noise] 我們明天下午3點在學校開會。", "odd": "Москва", "untold": None}
    for name, text in texts.items():
        shutil.copy(examples / "meeting.flac", corpus / f"{name}.flac")
        if text:
            (corpus / f"{name}.txt").write_text(text, "gbk" if name == "meeting" else "utf-8")
    soundfile.write(corpus / "short.wav", np.full(100, 0.1), 16000)
    soundfile.write(corpus / "mute.wav", np.zeros(2000), 2000)
    (corpus / "broken.wav").write_text("not audio")
    for name in ("short", "mute", "broken"):
        (corpus / f"{name}.txt").write_text("你好")
    assert status("align", corpus, "--out", out) == 2
    errors = capsys.readouterr().err
    for cause in ("Москва (1)", "untold: has no transcript", "broken: "):
        assert cause in errors
    assert "short: the audio is too short" in errors and "mute: is completely silent" in errors
    grid, odd = sorted(out.glob("*.TextGrid"))
    assert [phone.label for phone in tier(odd, "phones")] == ["spn"]
    assert "".join(word.label for word in tier(grid, "words")) == "我们明天下午三点在学校开会"
    syllables = tier(grid, "syllables")
    assert [s.label for s in syllables[2:6]] == ["ming2", "tian1", "xia4", "wu3"]
    assert all(0.05 < s.end - s.start < 0.6 for s in syllables)
    samples, rate = soundfile.read(corpus / "meeting.flac")
    loud = np.flatnonzero(np.abs(samples) > 0.05 * np.abs(samples).max()) / rate
    assert (syllables[0].start, syllables[-1].end) == pytest.approx(loud[[0, -1]], abs=0.2)


def test_align_takes_own_words_and_spares_others_files(tmp_path, examples, capsys):
    (tmp_path / "wav.scp").write_text(f"../up {examples}/buy.flac")
    (tmp_path / "text").write_text("../up 我想买一本中文书")
    (tmp_path / "own").write_text("中文书 zh ong1 uen2 sh u1")
    arguments = ("align", tmp_path, "--lexicon", tmp_path / "own", "--out", tmp_path / "out")
    assert status(*arguments) == status(*arguments) == 0
    (grid,) = (tmp_path / "out").glob("*.TextGrid")
    assert tier(grid, "words")[-1].label == "中文书"
    (tmp_path / grid.name).write_text("edited")
    assert (
        status(*arguments[:-1], tmp_path) == 2 and "not be overwritten" in capsys.readouterr().err
    )
    assert (tmp_path / grid.name).read_text() == "edited"


def test_rescoring_exported_lattices_equals_rescoring_our_own(work, tmp_path):
    assert status("export", work / "decoded", "--out", tmp_path) == 0
    common = ("--lm", work / "new.arpa", "--lm-weight", 9, "--insertion-penalty", 0)
    ours = (work / "decoded", "--tone-weight", 0, "--weight", "duration=0", "--weight", "contour=0")
    kaldi = (tmp_path / "lat.txt", "--old-lm", work / "old.arpa")
    found = []
    for name, source in (("ours", ours), ("kaldi", kaldi)):
        assert status("rescore", *source, *common, "--out", tmp_path / name) == 0
        lines = (tmp_path / name / "nbest.jsonl").read_text().splitlines()
        found.append(
            {
                (r["id"], r["hypotheses"][0]["text"]): r["hypotheses"][0]["total"]
                for r in map(json.loads, lines)
            }
        )
    assert len(found[0]) == 2 and found[1] == pytest.approx(found[0], abs=0.01)


@pytest.mark.parametrize("format", ["slf", "fst"])
def test_export_skips_a_damaged_lattice(work, tmp_path, format, capsys):
    decoded = shutil.copytree(work / "decoded", tmp_path / "decoded")
    (decoded / "lattices/buy.lat").write_bytes(b"damaged")
    assert status("export", decoded, "--format", format, "--out", tmp_path) == 2
    assert "buy.lat: is damaged" in capsys.readouterr().err
    assert [file.stem for file in tmp_path.glob(f"*.{format}")] == ["sell"]


def test_inspect_describes_and_draws_each_kind(work, tmp_path, capsys):
    def rows(*arguments):
        assert status("inspect", *arguments) == 0
        lines = (line.partition("  ") for line in capsys.readouterr().out.splitlines())
        return {name: value.strip() for name, _, value in lines}

    drawing = tmp_path / "a.dot"
    model, graph = rows("--draw", drawing, "--phone", "ai3"), rows(work / "graph")
    assert "ai3" in drawing.read_text()
    assert (graph["fingerprint"], graph["words"]) == (model["fingerprint"], "7")
    lattice = rows(work / "decoded/lattices/buy.lat", "--draw", drawing)
    decoded = (work / "decoded/text").read_text().splitlines()[0]
    assert lattice["best 1"].split()[1:] == decoded.split()[1:] and "中文" in drawing.read_text()
    assert "compiled FST" in rows("hmm", "--draw", drawing) and "cluster" in drawing.read_text()
    (tmp_path / "phrases").write_text("你好")
    assert status("graph", "--grammar", tmp_path / "phrases", "--out", tmp_path / "graph") == 0
    assert rows(tmp_path / "graph", "--draw", drawing) and "ao3" in drawing.read_text()


def test_inspect_refuses_other_files(work, capsys):
    for path, cause in (
        ("text", "is missing"),
        ("wav.scp", "is not"),
    ):
        assert status("inspect", work / path) == 2 and cause in capsys.readouterr().err


def test_validate_checks_a_lexicon_against_a_model(examples, capsys):
    lexicon = examples.parent / "lexicon/english-digits.txt"
    assert status("validate", examples, "--model", "bundled") == 0
    assert status("validate", "--lexicon", lexicon, "--model", "bundled") == 2
    assert capsys.readouterr().out.count("phones that the model lacks") == 12
