"""Proposals, from a stand-in for Whisper's decoder that is sure of one sentence."""

from dataclasses import replace

import numpy as np
import pytest

from wfst_asr import Recognizer, Sound
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.nbest import best
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.pretrained.network import PretrainedNetwork
from wfst_asr.pretrained.networks.decoder import Reading, as_written
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.rescore.attention import AttentionRescorer
from wfst_asr.rescore.rewrites import rewrites


class Sure(Reading):
    """A token is a character. It goes on with its sentence after the last one that it knows."""

    end = 0

    def __init__(self, sentence):
        self.sentence, self.decoder, self._prompt = sentence, self, ()

    def tokens(self, text):
        return tuple(map(ord, text))

    def text(self, tokens):
        return "".join(chr(token) for token in tokens if token)

    def read(self, texts):
        list(texts)

    def no_speech(self):
        return 0.0

    def _cut(self, tokens):
        return tokens

    def after(self, tokens):
        own = (*self.tokens(self.sentence), self.end)
        place = own.index(tokens[-1]) + 1 if tokens and tokens[-1] in own else len(tokens)
        logs = np.full(0x10000, -30.0)
        logs[own[min(place, len(own) - 1)]] = 0
        return logs


@pytest.mark.parametrize(
    ("draft", "change"),
    [
        ("我想卖一本书", (2, 3, "买")),
        ("我想一本书", (2, 2, "买")),
        ("我想要买一本书", (2, 3, "")),
        ("我想买一", (4, 4, "本书")),
    ],
)
def test_the_decoder_writes_until_it_is_back_on_the_draft(draft, change):
    assert change in [found[:3] for found in rewrites(Sure("我想买一本书"), draft, lambda at: True)]
    assert not rewrites(Sure("我想买一本书"), draft, lambda at: False)
    assert not rewrites(Sure(draft), draft, lambda at: True)


class SureOfWords(Sure):
    """A token is a word with the space before it."""

    words = [
        "",
        "i",
        "we",
        "want",
        "went",
        "to",
        "two",
        "buy",
        "by",
        "a",
        "book",
        "Anna's",
        "книгу",
    ]

    def tokens(self, text):
        return tuple(map(self.words.index, text.lower().replace("anna", "Anna").split()))

    def text(self, tokens):
        return "".join(f" {self.words[token]}" for token in tokens if token)


@pytest.mark.parametrize(
    ("draft", "change"),
    [
        ("I WANT TO BY Anna's книгу", (10, 12, "buy")),
        ("i went two buy anna's книгу", (2, 10, "want to")),
        ("i want buy anna's книгу", (7, 7, "to")),
        ("i want to buy a anna's книгу", (14, 15, "")),
        ("we want to buy anna's книгу", (0, 2, "i")),
        ("i want to buy anna's book", (21, 25, "книгу")),
        ("i want to buy", (13, 13, "Anna's книгу")),
    ],
)
def test_words_with_spaces_are_rewritten_whole_and_in_any_script(draft, change):
    sure = SureOfWords("i want to buy Anna's книгу")
    assert change in [found[:3] for found in rewrites(sure, draft, lambda at: True)]


@pytest.mark.parametrize(
    ("text", "language", "written"),
    [
        ("I'M SURE I SAW IT", "en", " I'm sure I saw it"),
        ("yes", "en", " Yes"),
        ("YES", "en", " Yes"),
        ("ask Anna", "en", " ask Anna"),
        ("tutti i giorni", "it", " Tutti i giorni"),
        ("ЭТО ТАК", "ru", " Это так"),
        ("USB", "zh", " USB"),
        ("THANK YOU", "zh", " Thank you"),
        ("iPhone没电了", "zh", " iPhone没电了"),
        ("打开USB", "zh", "打开USB"),
        ("", "zh", ""),
    ],
)
def test_a_text_is_priced_as_whisper_would_write_it(text, language, written):
    assert as_written(text, language) == written


@pytest.fixture(scope="module")
def model():
    """The default one, unsure of every word, with a decoder that only proposes."""
    model = Model.load().with_rescorer(AttentionRescorer.of(Encoder(Source("none", "none")), "zh"))
    return model.with_settings(replace(model.settings, calibration=Calibration(own=0)))


