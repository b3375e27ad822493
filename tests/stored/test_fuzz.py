"""Whatever a file holds, reading and then using it either works or raises InputError.

`make fuzz` runs far more rounds, with bounds checks in the compiled code.
"""

import faulthandler
import gzip
import io
import json
import os
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pytest
import soundfile

from tests import toy
from tests.conftest import ROOT
from tests.stored import mutate
from wfst_asr.acoustic.dbn.compile import compile_template
from wfst_asr.acoustic.dbn.read import read_template
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.results import read_results
from wfst_asr.formats.kaldi.reader import read_kaldi_archive
from wfst_asr.formats.lattice_writers import to_slf
from wfst_asr.grammar.compile import read_grammar
from wfst_asr.grammar.lists import TypedList
from wfst_asr.graph.flat import Graph
from wfst_asr.io.audio.raw import Converter
from wfst_asr.io.errors import InputError
from wfst_asr.io.textgrid import read_textgrid
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.mbr import consensus
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm import compact, unpacked
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.folder import DecodeFolder
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.search.decoder import Decoder, SearchConfig
from wfst_asr.tone.sandhi import Syllable
from wfst_asr.tools import describe, describe_graphs

ROUNDS, SEED = int(os.environ.get("FUZZ_ROUNDS", 40)), os.environ.get("FUZZ_SEED", "0")
FILES = ROOT / "tests" / "release" / "files"

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def fuzz(request, tmp_path):
    def run(name, whole, damage, use):
        """After a crash, the input that caused it is still in the test's folder."""
        path, failures = tmp_path / name, {}
        path.write_bytes(whole)
        use(path)
        for number in range(ROUNDS):
            path.write_bytes(damage(Random(f"{SEED} {request.node.name} {number}"), whole))
            faulthandler.dump_traceback_later(300, exit=True, file=2)  # Compiled code may hang.
            try:
                with suppress(InputError):
                    use(path)
            except Exception as error:
                failures[repr(error)[:200]] = number
            finally:
                faulthandler.cancel_dump_traceback_later()
        assert not failures, "\n".join(f"round {n}: {error}" for error, n in failures.items())

    return run


def use_lm(path):
    lm = read_lm(path)
    lm.cost([*lm.symbols[:9], *reversed(lm.symbols[:9]), "unseen"])
    lm.ngrams(lm.order)


def use_lattice(lattice):
    nbest(lattice, lattice.weights, 3)
    consensus(lattice, Weights())
    to_slf("id", lattice.pruned(Weights(), 2.0).compacted(), Weights())
    nbest(LmRescorer(read_lm(FILES / "compact.lm")).priced(lattice)[0], Weights(), 2)


def use_kaldi(path):
    for entry in read_kaldi_archive(path):
        nbest(entry.lattice(Weights()), Weights(), 2)


