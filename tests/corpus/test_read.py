import json
import shutil

import numpy as np
import pytest

from wfst_asr.corpus.read import read_corpus, read_transcripts
from wfst_asr.io.errors import InputError

TEXTS = {"buy": "我想买一本中文书。", "light": "请打开客厅的灯。"}
LAYOUTS = {
    "kaldi": {
        "kaldi/wav.scp": "".join(f"{key} ../clips/{key}.flac\n" for key in TEXTS),
        "kaldi/text": "".join(f"{key}\u3000{text}\n\n" for key, text in TEXTS.items()),
    },
    "a.tsv": {
        "a.tsv": "path\tsentence\n" + "".join(f"{k}.flac\t{text}\n" for k, text in TEXTS.items())
    },
    "a.jsonl": {
        "a.jsonl": "\n".join(
            json.dumps({"audio_filepath": f"clips\\{key}.flac", "text": text}, ensure_ascii=False)
            for key, text in TEXTS.items()
        )
    },
    "clips": {"clips/buy.txt": TEXTS["buy"] + "\n", "clips/light.LAB": TEXTS["light"] + "\n"},
}


@pytest.fixture
def write(tmp_path, examples):
    (tmp_path / "clips").mkdir()
    for key in TEXTS:
        shutil.copy(examples / f"{key}.flac", tmp_path / "clips")

    def write(files, encoding="utf-8", newline="\n"):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, encoding, newline=newline)
        return tmp_path

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_saved_on_windows(write, layout, encoding):
    root = write(LAYOUTS[layout], encoding, "\r\n")
    found = [(u.id, u.audio.resolve(), u.text, u.speaker) for u in read_corpus(root / layout)]
    assert found == [(k, root / "clips" / f"{k}.flac", text, k) for k, text in TEXTS.items()]
    assert read_transcripts(root / layout) == TEXTS


def test_segments_cut_a_recording(write):
    files = {"wav.scp": "r clips/buy.flac", "segments": "a r 0.5 1\nb r 1 -1"}
    a, b = read_corpus(write(files | {"utt2spk": "a s\nb s", "spk2gender": "s f"}))
    whole = read_corpus(a.audio.parent)[0].samples()
    assert np.array_equal(np.append(a.samples(), b.samples()), whole[8000:])
    assert (a.speaker, a.gender, a.text) == ("s", "female", None)


def test_a_pipeline_is_refused_and_not_run(write, tmp_path):
    with pytest.raises(InputError, match="wav.scp:1: a is a shell pipeline"):
        read_corpus(write({"wav.scp": f"a touch {tmp_path}/ran |"}))
    assert not (tmp_path / "ran").exists()


def test_paths_fall_back_on_the_working_directory(write, monkeypatch):
    root = write({"lists/wav.scp": "a clips/buy.flac\nb absent file.wav"})
    monkeypatch.chdir(root)
    found, absent = read_corpus("lists")
    assert found.audio == root / "clips/buy.flac"
    with pytest.raises(InputError, match="absent file.wav"):
        absent.samples()


@pytest.mark.parametrize(
    "table, text",
    [
        ('path\tsentence\tage\nbuy.flac\t"你好\t\n', '"你好'),
        ('path\tsentence\nbuy.flac\t"说""好"""\n', '说"好"'),
        ('Title\n\nPath;Sentence\nbuy.flac;"你;好"\n;\n', "你;好"),
        ('path, sentence\nbuy.flac, "你,好"\npath, sentence\nbuy.flac, "你,好"', "你,好"),
    ],
)
def test_tables_from_spreadsheets(write, table, text):
    assert read_transcripts(write({"a.tsv": table}) / "a.tsv") == {"buy": text}


def test_parts_of_one_recording_in_a_manifest(write):
    rows = [
        {"audio": "clips/buy.flac", "offset": 1, "duration": 0.5},
        {"audio": "clips/buy.flac", "id": "rest", "start": "1.5"},
        {"audio": "clips/light.flac", "duration": 0.1, "speaker": 7},
    ]
    corpus = read_corpus(write({"m": "\n".join(map(json.dumps, rows))}) / "m")
    assert [(u.id, u.start, u.end, u.speaker) for u in corpus] == [
        ("buy-00001000", 1, 1.5, "buy-00001000"),
        ("rest", 1.5, None, "rest"),
        ("light", 0, None, "7"),
    ]


def test_folders_name_speakers_and_hidden_files_are_skipped(write):
    root = write({"clips/ann/my clip.WAV": "", "clips/._buy.flac": ""})
    found = [(u.id, u.speaker) for u in read_corpus(root / "clips")]
    assert found == [("my_clip", "ann"), ("buy", "buy"), ("light", "light")]


@pytest.mark.parametrize(
    "files, name, cause",
    [
        ({"wav.scp": "a x.wav\na y.wav"}, "", "wav.scp:2: id a is also on line 1"),
        ({"wav.scp": "a"}, "", "wav.scp:1: a has no audio path"),
        ({"wav.scp": "a x.wav", "text": "b hi"}, "", "ids that wav.scp lacks.*: b"),
        ({"wav.scp": "r x.wav", "segments": "a r 2 1"}, "", "segments:1: a must end after"),
        ({"wav.scp": "r x.wav", "segments": "a r 0,5 1"}, "", "segments:1: expected"),
        ({"wav.scp": "r x.wav", "segments": "a q 0 1"}, "", "recording q is not in wav.scp"),
        ({"wav.scp": ""}, "", "holds no utterances"),
        ({"m": '{"audio": "a.wav"}\n{"audio": '}, "m", "m:2: is not JSON"),
        ({"m": '{"text": "hi"}'}, "m", "m:1: names no audio"),
        ({"m": '{"audio": "a.wav", "offset": "nan"}'}, "m", "m:1: a starts at nan"),
        ({"t": "path,sentence\na.wav,one,two"}, "t", "t:2: has 3 columns"),
        ({"t": 'path\tsentence\na.wav\t"one\ntwo"'}, "t", "t:3: has a line break"),
        ({"t": "a.wav\thello"}, "t", "is not a Kaldi data directory"),
        ({"dev.tsv": ""}, "", "name a table: dev.tsv"),
        ({"clips/buy.wav": ""}, "clips", "two utterances have the id buy"),
        ({}, "clips/buy.flac", "is one audio file"),
        ({}, "absent", "cannot be read"),
    ],
)
def test_mistakes_are_named(write, files, name, cause):
    with pytest.raises(InputError, match=cause):
        read_corpus(write(files) / name)


def test_a_transcript_may_be_empty(write):
    assert read_transcripts(write({"text": "a\nb\t你 好\n"})) == {"a": "", "b": "你 好"}


def test_real_corpora(data):
    for name, size, speakers in (("an4/test", 130, 10), ("commonvoice-zh/dev.tsv", 211, 30)):
        corpus = read_corpus(data / name)
        assert (len(corpus), len({u.speaker for u in corpus})) == (size, speakers)
        assert all(u.text and u.audio.exists() for u in corpus)
