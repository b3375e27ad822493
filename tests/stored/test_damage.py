"""Files with a flipped bit, with valid checksums but impossible contents, or that expand hugely."""

import graphlib
import gzip
import io
import zipfile
import zlib
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy

from tests.conftest import ROOT
from tests.stored.mutate import repacked
from wfst_asr.graph.flat import ARC, FILE_NAME, Graph
from wfst_asr.io import compressed
from wfst_asr.io.archive import pack, pack_unsealed, unpack
from wfst_asr.io.checks import has_cycle
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_text
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm import compact
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import own_rescoring_lm
from wfst_asr.models.graphs import own_graph

FILES = ROOT / "tests" / "release" / "files"
CONTENTS = {"words": ["北京"]}, {"a": np.arange(4, dtype=np.int32), "b": np.ones((1, 2), "f4")}


def setting(name, index, value):
    def change(_, arrays):
        arrays[name][index] = value

    return change


def epsilon_loop(_, arrays):
    first, arcs = arrays["network.first"], arrays["network.arcs"].view(ARC)
    state = np.flatnonzero(first[2::2] > first[1::2])[0]
    arcs["target"][first[2 * state + 1]] = state


def test_no_flipped_bit_changes_what_is_read():
    whole = pack("thing", 1, *CONTENTS)
    for bit in range(8 * len(whole)):
        data = bytearray(whole)
        data[bit // 8] ^= 1 << bit % 8
        try:
            settings, arrays = unpack(bytes(data), "thing", 1, "file")
        except InputError as error:
            assert "damaged" in error.message
        else:
            assert pack("thing", 1, settings, arrays) == whole


def test_files_with_and_without_the_headers_checksum_open_here_and_in_safetensors():
    for data in (pack("thing", 1, *CONTENTS), pack_unsealed("thing", 1, *CONTENTS)):
        assert unpack(data, "thing", 1, "file")[0] == CONTENTS[0]
        assert safetensors.numpy.load(data)["a"].tolist() == [0, 1, 2, 3]


def test_an_unchanged_part_of_an_older_model_keeps_its_bytes():
    old = Model.load(FILES / "gmm.model")
    assert old.with_parts(acoustic=old.acoustic).parts == old.parts
    assert old.with_parts(acoustic=replace(old.acoustic, subsampling=2)).parts != old.parts


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (setting("target", 0, -(10**6)), "states"),
        (setting("target", -1, 0), "cycle"),
        (setting("source", 0, 2**30), "states"),
        (setting("word", 0, 999), "word numbers"),
        (setting("end_segment", 0, 10**6), "segments"),
        (setting("segments", (0, 0), -1), "phone numbers"),
        (setting("graph_cost", 0, np.nan), "costs"),
    ],
)
def test_an_impossible_lattice_is_refused(tmp_path, change, cause):
    whole = (FILES / "decoded" / "lattices" / "beeps.lat").read_bytes()
    (tmp_path / "a.lat").write_bytes(repacked(whole, change))
    with pytest.raises(InputError, match=f"a.lat: is a damaged lattice: .*{cause}"):
        Lattice.load(tmp_path / "a.lat")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (setting("network.arcs", 0, 2**31), "targets"),
        (setting("network.arcs", 2, 2**31), "emission ids"),
        (setting("network.arcs", 1, 2**32 - 1), "costs"),
        (setting("network.first", 1, 2**31), "states' arcs"),
        (setting("network.word", 0, -1), "word numbers"),
        (setting("network.label", 0, 10**6), "input labels"),
        (setting("labels.phone", 1, 99), "phone numbers"),
        (epsilon_loop, "cycle"),
    ],
)
def test_an_impossible_graph_is_refused(tmp_path, change, cause):
    (tmp_path / FILE_NAME).write_bytes(repacked((FILES / "graph" / FILE_NAME).read_bytes(), change))
    with pytest.raises(InputError, match=f"is a damaged graph: .*{cause}"):
        Graph.load(tmp_path)


@pytest.mark.parametrize(
    ("name", "part", "change"),
    [
        ("adaptive", "acoustic", setting("tying.nodes", (0, 2), 0)),
        ("adaptive", "acoustic", setting("tying.roots", (1, 0), 10**6)),
        ("gmm", "acoustic", setting("scorer.mixtures.offsets", 1, 10**6)),
        ("dnn", "acoustic", lambda settings, _: settings["scorer"]["settings"].update(width=999)),
        ("rescoring", "tone", setting("chains", (0, 0, 0, 0), 10**6)),
    ],
)
def test_an_impossible_model_is_refused(tmp_path, name, part, change):
    parts = Model.load(FILES / f"{name}.model").parts
    Model({**parts, part: repacked(parts[part], change)}).save(tmp_path / "m")
    with pytest.raises(InputError, match="m: is a damaged model"):
        getattr(Model.load(tmp_path / "m"), part)


