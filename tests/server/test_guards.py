import json
import re
import select
import socket
import time
from contextlib import ExitStack, contextmanager, suppress

import openai
import psutil
import pytest
from websockets.exceptions import ConnectionClosedError, ConnectionClosedOK, InvalidStatus
from websockets.frames import Close, Opcode

from tests.server.serving import (
    EOF,
    FRIEND,
    KEY,
    PART,
    as_file,
    ask,
    clip,
    configure,
    mute_socket,
    pcm,
    sentences,
    until,
)
from wfst_asr.server.settings import Settings

UPLOAD = (
    f"POST /v1/audio/transcriptions HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {KEY}\r\n"
    "Content-Type: multipart/form-data; boundary=b\r\n"
)


@contextmanager
def raw(server, text):
    with socket.create_connection(("127.0.0.1", server.port), 20) as connection:
        connection.sendall(text.encode())
        yield connection


def handshake(server, *path, **options):
    try:
        with server.socket(*path, **options) as opened:
            return ask(opened, EOF) and 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_the_key_is_needed_for_all_but_the_page_and_health(strict):
    with pytest.raises(openai.AuthenticationError):
        strict.client("wrong").audio.transcriptions.create(model="", file=clip("light"))
    assert strict.transcribe(clip("light")).text == "请打开客厅的灯。"
    paths = ["/", "/health", "/v1/models", f"/v1/models?api_key={KEY}"]
    assert [strict.request("GET", path)[0] for path in paths] == [200, 200, 401, 401]
    paths = ["/", "/health", "/?api_key=%E7%81%AF", f"/?api_key={KEY}"]
    assert [handshake(strict, path) for path in paths] == [401, 401, 401, 101]
    assert handshake(strict, "/", additional_headers={"Authorization": f"Bearer {KEY}"}) == 101
    assert KEY not in strict.log.read_text()


def test_pages_from_other_origins_are_refused(strict):
    others = ["https://other.example", "null", "http://127.0.0.1", FRIEND + ".example"]
    for origin in [*others, strict.url, FRIEND]:
        status, _, headers = strict.request(
            "GET", "/v1/models", origin=origin, authorization=f"Bearer {KEY}"
        )
        expected = (403, 403) if origin in others else (200, 101)
        assert (status, handshake(strict, origin=origin)) == expected
        assert headers["access-control-allow-origin"] == (FRIEND if origin == FRIEND else None)
    asking = {"origin": FRIEND, "access_control_request_method": "POST"}
    assert strict.request("OPTIONS", "/v1/audio/transcriptions", **asking)[0] == 200


def test_a_site_that_points_its_name_at_loopback_is_refused(strict):
    hosts = {
        "other.example": 403,
        "[": 403,
        "localhost:1": 200,
        "[::1]": 200,
        "friend.example": 200,
    }
    for host, status in hosts.items():
        assert strict.request("GET", "/health", host=host, origin=f"http://{host}")[0] == status


def test_no_path_or_address_that_a_client_names_is_opened(server, tmp_path):
    (tmp_path / "a.jsgf").write_text("grammar a; public <secret> = 请打开客厅的灯;")
    (tmp_path / "a.txt").write_text("钟文书")
    with socket.create_server(("127.0.0.1", 0)) as trap:
        address = f"http://127.0.0.1:{trap.getsockname()[1]}/a.flac"
        for target in (address, clip("light")):
            hls = f"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{target}\n#EXT-X-ENDLIST\n"
            for body in (hls, f"ffconcat version 1.0\nfile '{target}'\n", str(target)):
                with pytest.raises(openai.BadRequestError):
                    server.transcribe((str(clip("light")), body.encode()))
        for fields in (
            {"hotwords": str(tmp_path / "a.txt")},
            {"grammar": "public <b> = 我想买一本 <c>;", "slots": {"c": str(tmp_path / "a.txt")}},
            {"grammar": str(tmp_path / "a.jsgf")},
            {"grammar": f"import <{tmp_path}/a.secret>; public <b> = <secret>;"},
        ):
            try:
                told = server.transcribe(clip("buy"), extra_body=fields).text
            except openai.BadRequestError as error:
                told = error.message
            assert "钟文书" not in told and "客厅" not in told
        for model in (address, str(tmp_path)):
            assert server.converse(b"", model=model) == [{"text": ""}]
        assert select.select([trap], [], [], 0)[0] == []


def test_a_large_upload_is_refused_before_it_is_read(strict):
    with raw(strict, UPLOAD + "Content-Length: 300001\r\n\r\n") as connection:
        assert b" 413 " in connection.recv(1000)
    chunk = PART + "x" * 300_000
    unending = f"{UPLOAD}Transfer-Encoding: chunked\r\n\r\n{len(chunk):x}\r\n{chunk}\r\n"
    with raw(strict, unending) as connection:
        assert b" 413 " in connection.recv(1000)


@pytest.mark.parametrize(
    ("file", "fields", "cause"),
    [
        (bytes(5_000_000), {}, "0.3 MB"),
        (as_file(bytes(32000 * 60), format="FLAC"), {}, "limit of 5 s"),
        (clip("light"), {"grammar": "灯" * 201}, "limit is 200"),
        (clip("light"), {"slots": {"a": ["灯" * 150]}, "prompt": "灯" * 50}, "limit is 200"),
    ],
    ids=["size", "duration", "grammar", "lists"],
)
def test_a_refusal_states_the_limit(strict, file, fields, cause):
    with pytest.raises(openai.APIStatusError, match=cause) as raised:
        strict.transcribe(file, extra_body=fields)
    assert raised.value.status_code == 413


