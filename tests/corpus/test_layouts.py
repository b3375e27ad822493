"""Corpora as other toolkits write them."""

import gzip
import json
import os

import pytest

from tests.io.making import encoded, spans, tone
from tests.train import beeps
from wfst_asr.corpus.channels import on_channels
from wfst_asr.corpus.read import read_corpus, read_transcripts
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.corpus.results import read_results
from wfst_asr.io.errors import InputError
from wfst_asr.io.names import file_name


@pytest.fixture
def write(tmp_path):
    stereo = tone(400, 2)[:, None].repeat(2, axis=1)
    stereo[:, 1] = tone(1000, 2)
    (tmp_path / "call.wav").write_bytes(encoded(stereo, "wav"))

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            lines = text if isinstance(text, str) else "\n".join(map(json.dumps, text))
            (tmp_path / name).write_text(lines)
        return tmp_path

    return write


def tones(corpus):
    return {utterance.id: list(spans(utterance.samples())) for utterance in corpus}


def test_kaldi_counts_channels_from_zero(write):
    segments = "a r 0 1 0\nb r 0 1 1\nc r 1 -1 B"
    corpus = read_corpus(write({"wav.scp": "r call.wav", "segments": segments}))
    assert tones(corpus) == tones(on_channels(corpus, 1)) == {"a": [400], "b": [1000], "c": [1000]}


def test_a_channel_is_chosen_for_a_whole_corpus(write):
    corpus = read_corpus(write({}))
    assert tones(on_channels(corpus, 2)) == {"call": [1000]}
    assert tones(on_channels(corpus, "each")) == {"call.1": [400], "call.2": [1000]}


def test_spk2utt_names_the_speakers(write):
    files = {"wav.scp": "a 1.wav\nb 2.wav\nc 3.wav", "spk2utt": "x a c\ny\tb", "spk2gender": "y f"}
    found = [(u.speaker, u.gender) for u in read_corpus(write(files))]
    assert found == [("x", None), ("y", "female"), ("x", None)]


@pytest.mark.parametrize(
    "table, text",
    [
        ('path\tsentence\tage\na.wav\t"你\t好"\t20', "你\t好"),
        ('path\tsentence\tage\tx\n"a.wav"\t"说""你\t好"""', '说"你\t好"'),
        ('client_id\tpath\tsentence\taccent\nc\ta.wav\t"你好\t北方"', '"你好'),
        ('path\tsentence\tage\na.wav\t"你"好"\t20', '"你"好"'),
    ],
)
def test_a_quoted_cell_may_hold_a_tab(write, table, text):
    assert read_transcripts(write({"t.tsv": table}) / "t.tsv") == {"a": text}


def test_a_duration_counts_where_other_lines_cut_the_file(write):
    rows = [
        {"audio_filepath": "call.wav", "duration": 0.5},
        {"audio_filepath": "./call.wav", "offset": 0.5, "duration": 1, "channel_selector": 1},
        {"audio_filepath": "other.wav", "duration": 0.5},
    ]
    corpus = read_corpus(write({"m": rows}) / "m")
    assert [(u.start, u.end, u.channel) for u in corpus] == [
        (0, 0.5, None),
        (0.5, 1.5, 2),
        (0, None, None),
    ]


@pytest.mark.parametrize("layout", ["in", "m.jsonl", "t.tsv"])
def test_files_of_one_name_are_told_apart_by_their_folders(write, layout):
    names = ["in/spk1/001.wav", "in/spk1/002.wav", "in/spk2/001.wav"]
    rows = [{"audio_filepath": name, "duration": 1} for name in names]
    table = "path\tsentence\n" + "\n".join(names)
    root = write(dict.fromkeys(names, "") | {"m.jsonl": rows, "t.tsv": table})
    corpus = read_corpus(root / layout)
    assert [u.id for u in corpus] == ["spk1/001", "002", "spk2/001"]
    assert [u.id for u in corpus] == [id for id, _ in find_recordings([root / "in"])]
    assert corpus[0].speaker != corpus[2].speaker


def test_a_manifest_may_be_one_array(write):
    rows = json.dumps(
        [{"audio": "a.wav", "text": "{好}"}, {"audio": "b.wav", "text": "对\0"}], indent=1
    )
    assert read_transcripts(write({"m": rows}) / "m") == {"a": "{好}", "b": "对"}


def test_training_keeps_the_features_of_channels_apart(write):
    root, files = write({}), {"wav.scp": "r call.wav", "text": "a ab"}
    shards = [
        beeps.dataset(write(files | {"segments": f"a r 0 1 {n}"}), root / "work").shards[0]
        for n in (0, 1)
    ]
    assert shards[0].path.read_bytes() != shards[1].path.read_bytes()


