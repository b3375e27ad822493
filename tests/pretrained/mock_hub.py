"""A small stand-in for the Hugging Face hub, on loopback."""

import hashlib
import json
import shutil
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from huggingface_hub import constants

from tests.conftest import ROOT

NAME = "someone/tiny"
WHISPER = ROOT / "tests/release/files/0.2/whisper"  # tiny, with random weights
PAGE = b"<html>Please log in to use this network.</html>"


class Hub(ThreadingHTTPServer):
    """Like the real one, it sends requests for weights on to another host name."""

    port = 0  # Later ones take the first one's, since old clients remember their addresses.

    def __init__(self, top):
        super().__init__(("127.0.0.1", Hub.port), Handler)
        Hub.port = self.server_port
        self.top, self.commits, self.requests = top, [], []
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.token, self.is_gated, self.is_closed = None, False, False
        self.replaced = {}  # what a gateway sends in place of a file; under "", of everything
        self.stall = None  # an event for which the weights wait halfway
        shutil.copytree(WHISPER, self.publish())

    def publish(self):
        """The folder of a new commit, to be filled."""
        self.commits.append(hashlib.sha1(str(len(self.commits)).encode()).hexdigest())
        return self.top / self.commits[-1]

    @property
    def fetched(self):
        paths = (path for method, _, path, _ in self.requests if method == "GET")
        return sorted(path.rpartition("/")[2] for path in paths if "/api/" not in path)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        hub, path = self.server, self.path.partition("?")[0]
        host, token = self.headers["Host"].partition(":")[0], self.headers["Authorization"]
        hub.requests.append((self.command, host, path, token))
        parts = path.strip("/").split("/")
        if "" in hub.replaced:
            return self.send(200, hub.replaced[""])
        if hub.is_closed:
            return self.send(403)
        if parts[0] == "store":
            return self.send_file(hub.top.joinpath(*parts[1:]))
        is_api = parts[0] == "api"
        if hub.token and token != f"Bearer {hub.token}" and not (is_api and hub.is_gated):
            return self.send(401, X_Error_Code="GatedRepo" if hub.is_gated else "RepoNotFound")
        action, revision, *rest = parts[4 if is_api else 2 :] or ("revision", "main")
        commit = hub.commits[-1] if revision == "main" else revision
        if commit not in hub.commits:
            return self.send(404, X_Error_Code="RevisionNotFound")
        files = {file.name: entry(file) for file in (hub.top / commit).iterdir()}
        if is_api:
            about = {"id": NAME, "sha": commit, "siblings": [{"rfilename": f} for f in files]}
            return self.send(200, json.dumps([*files.values()] if action == "tree" else about))
        if not (own := files.get(rest[0])):
            return self.send(404, X_Error_Code="EntryNotFound")
        if "lfs" not in own:
            return self.send_file(hub.top / commit / rest[0], ETag=own["oid"], X_Repo_Commit=commit)
        store = f"http://localhost:{hub.server_port}/store/{commit}/{rest[0]}"
        linked = {"X_Linked_Etag": own["lfs"]["oid"], "X_Linked_Size": own["size"]}
        return self.send(302, Location=store, X_Repo_Commit=commit, **linked)

    do_HEAD = do_GET

    def send_file(self, file, **headers):
        self.send(200, self.server.replaced.get(file.name) or file.read_bytes(), **headers)

    def send(self, status, body=b"", **headers):
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in (headers | {"Content_Length": len(body)}).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.command == "GET":
            with suppress(OSError):
                self.wfile.write(body[: len(body) // 2])
                if self.server.stall and self.path.startswith("/store"):
                    self.server.stall.wait()
                self.wfile.write(body[len(body) // 2 :])

    def log_message(self, *_):
        pass


def entry(file):
    data = file.read_bytes()
    blob = hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest()
    listed = {"type": "file", "path": file.name, "size": len(data), "oid": blob}
    large = {"oid": hashlib.sha256(data).hexdigest(), "size": len(data), "pointerSize": 130}
    return listed | ({"lfs": large} if file.suffix in (".safetensors", ".onnx") else {})


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """This process and its children ask only this hub, with empty caches and no token."""
    server = Hub(tmp_path / "published")
    template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, server.address)
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr(constants, "ENDPOINT", server.address)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hf" / "hub"))
    monkeypatch.setattr(constants, "HF_TOKEN_PATH", str(tmp_path / "hf" / "token"))
    monkeypatch.delenv("HF_TOKEN", raising=False)
    monkeypatch.setenv("HF_ENDPOINT", server.address)
    monkeypatch.setenv("HF_HOME", str(tmp_path / "hf"))
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1,localhost")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()
