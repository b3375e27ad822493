"""Downloads from a small stand-in for the hub, on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import huggingface_hub
import numpy as np
import pytest

from tests.pretrained import tiny
from wfst_asr import InputError
from wfst_asr.pretrained import hub as _hub
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source

NAME = "someone/tiny"
SAMPLES = np.sin(np.arange(4000, dtype=np.float32))


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.answer(send=False)

    def do_GET(self):
        self.answer(send=True)

    def answer(self, send):
        file = self.server.folder / self.path.rpartition("/")[2]
        start = int(self.headers.get("Range", "bytes=0-")[6:].partition("-")[0])
        self.server.requests.append((self.command, file.name, start))
        is_there = file.is_file() and not self.server.is_closed
        data = file.read_bytes() if is_there else b""
        self.send_response(
            403 if self.server.is_closed else 404 if not is_there else 206 if start else 200
        )
        if not is_there and not self.server.is_closed:
            self.send_header("X-Error-Code", "EntryNotFound")
        self.send_header("ETag", f'"{hashlib.sha256(data).hexdigest()}"')
        self.send_header("X-Repo-Commit", "0" * 40)
        self.send_header("Content-Length", str(len(data) - start))
        self.end_headers()
        if send:
            self.wfile.write(data[start:])

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Hub)
    server.folder, server.requests, server.is_closed = tmp_path / "published", [], False
    tiny.whisper(server.folder)
    server.source = Source(NAME, Source.named(server.folder).checksum)
    address = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setattr(
        huggingface_hub, "hf_hub_url", lambda name, file: f"{address}/{name}/{file}"
    )
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_it_says_the_size_first_and_afterwards_needs_no_network(hub, caplog):
    expected = Encoder(hub.source).states(SAMPLES)
    assert f"downloading {NAME}, 0 MB" in caplog.text
    hub.requests.clear()
    assert Source.named(NAME) == hub.source
    _hub.discard(NAME)
    np.testing.assert_array_equal(Encoder(hub.source).states(SAMPLES), expected)
    assert hub.requests == []


def test_an_interrupted_download_goes_on(hub, monkeypatch):
    def interrupted(address, file, **options):
        if address.endswith("safetensors"):
            file.write((hub.folder / "model.safetensors").read_bytes()[:5000])
            raise KeyboardInterrupt
        real(address, file, **options)

    real = huggingface_hub.file_download.http_get
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(huggingface_hub.file_download, "http_get", interrupted)
        Source.named(NAME)
    hub.requests.clear()
    assert Source.named(NAME) == hub.source
    assert [r for r in hub.requests if r[0] == "GET"] == [("GET", "model.safetensors", 5000)]


def test_without_the_hub_it_says_what_to_do(hub):
    hub.is_closed = True
    with pytest.raises(InputError, match="could not be downloaded.*wfst-asr download"):
        Encoder(hub.source).open()


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-1] ^= 1
    path.write_bytes(data)


def test_damage_on_disk_is_mended(hub, tmp_path, caplog):
    expected = Encoder(hub.source).states(SAMPLES)
    flip_a_bit(next(tmp_path.glob("cache/networks/*/weights")))
    flip_a_bit(_hub.download_folder(NAME) / "model.safetensors")
    np.testing.assert_array_equal(Encoder(hub.source).states(SAMPLES), expected)
    assert "is damaged, and is fetched again" in caplog.text


def test_other_weights_are_refused(hub):
    flip_a_bit(hub.folder / "model.safetensors")
    with pytest.raises(InputError, match="arrived damaged.*again"):
        Encoder(hub.source).open()
    assert not _hub.download_folder(NAME).exists()
    with pytest.raises(InputError, match="holds other weights"):
        Encoder(Source(str(hub.folder), hub.source.checksum)).open()
