"""Whose choice of rejection holds, under whose grammar."""

import openai
import pytest

from tests.conftest import ROOT
from tests.server.serving import ROOMS, SWITCH, clip, pcm, sentences, serving

OWN = {"grammar": SWITCH + ROOMS}


@pytest.fixture(scope="module")
def lenient():
    with serving("--grammar", ROOT / "lm" / "commands.jsgf", "--no-reject") as running:
        yield running


def upload(server, name, **fields):
    with clip(name).open("rb") as file:
        return server.transcribe(file, extra_body=fields)


def test_a_clients_grammar_rejects_unless_the_client_says_not_to(server):
    result = upload(server, "city", **OWN)
    assert (result.text, result.rejected, result.commands) == ("", True, [])
    assert result.mismatch > 15
    assert upload(server, "city", **OWN, reject=False).intent == "switch"
    replies = server.converse(pcm("city"), sample_rate=16000, **OWN)
    assert not sentences(replies) and any(reply.get("rejected") for reply in replies)


def test_the_servers_choice_holds_under_any_grammar_until_a_client_makes_its_own(lenient):
    for grammar in ({}, OWN):
        assert upload(lenient, "city", **grammar).text
        assert upload(lenient, "city", **grammar, reject=True).rejected
        assert not sentences(lenient.converse(pcm("city"), sample_rate=16000, **grammar, reject=1))


def test_a_phrase_list_forces_a_choice_unless_it_has_unk(server):
    for phrases, is_forced in ((["打开 灯"], True), (["打开 灯", "[unk]"], False)):
        replies = server.converse(pcm("city"), sample_rate=16000, phrase_list=phrases)
        assert bool(sentences(replies)) == is_forced


def test_one_long_message_reports_each_command(server):
    audio = pcm("light", "city", "light")
    reply, _ = server.converse(audio, len(audio), sample_rate=16000, **OWN)
    assert [command["intent"] for command in reply["commands"]] == ["switch", "switch"]


def test_a_client_cannot_send_templates(server):
    templates = "language: zh-CN\nintents:\n  Greet:\n    data:\n      - sentences: [你好]\n"
    with pytest.raises(openai.BadRequestError, match="serve --grammar"):
        upload(server, "city", grammar=templates)