def test_a_compact_lm_whose_ngram_is_its_own_history_is_refused():
    lm = read_lm(FILES / "compact.lm")
    lm.keys[lm.bounds[3] - 1] = lm.keys[lm.bounds[3]] - 1
    with pytest.raises(InputError, match="damaged"):
        NgramModel.from_bytes(lm.to_bytes(), "file")


@pytest.mark.parametrize(
    ("kind", "load", "change"),
    [
        ("graphs", own_graph, epsilon_loop),
        ("graphs", own_graph, setting("network.arcs", 0, 2**31)),
        ("lms", own_rescoring_lm, setting("suffix", 9, 9)),
        ("lms", own_rescoring_lm, setting("first", 9, -5)),
    ],
)
def test_an_impossible_entry_of_the_cache_is_made_again(tmp_path, monkeypatch, kind, load, change):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path))
    model = Model.load(FILES / "rescoring.model")
    load(model)
    (entry,) = (path for path in (tmp_path / kind).rglob("*") if path.is_file())
    whole = entry.read_bytes()
    entry.write_bytes(repacked(whole, change))
    load(model)
    assert entry.read_bytes() == whole


def test_cycles_are_found_as_graphlib_finds_them():
    random, answers = np.random.default_rng(0), set()
    for _ in range(60):
        size = random.choice([5, 200])  # The long chains outlast the quick rounds.
        chain = np.column_stack([np.arange(size - 1), np.arange(1, size)])
        arcs = np.vstack([chain, random.integers(0, size, (1, 2))])
        try:
            graphlib.TopologicalSorter({n: arcs[arcs[:, 1] == n, 0] for n in range(size)}).prepare()
            expected = False
        except graphlib.CycleError:
            expected = True
        assert has_cycle(*arcs.T, size) == expected
        answers.add(expected)
    assert answers == {False, True}


@pytest.fixture
def bomb(monkeypatch):
    """A smaller limit keeps the tests quick."""
    monkeypatch.setattr(compressed, "FREE_BYTES", 10**6)
    return gzip.compress(b"\n" * 10**6) * 20


def test_a_gzip_that_expands_hugely_is_refused_from_its_start(tmp_path, bomb):
    (tmp_path / "lm.gz").write_bytes(bomb + b"never read")
    for read in (read_text, read_lm):
        with pytest.raises(InputError, match="lm.gz: expands past the limit .* 100 times its size"):
            read(tmp_path / "lm.gz")
    with pytest.raises(InputError, match="expands past the limit"):
        Model({"lexicon": bomb}).lexicon  # noqa: B018


def test_ordinary_text_may_be_of_any_size(tmp_path, bomb):
    text = "".join(f"{number}\n" for number in range(500_000))
    (tmp_path / "text.gz").write_bytes(gzip.compress(text.encode(), 1))
    assert read_text(tmp_path / "text.gz") == text


@pytest.mark.parametrize(
    ("method", "size", "cause"),
    [(zipfile.ZIP_DEFLATED, 10**7, "expands past the limit"), (zipfile.ZIP_BZIP2, 9, "unzip it")],
)
def test_a_zip_that_may_expand_hugely_is_refused(tmp_path, bomb, method, size, cause):
    with zipfile.ZipFile(tmp_path / "model", "w", method) as archive:
        archive.writestr("model.json", b" " * size)
    with pytest.raises(InputError, match=cause):
        Model.load(tmp_path / "model")


def test_a_model_that_was_zipped_again_opens(tmp_path):
    old = zipfile.ZipFile(io.BytesIO((FILES / "gmm.model").read_bytes()))
    with zipfile.ZipFile(tmp_path / "model", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in old.namelist():
            archive.writestr(name, old.read(name))
    assert Model.load(tmp_path / "model").parts == Model.load(FILES / "gmm.model").parts


def test_a_compact_lm_that_expands_hugely_is_refused():
    def claim(settings, _):
        settings["bounds"][-1] = 10**9

    with pytest.raises(InputError, match="expands past the limit"):
        compact.decode(repacked((FILES / "compact.lm").read_bytes(), claim), "file")
    with pytest.raises(zlib.error):
        compressed.inflate(zlib.compress(bytes(10**6)), 100)
