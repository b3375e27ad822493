"""Files that the release wrote still open, and give what they gave then."""

import json
import pickle
import zipfile
from pathlib import Path

import pytest

from tests.release import observe
from wfst_asr import Recognizer
from wfst_asr.corpus.read import read_corpus
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.decode import decode_all

FILES = Path(__file__).parent / "files"
RESULTS = json.loads((FILES / "results.json").read_bytes())


@pytest.fixture(autouse=True)
def among_the_files(monkeypatch, tmp_path):
    monkeypatch.chdir(FILES)
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path))


def roughly(value):
    """Words and times must be equal. Costs may be rounded as another processor rounds."""
    if isinstance(value, dict):
        return {key: roughly(own) for key, own in value.items()}
    if isinstance(value, list):
        return [roughly(own) for own in value]
    return pytest.approx(value, rel=1e-4, abs=5e-3) if isinstance(value, float) else value


@pytest.mark.parametrize("name", observe.MODELS)
def test_a_model_gives_the_same_results(name):
    assert observe.model(name) == roughly(RESULTS[name])


@pytest.mark.parametrize("name", observe.MODELS)
def test_a_model_that_is_saved_again_gives_the_same_results(name, tmp_path):
    old = Model.load(f"{name}.model")
    old.with_parts(**{part: getattr(old, part) for part in old.parts}).save(tmp_path / "new")
    heard = observe.heard(Recognizer.load(tmp_path / "new", speech_only=False))
    assert heard == roughly({key: RESULTS[name][key] for key in heard})


@pytest.mark.parametrize("name", observe.OTHERS)
def test_another_file_gives_the_same_results(name):
    assert observe.OTHERS[name]() == roughly(RESULTS[name])


@pytest.mark.parametrize("name", observe.SINCE_0_2)
def test_a_file_of_release_0_2_gives_the_same_results(name, monkeypatch):
    if name.startswith("default"):
        monkeypatch.undo()  # The usual cache has the default model's parts ready.
    monkeypatch.chdir(FILES / "0.2")
    expected = json.loads(Path("results.json").read_bytes())[name]
    assert observe.SINCE_0_2[name]() == roughly(expected)


def test_the_stored_models_are_of_both_versions():
    def version(name):
        return json.loads(zipfile.Path(f"{name}.model", "model.json").read_bytes())["version"]

    assert (version("version-1"), version("rescoring")) == (1, 2)


def test_graphs_built_for_the_bundled_models_still_fit_them():
    """A graph holds this fingerprint, and is refused by a model with another."""
    found = [Model.load(path).acoustic.units.fingerprint for path in ("bundled", "gmm")]
    assert found == ["06b1fa13421bb5a0", "b3e1a62ec16cf4d5"]


class Pickling:
    """Sends each job and result through pickle, as Dask does."""

    def map(self, task, shared, items):
        for item in items:
            task, shared, item = pickle.loads(pickle.dumps((task, shared, item)))
            yield pickle.loads(pickle.dumps(task(shared, item)))


@pytest.mark.parametrize("name", ["adaptive", "discrete", "dbn", "ensemble"])
def test_decoding_can_be_sent_to_another_process(name):
    recognizer = Recognizer.load(f"{name}.model")
    lattice = decode_all(recognizer.first_pass, read_corpus("clip"), Pickling())["beeps"]
    entries = observe.nbest(lattice, recognizer.model.settings.search.weights, 3)
    assert observe.hypotheses(entries) == roughly(RESULTS[name]["nbest"])