def cut(**fields):
    source = {"type": "file", "channels": [0, 1], "source": "call.wav"}
    recording = {"id": "r", "sources": [source], "sampling_rate": 16000, "duration": 2}
    whole = {"id": "c", "start": 0.5, "duration": 1.5, "channel": 1, "supervisions": []}
    return whole | {"recording": recording, "type": "MonoCut"} | fields


def test_lhotse_cuts(write):
    first = {"id": "s1", "start": 0, "duration": 0.5, "text": "好", "speaker": "ann", "gender": "f"}
    second = {"id": "s2", "start": 0.5, "duration": 1, "text": "对", "channel": 0}
    cuts = [
        cut(supervisions=[first]),
        cut(supervisions=[second], channel=[0, 1], type="MultiCut"),
        cut(channel=[0, 1], type="MultiCut"),
    ]
    root = write({"cuts.jsonl": cuts})
    (path := root / "cuts.jsonl.gz").write_bytes(gzip.compress((root / "cuts.jsonl").read_bytes()))
    corpus = read_corpus(path)
    assert [(u.id, u.start, u.end, u.speaker, u.gender, u.channel) for u in corpus] == [
        ("s1", 0.5, 1, "ann", "female", 2),
        ("s2", 1, 2, "s2", None, 1),
        ("c", 0.5, 2, "c", None, None),
    ]
    assert tones(corpus[:2]) == {"s1": [1000], "s2": [400]}
    assert read_results(path) == {"s1": "好", "s2": "对"}


def test_spontaneous_speech(write):
    table = "client_id\taudio_id\taudio_file\tprompt\ttranscription\nann\t7\ta.mp3\t好吗？\t很好"
    root = write({"ss-corpus-zh.tsv": table, "audios/a.mp3": ""})
    for path in (root, root / "ss-corpus-zh.tsv"):
        (found,) = read_corpus(path)
        assert (found.audio, found.text, found.speaker) == (root / "audios/a.mp3", "很好", "ann")


COMMAND = {"sources": [{"type": "command", "channels": [1], "source": "sox a.wav -"}]}


@pytest.mark.parametrize(
    "files, cause",
    [
        ({"wav.scp": "r x.wav", "segments": "a r 0 1 left"}, "segments:1: expected.*from 0"),
        ({"wav.scp": "a x.wav", "spk2utt": "x a\ny a"}, "spk2utt:2: a is also an utterance of x"),
        ({"m": 'path\tsentence\tage\na.wav\t"你\t好"'}, "m:2: has a tab between quotes"),
        ({"m": '[\n{"audio": "a"},\n{"audio": "b", "text": "\\u001b[1m"}]'}, "m:3: .*control"),
        ({"m": [cut(type="MixedCut")]}, "m:1: is a MixedCut"),
        ({"m": [cut(recording=COMMAND)]}, "m:1: .*command, which is never run"),
        ({"m": [cut(recording={"transforms": [{"name": "Speed"}]})]}, "transform Speed"),
        ({"m": [cut(channel=2)]}, "channel 2, which no source"),
        ({"m": [cut(supervisions=[{"id": "s"}])]}, "without the field `duration`"),
        ({"m": [cut(supervisions=[7])]}, "field of the wrong kind"),
        ({"m": [cut()["recording"]]}, "join them into cuts"),
    ],
)
def test_mistakes_are_named(write, files, cause):
    with pytest.raises(InputError, match=cause):
        read_corpus(write(files) / ("m" if "m" in files else ""))


def test_names_in_gbk(write):
    folder, name = (os.fsdecode(text.encode("gbk")) for text in ("张伟", "会议.wav"))
    root = write({f"in/{folder}/{name}": "", "m": [{"audio": "in/张伟/会议.wav"}]})
    (found,), (listed,) = read_corpus(root / "in"), read_corpus(root / "m")
    assert (found.id, found.speaker) == ("会议", "张伟")
    assert (listed.id, listed.audio) == ("会议", found.audio)


def test_long_ids_fit_the_disk_and_stay_distinct(tmp_path):
    for id in ("长" * 90, "长" * 91, "长" * 83, "/" * 90):
        (tmp_path / file_name(id, ".TextGrid")).touch(exist_ok=False)
        (tmp_path / file_name(id, ".lat")).touch(exist_ok=False)
    assert file_name("长" * 83, ".lat") == "长" * 83 + ".lat"  # as stored lattices have it
