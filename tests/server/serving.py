"""Starting `wfst-asr serve` on a free loopback port, and talking to it as its clients do."""

import io
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from socket import create_connection

import numpy as np
import openai
import soundfile
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.sync.client import connect
from websockets.uri import parse_uri

from tests.conftest import ROOT
from wfst_asr.io.audio import read_audio

KEY = "open-sesame"
FRIEND = "https://friend.example"
SWITCH = "public <switch> = [请] <action> <room> 的灯;\n<action> = 打开 {on} | 关闭 {off};\n"
ROOMS = "<room> = 客厅 | 卧室;"
PART = '--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
EOF, RESET = '{"eof" : 1}', '{"reset" : 1}'


@dataclass
class Server:
    process: subprocess.Popen
    log: Path
    port: int
    key: str | None

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def client(self, key=None):
        key = key or self.key or "unused"
        http = openai.DefaultHttpxClient(trust_env=False)
        return openai.OpenAI(
            base_url=f"{self.url}/v1", api_key=key, max_retries=0, http_client=http
        )

    def transcribe(self, file, **options):
        with self.client() as client:
            return client.audio.transcriptions.create(model="whisper-1", file=file, **options)

    @contextmanager
    def socket(self, path=None, **options):
        path = path or (f"/?api_key={self.key}" if self.key else "/")
        with connect(f"ws://127.0.0.1:{self.port}{path}", proxy=None, **options) as socket:
            yield socket

    def converse(self, audio, step=6400, **config):
        """The replies to audio sent as Vosk's examples send it."""
        with self.socket() as socket:
            if config:
                configure(socket, **config)
            return [*send_audio(socket, audio, step), ask(socket, EOF)]

    def request(self, method, path, body=None, **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers
        finally:
            connection.close()

    def wait_for_clients(self, count):
        until(lambda: json.loads(self.request("GET", "/health")[1])["clients"] == count)


@contextmanager
def serving(*flags, key=None):
    command = [sys.executable, "-m", "wfst_asr", "serve", "--port", "0", *map(str, flags)]
    environment = os.environ | {"WFST_ASR_API_KEY": key or ""}
    with tempfile.NamedTemporaryFile() as file:
        log = Path(file.name)
        process = subprocess.Popen(command, stderr=file, env=environment)
        try:
            until(lambda: "listening" in log.read_text() or process.poll() is not None, 600)
            found = re.search(r"listening on http://127\.0\.0\.1:(\d+)\n", log.read_text())
            assert found, log.read_text()
            yield Server(process, log, int(found[1]), key)
        finally:
            process.kill()
            process.wait()
        assert "Traceback" not in log.read_text(), log.read_text()


@contextmanager
def mute_socket(server):
    """A WebSocket that answers no pings. It gives what it is sent until it is closed."""
    protocol = ClientProtocol(parse_uri(f"ws://127.0.0.1/?api_key={server.key}"))
    with create_connection(("127.0.0.1", server.port), 20) as connection:

        def received():
            while not protocol.close_rcvd and (data := connection.recv(65536)):
                protocol.receive_data(data)
                yield from protocol.events_received()

        def send(message):
            protocol.data_to_send()  # the answers to pings
            protocol.send_frame(Frame(Opcode.BINARY, message))
            connection.sendall(b"".join(protocol.data_to_send()))

        protocol.send_request(protocol.connect())
        connection.sendall(b"".join(protocol.data_to_send()))
        assert next(frames := received()).status_code == 101
        yield send, frames


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def clip(name):
    return ROOT / "examples" / f"{name}.flac"


def pcm(*names, rate=16000):
    """Example clips, with a second and a half of silence between them."""
    parts = [(read_audio(clip(name), rate) * 32767).astype("<i2").tobytes() for name in names]
    return bytes(3 * rate).join(parts)


def as_file(audio, rate=16000, format="WAV", channels=1):
    file, samples = io.BytesIO(), np.frombuffer(audio, "<i2")
    soundfile.write(file, np.column_stack([samples] * channels), rate, format=format)
    return file.getvalue()


def configure(socket, **config):
    socket.send(json.dumps({"config": config}))


def ask(socket, message):
    socket.send(message)
    return json.loads(socket.recv(120))


def send_audio(socket, audio, step=6400):
    return [ask(socket, audio[start : start + step]) for start in range(0, len(audio), step)]


def finals(replies):
    return [reply for reply in replies if reply.get("text")]


def sentences(replies):
    return [reply["text"].replace(" ", "") for reply in finals(replies)]