TEXTS = {
    "commands.arpa": (ROOT / "lm" / "commands.arpa", use_lm),
    "commands.jsgf": (
        ROOT / "lm" / "commands.jsgf",
        lambda path: read_grammar(path, str.split, 2),
    ),
    "list.txt": (
        '中关村:8\n张伟 # 经理\n1、张伟、李娜，王芳\n"再见，我的爱" {a} :0.5\n',
        lambda path: TypedList.of(path, "list", 100).weighted(),
    ),
    "lexicon.txt": ("好 0.9 h ao3\n好(2) 0.1 h ao4\n# note\nok OW1 K EY1\n", Lexicon.read),
    "template.toml": (
        ROOT / "graphs" / "auxiliary.toml",
        lambda path: compile_template(read_template(path)),
    ),
    "lat.txt": ("u1\n0 1 你好 1.5,20,1_2\n0 1 您好 2,19,\n1 2 世界 1,9,3\n2 0,0,\n\n", use_kaldi),
    "manifest.jsonl": (
        '{"audio_filepath": "a.wav", "text": "你好", "offset": 0.5, "duration": 1}\n',
        read_corpus,
    ),
    "table.tsv": ('client_id\tpath\tsentence\ns\ta.wav\t"你好"\nt\tb.wav\t再见\n', read_corpus),
    "cuts.jsonl": (
        '{"id": "c", "start": 0, "duration": 2, "channel": 0, "type": "MonoCut", "supervisions": '
        '[{"id": "s", "recording_id": "r", "start": 0.5, "duration": 1, "text": "你好"}], '
        '"recording": {"id": "r", '
        '"sources": [{"type": "file", "channels": [0], "source": "a.wav"}]}}',
        read_corpus,
    ),
    "a.TextGrid": (
        'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n1\n'
        '"IntervalTier"\n"words"\n0\n2\n2\n0\n1\n"你好"\n1\n2\n""\n',
        read_textgrid,
    ),
    "results.json": ('{"id": "a", "text": "你好"}\n{"id": 2, "text": ""}\n', read_results),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_text(fuzz, name, tmp_path):
    for audio in ("a.wav", "b.wav"):
        (tmp_path / audio).touch()
    given, use = TEXTS[name]
    whole = given.encode() if isinstance(given, str) else given.read_bytes()
    fuzz(name, whole, lambda random, data: mutate.text(random, data.decode()), use)


def test_the_start_of_a_wav_stream(fuzz):
    soundfile.write(file := io.BytesIO(), np.zeros(8), 16000, format="WAVEX")
    fuzz("a.wav", file.getvalue(), mutate.raw, lambda path: Converter().feed(path.read_bytes()))


def test_a_gzipped_text(fuzz):
    whole = gzip.compress((ROOT / "lm" / "commands.arpa").read_bytes(), mtime=0)
    fuzz("lm.gz", whole, mutate.raw, use_lm)


@pytest.mark.parametrize("damage", [mutate.stored, mutate.raw])
@pytest.mark.parametrize("version", [1, 2])
def test_a_lattice(fuzz, damage, version, tmp_path):
    path = FILES / "decoded" / "lattices" / "beeps.lat"
    if version == 2:
        old, path = Lattice.load(path), tmp_path / "new.lat"
        old.with_costs("own", old.word).save(path)
    fuzz("a.lat", path.read_bytes(), damage, lambda path: use_lattice(Lattice.load(path)))


def test_a_graph(fuzz):
    scores = np.random.default_rng(0).normal(0, 30, (30, 16)).astype(np.float32)

    def use(path):
        graph = Graph.load(path)
        describe_graphs.describe_graph(graph)
        describe_graphs.draw_graph(graph)
        nbest(Decoder(graph).decode(scores), Weights(), 2)

    fuzz("graph", (FILES / "graph" / "graph.safetensors").read_bytes(), mutate.stored, use)


def test_a_compact_lm(fuzz):
    def change(random, settings, arrays):
        name = random.choice(sorted(arrays))
        plain = np.frombuffer(zlib.decompress(arrays[name]), np.uint8)
        arrays[name] = compact._deflate(mutate.array(random, plain).tobytes())

    def damage(random, data):
        inside = random.random() < 0.7
        return (
            mutate.repacked(data, partial(change, random))
            if inside
            else mutate.stored(random, data)
        )

    fuzz("a.lm", read_lm(ROOT / "lm" / "commands.arpa").to_bytes(), damage, use_lm)


def test_an_unpacked_lm(fuzz, tmp_path):
    lm = read_lm(FILES / "compact.lm")
    unpacked.save(lm, tmp_path / "whole")
    sentence = [word for pair in np.ndindex(4, 4) for word in np.array(lm.words)[list(pair)]]
    whole = (tmp_path / "whole").read_bytes()
    fuzz("entry", whole, mutate.stored, lambda path: unpacked.load(path).cost(sentence))


def use_model(model):
    acoustic = model.acoustic
    scores = acoustic.scores(np.ones((7, acoustic.features.dim), np.float32))
    units, phones = acoustic.units, len(acoustic.units.phones)
    triphones = np.indices([phones] * 3).reshape(3, -1)
    assert units.tying.emissions(*triphones).max() < scores.shape[1]
    describe.describe_model(model)
    if model.neural_lm:
        toy.character_costs(model.neural_lm, ["啊哦x"])
    if model.tone:
        heard = model.tone.listen(np.ones((30, 15), np.float32))
        model.tone.posteriors(heard, [Syllable(0, 30, (1,), *pair) for pair in np.ndindex(6, 6)])


@pytest.mark.parametrize(
    ("name", "part"),
    [(name, "acoustic") for name in ("adaptive", "discrete", "dbn", "ensemble")]
    + [("rescoring", "tone"), ("rescoring", "neural_lm")],
)
def test_a_part_of_a_model(fuzz, name, part):
    parts = Model.load(FILES / f"{name}.model").parts
    fuzz(
        part,
        parts[part],
        mutate.stored,
        lambda p: use_model(Model({**parts, part: p.read_bytes()})),
    )


def test_a_models_zip_and_index(fuzz):
    def damage(random, data):
        if random.random() < 0.5:
            return mutate.raw(random, data)
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(out := io.BytesIO(), "w") as new,
        ):
            for name in old.namelist():
                member = old.read(name)
                if name == "model.json":
                    member = json.dumps(mutate.value(random, json.loads(member)))
                new.writestr(name, member)
        return out.getvalue()

    whole = (FILES / "gmm.model").read_bytes()
    fuzz("model.zip", whole, damage, lambda path: use_model(Model.load(path)))


@pytest.mark.parametrize("version", [1, 3])
def test_a_decode_folders_index(fuzz, version):
    def use(path):
        folder = DecodeFolder.load(path.parent)
        for utterance in folder.utterances:
            folder.lattice_paths(utterance.id)
            round(utterance.start + (utterance.end or 0))

    whole = (FILES / "decoded" / "decode.json").read_bytes()
    if version == 3:
        old, search = DecodeFolder.load(FILES / "decoded"), SearchConfig()
        spans = {"beeps": [(0, 160), (160, 320)]}
        new = replace(old, search=search, weights=Weights(), rescored_by=old.model, spans=spans)
        whole = json.dumps(new.index()).encode()
    fuzz(
        "decode.json",
        whole,
        lambda r, data: json.dumps(mutate.value(r, json.loads(data))).encode(),
        use,
    )
