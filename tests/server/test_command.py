import json
import signal
import socket
import sys
from contextlib import closing
from http.client import HTTPConnection

import pytest

from tests.server.serving import (
    EOF,
    PART,
    SWITCH,
    as_file,
    ask,
    configure,
    finals,
    pcm,
    send_audio,
    serving,
    until,
)
from wfst_asr.cli.main import main


def refusal(capsys, *flags):
    with pytest.raises(SystemExit) as raised:
        main(["serve", *flags])
    assert raised.value.code == 2
    return capsys.readouterr().err


def test_without_the_extra_it_says_what_to_install(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "wfst_asr.server.run", raising=False)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install '.[server]'" in refusal(capsys, "--port", "0")


def test_a_port_in_use_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert f"port {port}: Address already in use" in refusal(capsys, "--port", port)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--max-clients=0", "clients"),
        ("--timeout=nan", "timeout"),
        ("--api-key=", "API key"),
        ("--allow-origin=*", "https://example.org"),
        ("--allow-origin=null", "python -m http.server"),
        ("--rate=16", "sample rate"),
        ("--keywords=wake.txt", "needs --wyoming-port"),
        ("--wyoming-port=70000", "65535"),
    ],
)
def test_bad_settings(capsys, flag, cause):
    assert cause in refusal(capsys, "--port", "0", flag)


def test_sigterm_finishes_the_work_in_hand(tmp_path):
    """This server has a grammar of its own, whose list each client fills."""
    (tmp_path / "switch.jsgf").write_text(SWITCH)
    audio, slots = pcm("light"), {"room": ["客厅", "卧室"]}
    form = (
        f'--b\r\nContent-Disposition: form-data; name="slots"\r\n\r\n{json.dumps(slots)}\r\n{PART}'
    ).encode() + as_file(audio)
    end = b"\r\n--b--\r\n"
    with (
        serving("--grammar", tmp_path / "switch.jsgf", "--rate", 16000) as server,
        server.socket() as speaking,
        server.socket() as waiting,
        closing(HTTPConnection("127.0.0.1", server.port, timeout=120)) as upload,
    ):
        configure(speaking, slots=slots)
        configure(waiting, slots=slots)
        heard = send_audio(speaking, audio[:32000]) + send_audio(waiting, audio)
        headers = {"Content-Type": "multipart/form-data; boundary=b"}
        headers["Content-Length"] = len(form + end)
        upload.request("POST", "/v1/audio/transcriptions", form, headers)
        server.wait_for_clients(3)
        server.process.send_signal(signal.SIGTERM)
        until(lambda: "stopping once" in server.log.read_text())
        with pytest.raises(ConnectionRefusedError):
            server.request("GET", "/health")
        heard += [*send_audio(speaking, audio[32000:]), ask(speaking, EOF)]
        heard += map(json.loads, waiting)
        assert waiting.close_code == 1001
        upload.send(end)
        heard.append(json.load(upload.getresponse()))
        assert [each["slots"] for each in finals(heard)] == [{"action": "on", "room": "客厅"}] * 3
        assert server.process.wait(30) == 0


def test_all_audio_reaches_the_recogniser(monkeypatch):
    monkeypatch.setattr("wfst_asr.server.run.serve", lambda load, _: given.extend(load().values()))
    given = []
    for flags in ([], ["--all-audio"]):
        with pytest.raises(SystemExit):
            main(["serve", *flags])
    assert [own.speech_only for own in given] == [True, False]
