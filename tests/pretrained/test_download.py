"""Downloads from a stand-in for the hub, and what is kept of them."""

import shutil
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from tests.pretrained.mock_hub import NAME, PAGE, WHISPER, hub  # noqa: F401
from wfst_asr import InputError
from wfst_asr.models.archive import Model
from wfst_asr.pretrained import network, source
from wfst_asr.pretrained.hub import download_folder
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.recognition.second_pass import SecondPass

# ruff: noqa: F811
SAMPLES = np.sin(np.arange(4000, dtype=np.float32))
UNPINNED = Source(NAME, Source.named(WHISPER).checksum)
DOWNLOAD = f"from wfst_asr.pretrained.source import Source; Source.named('{NAME}')"


def states(of=UNPINNED):
    return Encoder(of).states(SAMPLES)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-1] ^= 1
    path.write_bytes(data)


def kept():
    return [path.read_bytes() for path in download_folder(NAME).rglob("*") if path.is_file()]


def test_it_says_the_size_first_and_afterwards_needs_no_network(hub, caplog):
    expected = states()
    assert f"downloading {NAME}, 0 MB" in caplog.text
    assert hub.fetched == ["config.json", "generation_config.json", "model.safetensors"]
    hub.requests.clear()
    assert Source.named(NAME).checksum == UNPINNED.checksum
    shutil.rmtree(download_folder(NAME))
    np.testing.assert_array_equal(states(), expected)
    assert hub.requests == []


def test_without_the_hub_it_says_what_to_do(hub):
    hub.is_closed = True
    with pytest.raises(InputError, match="could not be downloaded.*wfst-asr download"):
        states()


@pytest.mark.parametrize("file", ["", "config.json", "tokenizer.json", "model.safetensors"])
def test_a_gateways_page_is_not_kept(hub, file):
    page = hub.replaced[file] = PAGE.ljust((WHISPER / file).stat().st_size)
    with pytest.raises(InputError, match=f"could not be downloaded.*{file or 'gateway'}"):
        Source.named(NAME)
    assert page not in kept()
    hub.replaced.clear()
    hub.requests.clear()
    assert Source.named(NAME).checksum == UNPINNED.checksum
    assert not file or hub.fetched == [file]


@pytest.mark.parametrize("ask", [states, lambda: Source.named(NAME)])
def test_a_page_that_release_0_2_kept_is_replaced(hub, ask):
    shutil.copytree(WHISPER, download_folder(NAME))
    (download_folder(NAME) / "config.json").write_bytes(PAGE)
    (download_folder(NAME) / ".complete").touch()
    ask()
    assert hub.fetched == ["config.json"]


def test_a_download_of_release_0_2_serves_offline(hub):
    shutil.copytree(WHISPER, download_folder(NAME))
    (download_folder(NAME) / ".complete").touch()
    hub.is_closed = True
    states(Source.named(NAME))


def test_the_recorded_commit_is_fetched_after_the_weights_are_replaced(hub, tmp_path, monkeypatch):
    pinned = Source.named(NAME)
    assert pinned.commit == hub.commits[0]
    flip_a_bit(shutil.copytree(WHISPER, hub.publish()) / "model.safetensors")
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "another machine"))
    with pytest.raises(InputError, match="holds other weights"):
        states(UNPINNED)
    states(pinned)


def test_the_newest_commit_serves_if_the_recorded_one_is_gone(hub):
    states(replace(UNPINNED, commit="f" * 40))


def test_the_accurate_models_networks_have_commits():
    model = Model.load("accurate")
    needed = [*model.acoustic.scorer.pretrained, *SecondPass.assemble(model).pretrained]
    assert {own.source.checksum for own in needed} == set(source._COMMITS)


@pytest.mark.parametrize("is_gated", [False, True])
def test_a_token_goes_to_the_hub_and_nowhere_else(hub, monkeypatch, is_gated):
    hub.token, hub.is_gated = "made-up-token", is_gated
    with pytest.raises(InputError, match="401.*HF_TOKEN"):
        states()
    hub.requests.clear()
    monkeypatch.setenv("HF_TOKEN", hub.token)
    states()
    sent = {(host, token) for _, host, _, token in hub.requests}
    assert sent == {("127.0.0.1", "Bearer made-up-token"), ("localhost", None)}


@pytest.mark.parametrize("first_saturates", [False, True])
def test_networks_can_be_copied_to_another_processor(hub, tmp_path, monkeypatch, first_saturates):
    monkeypatch.setattr(network, "saturates", lambda: first_saturates)
    expected = states()
    shutil.copytree(tmp_path / "cache" / "networks", tmp_path / "offline" / "networks")
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "offline"))
    monkeypatch.setattr(network, "saturates", lambda: not first_saturates)
    hub.requests.clear()
    monkeypatch.setattr("wfst_asr.runtime.onnx.session.saturates", network.saturates)
    np.testing.assert_allclose(states(), expected, atol=0.1)
    assert hub.requests == []
    if not first_saturates:  # The usual kernel would overflow on these weights.
        options = Encoder(UNPINNED).open().session.get_session_options()
        assert options.get_session_config_entry("session.x64quantprecision") == "1"


def test_damage_is_mended_or_named(hub, tmp_path):
    expected = states()
    [weights] = tmp_path.glob("cache/networks/*/weights")
    flip_a_bit(weights)
    flip_a_bit(download_folder(NAME) / "model.safetensors")
    hub.is_closed = True
    with pytest.raises(InputError, match=f"^{weights.parent}: is damaged"):
        states()
    hub.is_closed = False
    np.testing.assert_array_equal(states(), expected)


def test_a_further_file_is_fetched_alone(hub):
    class Hungrier(Encoder):
        part, files = "hungrier", ("tokenizer.json",)

    states()
    hub.requests.clear()
    Hungrier(UNPINNED).prepare()
    assert hub.fetched == ["tokenizer.json"]


def test_shards(hub):
    folder = shutil.copytree(WHISPER, hub.publish())
    (folder / "model.safetensors").rename(folder / "model-1-of-1.safetensors")
    with pytest.raises(InputError, match="pickled weights are never loaded"):
        states()
    index = '{"weight_map": {"all": "model-1-of-1.safetensors"}}'
    (folder / "model.safetensors.index.json").write_text(index)
    states()


def test_what_a_kill_leaves_is_removed_and_whole_files_are_not_fetched_again(hub):
    def parts():
        return list(download_folder(NAME).rglob("*.incomplete"))

    hub.stall = threading.Event()
    with subprocess.Popen([sys.executable, "-c", DOWNLOAD]) as process:
        arrived = download_folder(NAME).joinpath(".arriving").rglob
        while process.poll() is None and not (parts() and len([*arrived("*.metadata")]) == 3):
            time.sleep(0.02)
        process.kill()
    hub.stall.set()
    assert parts()
    hub.requests.clear()
    Source.named(NAME)
    assert (parts(), hub.fetched) == ([], ["model.safetensors"])


def test_several_processes_may_download_at_once(hub):
    processes = [subprocess.Popen([sys.executable, "-c", DOWNLOAD]) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]


def test_a_folder_with_other_weights_is_refused():
    with pytest.raises(InputError, match="holds other weights"):
        states(Source(str(WHISPER), "0" * 64))