def test_a_stream_has_limits_too(strict):
    too_many = json.dumps({"config": {"phrase_list": ["灯"] * 201}})
    for message, cause in ((bytes(16000 * 6), "limit of 5 s"), (too_many, "limit is 200")):
        with strict.socket() as opened:
            assert cause in ask(opened, message)["error"]
            with pytest.raises(ConnectionClosedError, match="1009"):
                opened.recv(10)


def test_a_small_grammar_that_expands_to_a_huge_one_is_refused(server):
    rules = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(16))
    with pytest.raises(openai.APIStatusError, match="limit"):
        server.transcribe(clip("light"), extra_body={"grammar": f"public {rules}<r16> = 开|关;"})


def test_a_full_server_refuses_and_clients_that_vanish_free_their_places(strict):
    strict.wait_for_clients(0)
    with ExitStack() as stack:
        streams = [stack.enter_context(strict.socket()) for _ in range(2)]
        stack.enter_context(raw(strict, f"{UPLOAD}Content-Length: 9999\r\n\r\n{PART}"))
        strict.wait_for_clients(3)
        assert handshake(strict) == 503
        status, text, headers = strict.request(
            "POST", "/v1/audio/transcriptions", authorization=f"Bearer {KEY}"
        )
        assert (status, headers["retry-after"]) == (503, "1") and "limit of 3" in text
        for stream in streams:
            stream.send(pcm("light"))
            stream.socket.shutdown(socket.SHUT_RDWR)
    strict.wait_for_clients(0)
    assert handshake(strict) == 101


def test_clients_that_stall_are_dropped_and_harm_no_other(strict):
    strict.wait_for_clients(0)
    audio = pcm("light")
    with (
        raw(strict, "GET / HT") as no_headers,
        raw(strict, f"{UPLOAD}Content-Length: 99999\r\n\r\n{PART}") as trickle,
        raw(strict, "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n") as second_request,
        mute_socket(strict) as (send, frames),
    ):
        assert b" 200 " in second_request.recv(1000)
        second_request.send(b"GET / HT")
        send(as_file(audio))
        assert sentences(strict.converse(audio, sample_rate=16000)) == ["请打开客厅的灯"]

        def is_answered():
            with suppress(OSError):
                trickle.send(b"x")
            return select.select([trickle], [], [], 0.1)[0]

        until(is_answered)
        assert b" 408 " in trickle.recv(1000)
        *replies, close = (frame for frame in frames if frame.opcode != Opcode.PING)
        assert sentences([json.loads(reply.data) for reply in replies]) == ["请打开客厅的灯"]
        assert Close.parse(close.data) == Close(1008, "nothing came for 1.5 s")
        for connection in (no_headers, second_request):
            with suppress(ConnectionResetError):
                while connection.recv(1000):  # It times out unless the server closes it.
                    pass
    strict.wait_for_clients(0)


def test_a_stream_that_answers_pings_may_be_on_hold_up_to_its_own_limit(strict):
    with strict.socket() as held, strict.socket() as forgotten:
        configure(held, sample_rate=16000)
        time.sleep(3.5)
        assert sentences([ask(held, pcm("light")), ask(held, EOF)]) == ["请打开客厅的灯"]
        assert json.loads(forgotten.recv(20)) == {"text": ""}
        with pytest.raises(ConnectionClosedError, match="no audio came for 6 s"):
            forgotten.recv(20)


def test_a_full_server_gives_a_newcomer_the_place_of_the_stream_longest_on_hold(strict):
    strict.wait_for_clients(0)
    with ExitStack() as stack:
        oldest, *others = [stack.enter_context(strict.socket()) for _ in range(3)]
        time.sleep(2.5)
        assert handshake(strict) == 101
        assert json.loads(oldest.recv(20)) == {"text": ""}
        with pytest.raises(ConnectionClosedOK, match="idle longest"):
            oldest.recv(20)
        assert [ask(stream, EOF) for stream in others] == [{"text": ""}] * 2


@pytest.mark.parametrize("goodbye", [[], [EOF]])
def test_the_audio_of_a_client_that_has_left_is_not_recognised(server, goodbye):
    def spent(work):
        before = psutil.Process(server.process.pid).cpu_times().user
        work()
        server.wait_for_clients(0)
        return psutil.Process(server.process.pid).cpu_times().user - before

    def leave():
        with server.socket() as opened:
            configure(opened, sample_rate=16000)
            for message in [(audio * 40)[:4_000_000], *goodbye]:
                opened.send(message)
            opened.socket.shutdown(socket.SHUT_RDWR)

    audio = pcm("weather", "light")
    tenth = spent(lambda: server.converse((audio * 4)[:400_000], 400_000, sample_rate=16000))
    assert spent(leave) < 3 * tenth


def test_a_refusal_of_a_page_gives_advice_that_works(strict):
    def told(origin):
        return strict.request("GET", "/health", origin=origin)[1]

    assert "--allow-origin https://other.example" in told("https://other.example")
    for origin in ("null", "file://"):
        advised = re.search(r'--allow-origin ([^"]+)', told(origin))[1]
        assert Settings(origins=(advised,)).origins == ("http://127.0.0.1:8000",)