@pytest.fixture
def believes(monkeypatch):
    monkeypatch.setattr(PretrainedNetwork, "open", lambda self: None)
    monkeypatch.setattr(
        AttentionRescorer,
        "rescore",
        lambda self, lattice, *_: lattice.with_costs(self.name, np.zeros(lattice.num_arcs)),
    )
    return lambda text: monkeypatch.setattr(AttentionRescorer, "reading", lambda *_: Sure(text))


@pytest.fixture(scope="module")
def light(examples):
    return read_audio(examples / "light.flac")


def test_a_proposal_that_fits_the_sound_joins_the_lattice(model, believes, light):
    believes("")
    plain = Recognizer(model, proposals=False).transcribe(light)
    believes(wanted := plain.text.replace("灯", "簦"))
    recognizer = Recognizer(model)
    heard = recognizer.transcribe(light)
    assert heard.text == wanted != plain.text
    assert abs(heard.words[-1].end - plain.words[-1].end) <= 6
    assert plain.text in ["".join(own.tokens) for own in recognizer.nbest(light, 5)]
    first, second = recognizer.first_pass.lattice(light), recognizer.second_pass
    assert "".join(best(second.rescore_lattice(first, light), second.weights).tokens) == wanted

    assert Recognizer(model, proposals=False).transcribe(light).text == plain.text


@pytest.fixture
def said(model, believes, light):
    """What is heard without proposals. With them, its last character is replaced."""
    believes("")
    text = Recognizer(model, proposals=False).transcribe(light).text
    believes(other := text.replace("灯", "簦"))
    assert Recognizer(model).transcribe(light).text == other != text
    return text


def test_a_proposal_does_not_make_the_other_words_sure(model, light, said):
    lattice = Recognizer(model).lattice(light)
    costs = lattice.totals(lattice.weights)
    all_paths = lattice.distances(costs, add=True)[1][0]
    share = np.exp(all_paths - best(lattice, lattice.weights).total(lattice.weights))
    assert 0.5 < share < 0.9


def test_a_grammar_and_hot_words_are_never_overridden(model, light, said):
    recognizer = Recognizer(model)
    assert recognizer.with_grammar([said]).transcribe(light).text == said
    assert recognizer.transcribe(light, hotwords=[said[-3:]]).text == said
    unheard = said.replace("灯", "登")  # The search does not find this one by itself.
    assert recognizer.transcribe(light, hotwords=[unheard[-4:]]).text == unheard


def test_a_users_lexicon_or_language_model_is_never_overridden(model, light, said):
    words = Vocabulary.of(model).split(said)
    lexicon = Vocabulary.of(model).lexicon_of(words)
    lm = train_lm([words, words[::-1]], 2)
    small = model.with_parts(lexicon=Vocabulary.of(model).lexicon_of([*words, "簦"]), lm=lm)
    for owner, given in ((model, {"lm": lm}), (small, {"lexicon": lexicon})):
        graph = custom_graph(owner, **given)
        assert Recognizer(owner, graph=graph).transcribe(light).text == said


def test_added_words_are_never_overridden(model, light, said):
    own = model.with_parts(own_words=Vocabulary.of(model).lexicon_of([said[-2:]]))
    assert Recognizer(own).transcribe(light).text == said


def test_a_stream_has_proposals_unless_they_are_turned_off(model, light, said):
    for proposals in (True, False):
        stream = Recognizer(model, proposals=proposals).stream()
        *_, last = *stream.feed(light), *stream.finish()
        assert last.text == (said.replace("灯", "簦") if proposals else said)


def test_a_decoder_that_hears_no_speech_proposes_nothing(model, light, said, monkeypatch):
    monkeypatch.setattr(Sure, "no_speech", lambda self: 0.9)
    assert Recognizer(model).transcribe(light).text == said


def test_what_does_not_fit_the_sound_is_not_written(model, believes, light):
    believes("")
    said = Recognizer(model, proposals=False).transcribe(light).text
    believes("谢谢观看")
    calibrated = Recognizer(model.with_settings(Model.load().settings), speech_only=False)
    assert calibrated.transcribe(light).text == said
    assert not Recognizer(model, speech_only=False).transcribe(Sound(np.zeros(32000, "f4"))).text


def test_there_are_none_with_another_language(model, believes):
    def names(**options):
        return [member.name for member in SecondPass.assemble(model, **options).members]

    assert names()[-1] == "proposals"
    assert "proposals" not in names(own_language=False) + names(lm=train_lm([["灯"]], 1))
    assert "proposals" not in names(weights=model.settings.rescoring.having("proposals", 0))
