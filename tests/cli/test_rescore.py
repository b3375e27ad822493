"""decode, rescore and export on the examples, with the default model."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.corpus.read import read_transcripts
from wfst_asr.io.audio import read_audio
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.folder import DecodeFolder
from wfst_asr.rescore.ngram import LmRescorer

RELEASE = Path(__file__).parents[1] / "release" / "files"


@pytest.fixture(scope="module")
def decoded(tmp_path_factory, examples):
    folder = tmp_path_factory.mktemp("rescore")
    for line in (
        f"decode {examples} --out {folder}/first",
        f"rescore {folder}/first --out {folder}/second",
    ):
        with pytest.raises(SystemExit, match="0"):
            main([*line.split(), "--jobs", "1"])
    return folder


@pytest.fixture
def run(decoded, tmp_path, monkeypatch, capsys):
    """In a copy of both folders. Gives what was printed."""
    shutil.copytree(decoded, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        output = capsys.readouterr()
        assert end.value.code == status, output.err
        return output.out + output.err

    return run


def lists(folder):
    records = map(json.loads, Path(folder, "nbest.jsonl").read_bytes().splitlines())
    return {record["id"]: record for record in records}


def texts(folder):
    return {
        name: text.replace(" ", "") for name, text in read_transcripts(f"{folder}/text").items()
    }


def ctm(text):
    return [line.split() for line in text.splitlines()]


def test_both_passes_give_what_transcribe_gives_and_say_what_ran(run, examples):
    said = run("rescore first --weight duration=0 --out other")
    assert (
        "running ngram=1, neural=" in said and "leaving out tone, duration: the weight is 0" in said
    )
    recognizer = Recognizer.load()
    assert texts("second") == {
        p.stem: recognizer.transcribe(p).text for p in examples.glob("*.flac")
    }
    run("export second --format ctm --out ctm")
    heard = ctm(run(f"transcribe {examples}/sell.flac --format ctm"))
    assert ctm(Path("ctm/sell.ctm").read_text()) == heard


def test_rescoring_again_changes_nothing_and_needs_no_audio(run):
    index = json.loads(Path("second/decode.json").read_text())
    assert len(index["model_digest"]) == 16 and index["search"]["beam"] > 0
    index["utterances"] = [[name, "gone.flac", *times] for name, _, *times in index["utterances"]]
    Path("second/decode.json").write_text(json.dumps(index))
    assert "already have the costs of ngram=1" in run("rescore second --out third")
    run("rescore third --out third")
    assert lists("third") == lists("second")
    run("rescore third --weight contour=0.1 --out fourth")
    run("rescore fourth --out fifth")
    assert lists("fifth") == lists("fourth") != lists("second")


def test_rescoring_in_place_keeps_the_first_pass(run):
    before = Path("first/lattices/buy.lat").read_bytes()
    run("rescore first --nbest 1 --out first")
    run("rescore first --out first")
    assert Path("first/lattices/buy.lat").read_bytes() == before
    assert lists("first") == lists("second")
    assert "in place" in run("export first --format ctm --out ctm", status=2)


def test_a_scale_belongs_to_the_lattices(run, examples):
    run("rescore first --model gmm --no-mbr --out other")
    scale = Model.load().settings.search.weights.lm_weight
    assert lists("other")["buy"]["weights"]["lm_weight"] == scale
    assert texts("other") == texts("first")
    Path("wav.scp").write_text(f"buy {examples}/buy.flac")
    run("decode . --lm-weight 1.5 --beam 9 --out own")
    run("rescore own --out next")
    run("export own --format slf --out slf")
    assert lists("next")["buy"]["weights"]["lm_weight"] == 1.5
    assert "lmscale=1.5\n" in Path("slf/buy.slf").read_text()
    assert "beam=9," in run("inspect own")
    assert "lm_weight=1.5," in run(f"inspect {shutil.copy('own/lattices/buy.lat', 'moved.lat')}")


def write_scores(folder, favoured=2):
    ranks = (
        (name, r + 1) for name, own in lists(folder).items() for r in range(len(own["hypotheses"]))
    )
    lines = [f"{name}-{rank} {-100 * (rank == favoured)}\n" for name, rank in ranks]
    Path("scores").write_text("".join(lines))
    return lines


@pytest.mark.parametrize("folder", ["second", "first"])
def test_scores_rerank_the_listed_entries(run, folder):
    run("rescore first --out first")
    write_scores(folder)
    run(f"rescore {folder} --scores mine=scores --out third")
    run("rescore third --weight mine=0.5 --out half")
    run(f"rescore {folder} --scores mine=scores --weight mine=0 --out none")
    assert texts("none") == texts("second")
    for name, record in lists("second").items():
        old = record["hypotheses"]
        for result, gain in (("third", 100), ("half", 50)):
            new = lists(result)[name]["hypotheses"]
            assert [h["text"] for h in new] == [h["text"] for h in (*old[1:2], *old[:1], *old[2:])]
            if len(old) > 1:
                assert new[0]["total"] == pytest.approx(old[1]["total"] - gain, abs=1e-3)
                assert new[0]["rescorers"]["mine"] == -100


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lines: lines[1:], "no cost for these entries of nbest.jsonl: buy-1"),
        (lambda lines: [*lines, "buy-999 1\n"], "that nbest.jsonl lacks: buy-999"),
        (lambda lines: ["buy-0 1\n", *lines], "scores:1: expected `ID-RANK COST`"),
        (lambda lines: ["buy-1 nan\n"], "scores:1: expected"),
        (lambda lines: [lines[0], *lines], "scores:2: buy-1 is repeated"),
    ],
)
def test_scores_that_do_not_fit_are_refused(run, change, cause):
    Path("scores").write_text("".join(change(write_scores("second"))))
    assert cause in run("rescore second --scores mine=scores --out third", status=2)
    assert "nbest.jsonl: is missing" in run("rescore first --scores a=scores --out b", status=2)
    assert not Path("third/text").exists()


def test_a_list_for_an_utterance_that_the_folder_lacks_is_refused(run):
    record = lists("second")["buy"]
    silence = record | {"id": "other", "hypotheses": [record["hypotheses"][0] | {"words": []}]}
    Path("second/nbest.jsonl").write_text(json.dumps(silence))
    Path("scores").write_text("other-1 0\n")
    assert "its lattice lacks" in run("rescore second --scores mine=scores --out third", status=2)


def test_mbr_is_what_inspect_and_export_show(run):
    run("rescore second --mbr --out mbr")
    run("export mbr --format ctm --out ctm")
    for name, words in read_transcripts("mbr/text").items():
        assert " ".join(row[4] for row in ctm(Path(f"ctm/{name}.ctm").read_text())) == words
    rows = dict(line.split("  ", 1) for line in run("inspect mbr/lattices/sell.lat").splitlines())
    assert rows["mbr"].strip().startswith(read_transcripts("mbr/text")["sell"])
    assert rows["confusion 1"].split()[0] == "我"


def test_mbr_is_the_default_only_for_a_model_that_asks_for_it(run):
    run("rescore first --model gmm --out asked")
    run("rescore asked --out chained")
    run("rescore asked --no-mbr --out refused")
    found = [DecodeFolder.load(name).mbr for name in ("second", "asked", "chained", "refused")]
    assert found == [False, True, True, False]


def test_a_character_lm_prices_characters_and_is_kept_in_a_chain(run, examples):
    said = [list(text.replace(" ", "")) for text in texts("second").values()]
    write_lm(lm := train_lm(said, 3), "characters.arpa")
    assert "leaving out neural: " in run("rescore first --lm characters.arpa --out own")
    for record in lists("own").values():
        for entry in record["hypotheses"]:
            assert entry["lm_cost"] == pytest.approx(lm.cost(list(entry["text"])), abs=0.01)
    run("rescore own --out again")
    assert lists("again") == lists("own")
    write_lm(train_lm([["yes", "no"]], 1), "other.arpa")
    assert "other.arpa: the LM knows only 0" in run("rescore first --lm other.arpa --out b", 2)


def test_words_become_the_tokens_of_a_users_lm():
    words = LmRescorer(train_lm([["hello", "a", "北京", "大", "学生"]], 1), has_other_words=True)
    assert [words.tokens(word) for word in ("HELLO", "AHA", "北京大学")] == [
        ["hello"],
        ["AHA"],
        ["北京", "大", "学"],
    ]
    assert LmRescorer(train_lm([list("ah")], 1)).tokens("AHA") == ["a", "h", "a"]


@pytest.mark.parametrize("is_own", [True, False])
def test_an_old_folder_from_a_graph_gets_the_lms_if_its_costs_are_the_models(run, examples, is_own):
    shutil.copytree(RELEASE / "0.2" / "default-decoded", "old")
    model = Model.load()
    if not is_own:
        model.with_parts(lm=train_lm([["请", "打开", "客厅", "的", "灯"]], 2)).save("model")
    index = {"version": 1, "model": None if is_own else "model", "own_lm": False}
    rows = [["light", f"{examples}/light.flac", 0, None]]
    Path("old/decode.json").write_text(json.dumps(index | {"utterances": rows}))
    run("rescore old --out new")
    assert ("neural" in lists("new")["light"]["weights"]) == is_own


def test_a_long_recording_is_cut_and_still_has_one_text(run, examples):
    gap = np.zeros(24000, np.float32)
    clips = [part for path in sorted(examples.glob("*.flac")) for part in (read_audio(path), gap)]
    Path("long").mkdir()
    soundfile.write("long/talk.wav", np.concatenate(clips), 16000)
    run("decode long --out cut")
    run("rescore cut --out whole")
    assert len(DecodeFolder.load("whole").spans["talk"]) >= 8
    assert texts("whole") == {"talk": Recognizer.load().transcribe("long/talk.wav").text}
    entries = lists("whole")["talk"]["hypotheses"]
    assert len({entry["text"] for entry in entries}) == 20
    assert entries[0]["text"] == texts("whole")["talk"]
    run("export whole --format ctm --out out")
    assert ctm(Path("out/talk.ctm").read_text()) == ctm(
        run("transcribe long/talk.wav --format ctm")
    )
    write_scores("whole", favoured=5)
    run("rescore whole --scores mine=scores --out scored")
    assert texts("scored")["talk"] == entries[4]["text"]
    soundfile.write("long/talk.wav", clips[0], 16000)
    assert "shorter than when it was decoded" in run("rescore cut --out whole", status=2)
    run("decode long --out cut --overwrite")
    assert [path.name for path in Path("cut/lattices").iterdir()] == ["talk.lat"]


def test_python_rescorers_learn_the_id(examples):
    class Lists:
        def costs(self, hypotheses, samples):
            seen.append(hypotheses[0].id)
            return [0] * len(hypotheses)

    class Lattices:
        name = "lattices"

        def rescore(self, lattice, sound, weights):
            seen.append(sound.id)
            return lattice

    seen = []
    Recognizer.load(rescorers=[Lists(), Lattices()]).transcribe(examples / "buy.flac")
    assert seen == ["buy", "buy"]


@pytest.fixture
def kaldi(run):
    """Our lattices as Kaldi's, and the start of a line that rescores them with their own LM."""
    run("export first --out kaldi")
    Path("first.lm").write_bytes(Model.load().parts["lm"])
    return "rescore kaldi/lat.txt --old-lm first.lm --lm first.lm"


