"""The English model on the example clips, with its real network."""

import os

import numpy as np
import pytest

from tests.conftest import ROOT
from wfst_asr import InputError, Recognizer
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.rescore.attention import AttentionRescorer

CLIPS = ROOT / "examples-english"
SAID, DRAFT = "set a timer for twenty five minutes", "set a time for twenty five minutes"


@pytest.fixture(scope="module")
def model():
    model = Model.load("english")
    try:
        model.acoustic.scorer.network.prepare()
    except InputError:
        if os.environ.get("CI"):
            raise
        pytest.skip("the hub cannot be reached")
    return model


def with_few_words(model, *sentences):
    """Its whole graph takes too long to build."""
    text = [sentence.split() for sentence in sentences]
    lexicon = Vocabulary.of(model).lexicon_of(sum(text, []))
    return model.with_parts(lexicon=lexicon, lm=train_lm(text, order=2))


def test_the_package_names_its_networks_and_holds_no_weights():
    model = Model.load("english")
    network = model.acoustic.scorer.network
    assert len(network.source.commit) == 40 and not network.graph.size
    assert sum(map(len, model.parts.values())) < 7e6
    assert model.language.code == "en"


def test_a_grammar_gives_values_and_rejects_other_speech(model):
    recognizer = Recognizer(with_few_words(model, "a b"), proposals=False)
    commands = recognizer.with_grammar(CLIPS / "commands.jsgf")
    result = commands.transcribe(CLIPS / "timer.flac")
    assert (result.intent, result.slots) == ("timer", {"minutes": 25})
    assert commands.transcribe(CLIPS / "meeting.flac").rejected
    figures = recognizer.with_grammar(["set a timer for 25 minutes", "set a timer for 29 minutes"])
    assert figures.transcribe(CLIPS / "timer.flac").text == "set a timer for twenty five minutes"


def test_the_parts_of_a_template_are_no_spellings(model):
    sentence = "set a timer for {1..99:n} minutes"
    templates = "language: en\nintents: {A: {data: [{sentences: ['" + sentence + "']}]}}"
    recognizer = Recognizer(with_few_words(model, "a b"), proposals=False, written=True)
    result = recognizer.with_grammar(templates).transcribe(CLIPS / "timer.flac")
    assert (result.text, result.slots) == ("Set a timer for 25 minutes.", {"n": 25})


def test_written_form(model):
    text = (CLIPS / "meeting.txt").read_text().lower().replace(".", "")
    recognizer = Recognizer(with_few_words(model, text), proposals=False, written=True)
    assert recognizer.transcribe(CLIPS / "meeting.flac").text == (
        "The meeting is on March 7th at 10:30 in the morning. Sales grew by 12% this year."
    )


@pytest.mark.parametrize(
    ("typed", "spelling"), [("C++", "C|PLUS|PLUS|"), ("GPU", "G|P|U|"), ("Grafana", "GRAFANA|")]
)
def test_new_words_are_spelled_as_they_are_said(typed, spelling):
    [(word, readings)] = Vocabulary.of(Model.load("english")).spell(typed)
    assert word == typed and spelling in ["".join(own.phones) for own in readings]


class Sure:
    """Stands in for Whisper's decoder. A token is a word, and it starts again at the end."""

    end = 0

    def __init__(self, sentence):
        self.decoder, self.words, self.seen = self, [""], set()
        self.sentence = self.tokens(sentence)

    def tokens(self, text):
        self.words += [word for word in dict.fromkeys(text.split()) if word not in self.words]
        return tuple(map(self.words.index, text.split()))

    def text(self, tokens):
        return "".join(f" {self.words[token]}" for token in tokens)

    def read(self, texts):
        self.seen |= {tokens[:n] for tokens in texts for n in range(len(tokens) + 1)}

    def after(self, tokens):
        assert tokens in self.seen
        return np.arange(len(self.words)) == self.sentence[len(tokens) % len(self.sentence)]


@pytest.mark.parametrize(
    ("whisper", "options", "text"),
    [
        ("Set a timer for 25 minutes.", {}, SAID),
        ("Set a timer for 91 elephants.", {}, SAID),
        ("Set a timer for 二十五 minutes.", {}, SAID),
        ("Thanks for watching!", {}, DRAFT),
        (
            "Set a timer for 25 minutes.",
            {"hotwords": ["time"]},
            DRAFT,
        ),
        ("Set a timer for 25 minutes.", {"proposals": False}, DRAFT),
    ],
)
def test_whispers_words_win_only_where_they_fit(model, monkeypatch, whisper, options, text):
    monkeypatch.setattr(AttentionRescorer, "pretrained", [])
    monkeypatch.setattr(AttentionRescorer, "reading", lambda *_: Sure(whisper))
    few = with_few_words(model, DRAFT)
    recognizer = Recognizer(few, proposals=options.get("proposals", True))
    result = recognizer.transcribe(CLIPS / "timer.flac", hotwords=options.get("hotwords"))
    assert result.text == text
    assert result.words[2].start_seconds < result.words[3].start_seconds


def test_a_hot_word_need_not_be_spelled_as_the_network_would(model):
    recognizer = Recognizer(with_few_words(model, DRAFT), proposals=False)
    assert "Thymer" in recognizer.transcribe(CLIPS / "timer.flac", hotwords=["Thymer"]).text
