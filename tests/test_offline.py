"""Recognition opens no network socket, and leaves nothing in the user's home."""

import os
import subprocess
import sys

import pytest

from tests import offline
from tests.conftest import ROOT
from wfst_asr.io.cache import cache_folder

OFFLINE = [sys.executable, offline.__file__] if offline.is_possible() else []
RECOGNISE = """
import socket, sys, time

def audit(event, arguments):
    if event.startswith("socket.") and socket.AF_UNIX not in arguments:
        print("it used", event)

sys.addaudithook(audit)
from wfst_asr import Recognizer

print(Recognizer.load(written=True).transcribe("../../../../examples/light.flac").text)
began = time.time()
print(Recognizer.load("imported.model", speech_only=False).transcribe("imported.flac").text)
print(Recognizer.load("encoder.model", speech_only=False).transcribe("encoder.flac").text[:2])
time.sleep(max(0, began + 12 - time.time()))  # Telemetry waits some seconds before it sends.
"""


def test_recognition_stays_on_this_machine(tmp_path):
    environment = {name: own for name, own in os.environ.items() if not name.startswith("ORT_")}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    environment |= {"WFST_ASR_CACHE": str(cache_folder()), "PYTHONUTF8": "1"}
    command, folder = [*OFFLINE, sys.executable, "-c", RECOGNISE], ROOT / "tests/release/files/0.2"
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout == "请打开客厅的灯。\n打开灯\n我想\n"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(not OFFLINE, reason="needs a network namespace")
def test_an_attempt_would_be_noticed():
    code = "import socket; socket.socket(type=socket.SOCK_DGRAM).connect_ex(('127.0.0.1', 9))"
    result = subprocess.run([*OFFLINE, sys.executable, "-c", code], capture_output=True, text=True)
    assert "tried the network" in result.stderr