def test_our_export_carries_its_scale_and_the_result_can_be_chained(run, kaldi):
    run(f"{kaldi} --out out")
    assert texts("out") == texts("first")
    assert lists("out")["buy"]["weights"] == lists("out")["sell"]["weights"]
    assert (
        lists("out")["buy"]["weights"]["lm_weight"]
        == Model.load().settings.search.weights.lm_weight
    )
    run("rescore out --out again")
    assert lists("again") == lists("out")
    assert "no times" in run("export out --format ctm --out ctm", status=2)


def test_a_scale_that_the_costs_do_not_show_is_asked_for(run, kaldi):
    Path("kaldi/weights.json").unlink()
    Path("kaldi/lat.txt").write_text(Path("kaldi/lat.txt").read_text().split("\n\n")[0])
    assert "give --lm-weight" in run(f"{kaldi} --out out", status=2)
    run(f"{kaldi} --lm-weight 1 --out out")


@pytest.mark.parametrize("fault", ["short", "marker", "shifted"])
def test_another_graphs_words_are_refused(run, kaldi, fault):
    empty, *words = (line.split()[0] for line in Path("kaldi/words.txt").read_text().splitlines())
    words = {"short": words[:-1], "marker": [*words[:-1], "#0"], "shifted": words[7:] + words[:7]}
    lines = (f"{word} {number}\n" for number, word in enumerate([empty, *words[fault]]))
    Path("kaldi/words.txt").write_text("".join(lines))
    assert "another graph's" in run(f"{kaldi} --out out", status=2)
    assert not Path("out/text").exists()
