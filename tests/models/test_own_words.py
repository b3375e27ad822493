"""Hot words, added words and rejection, with the bundled acoustic model and small graphs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from wfst_asr.cli.add_words import command as add_words
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models import graphs, own_words
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph, own_graph
from wfst_asr.models.own_words import read_words
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.hotwords import MAX_HOTWORDS, Hotwords
from wfst_asr.recognizer import Recognizer

COMMANDS = Path(__file__).parents[2] / "lm" / "commands.jsgf"
SENTENCES = ["今天 背景 的 天气 非常 好", "请 打开 客厅 的 灯", "这 座 诚实 有 很 长 的 理事"]


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WFST_ASR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module")
def model():
    """It knows only the words of SENTENCES, so it must get 北京, 城市 and 历史 wrong."""
    bundled, text = Model.load(), [sentence.split() for sentence in SENTENCES]
    words = {*" ".join(SENTENCES).split(), *"".join(SENTENCES).replace(" ", ""), *"曾单"}
    lexicon = Lexicon({word: bundled.lexicon.entries[word] for word in sorted(words)})
    # With only a few words in the rescoring LM, each would be likelier than any hot word.
    lm, large = train_lm(text, 1), train_lm([[*words, *map(str, range(10_000))], *text], 1)
    return bundled.with_parts(lexicon=lexicon, lm=lm, rescoring_lm=large, tone=None)


def hear(model, clip, hotwords=None):
    return Recognizer(model, hotwords=hotwords and Hotwords(model, hotwords)).transcribe(clip)


def test_hot_words_need_not_be_in_the_lexicon(model, examples):
    assert "北京" not in hear(model, examples / "weather.flac").text
    result = hear(model, examples / "weather.flac", ["上海", "北京", "张伟"])
    assert result.text == "今天北京的天气非常好"
    times = [time for word in result.words for time in (word.start, word.end)]
    assert times == sorted(times)


def test_several_hot_words_in_one_sentence(model, examples):
    text = hear(model, examples / "city.flac", ["城市", "历史"]).text
    assert "城市" in text
    assert text.endswith("历史")


def test_hot_words_that_were_not_said_change_nothing(model, examples):
    for audio in (examples / "light.flac", np.zeros(8000, np.float32)):
        assert hear(model, audio, ["北京", "卡车", "KTV"]).text == hear(model, audio).text


def test_a_bonus_chooses_between_homophones(model, examples, tmp_path):
    for text, winner in (("克听 :10\r\n刻听\t4", "克听"), ("克听 :4\r\n\r\n刻听　：10", "刻听")):
        (tmp_path / "hot.txt").write_bytes(text.encode("gbk"))
        assert (
            hear(model, examples / "light.flac", tmp_path / "hot.txt").text == f"请打开{winner}的灯"
        )


def test_a_huge_bonus_is_lowered(model, examples, caplog):
    assert hear(model, examples / "light.flac", ["克听 :100"]).text == "请打开克听的灯"
    assert "克听 is lowered" in caplog.text


@pytest.mark.parametrize(
    ("phrases", "message"),
    [
        (["北京", "☃", "Москва"], "(?s):2: .*☃.*:3: .*Москва"),
        (["# none"], "not 0"),
        ([str(n) for n in range(MAX_HOTWORDS + 1)], "not 50,001"),
    ],
)
def test_unusable_hot_words_are_refused(model, phrases, message):
    with pytest.raises(InputError, match=message):
        Hotwords(model, phrases)


@pytest.mark.parametrize(
    ("typed", "word", "reading"),
    [
        ("3號門", "三号门", "s an1 h ao4 m en2"),
        ("Ｂ座", "B座", "b i4 z uo4"),
        ("101室", "一零一室", "iao1 l ing2 iao1 sh iii4"),
        ("曾·今", "曾今", "z eng1 j in1"),
        ("Kevin", "Kevin", "k ai1 uen4"),
        ("卡拉 OK", "卡拉OK", "k a3 l a1 ou1 k ei4"),
    ],
)
def test_spelling(model, typed, word, reading):
    [(spelled, readings)] = Vocabulary.of(model).spell(typed)
    assert spelled == word
    assert reading in [" ".join(variant.phones) for variant in readings]


def test_added_words_and_sentences_are_recognised(model, examples, tmp_path, capsys):
    model.save(tmp_path / "old")
    (tmp_path / "words.txt").write_text("北京\n历史 l i4 sh iii3\nKTV\n", "utf-16")
    (tmp_path / "text.txt").write_text("这座城市有很长的历史。\n今天北京的天气。\n", "gbk")
    add_words(
        tmp_path / "new", tmp_path / "words.txt", [tmp_path / "text.txt"], 0.5, tmp_path / "old"
    )
    printed = Lexicon.from_text(capsys.readouterr().out)
    assert set(printed.entries) == {"北京", "历史", "KTV", "城", "市"}
    new = Model.load(tmp_path / "new")
    assert "KTV" in new.lm
    assert "KTV" in new.rescoring_lm
    assert hear(new, examples / "city.flac").text.endswith("城市有很长的历史")
    assert "打开客厅的" in hear(new, examples / "light.flac").text


def test_english_phrases_are_added_as_words(model, tmp_path):
    lines = "Let It Go\n苹果 iPhone\nAudi A4\nKevin k ai3 uen2\n"
    (tmp_path / "words.txt").write_text(lines, "utf-8")
    entries = read_words(tmp_path / "words.txt", model).lexicon.entries
    assert list(entries) == ["Let", "It", "Go", "苹果iPhone", "Audi", "A4", "Kevin"]
    assert entries["Go"][0].phones == ("g", "ou4")
    assert [variant.phones for variant in entries["Kevin"]] == [("k", "ai3", "uen2")]


def test_the_first_word_of_an_added_phrase_predicts_the_rest(model, tmp_path):
    (tmp_path / "words.txt").write_text("Let It Go\nKevin\n", "utf-8")
    model.save(tmp_path / "old")
    add_words(tmp_path / "new", tmp_path / "words.txt", model=tmp_path / "old")
    new = Model.load(tmp_path / "new")
    for lm in (new.lm, new.rescoring_lm):
        assert sum(lm.word_costs(["Let", "It", "Go"])[1:3]) < 3
        assert lm.word_costs(["Let", "Kevin"])[1] > 7


def test_english_in_a_grammar_comes_out_as_it_was_typed(model, tmp_path):
    (tmp_path / "phrases.txt").write_text("播放 Let It Go\n打给KEVIN\n", "utf-8")
    listed = Lexicon(model.lexicon.entries | Lexicon.from_text("go g ou4").entries)
    graph = custom_graph(model.with_parts(lexicon=listed), grammar=tmp_path / "phrases.txt")
    assert {"Let", "It", "Go", "KEVIN"} <= set(graph.words)


def test_every_bad_word_is_named_and_nothing_is_written(model, tmp_path):
    model.save(tmp_path / "old")
    (tmp_path / "words.txt").write_text("北京 bei jing\n好\nМосква\n", "utf-8")
    with pytest.raises(InputError, match="(?s)words.txt:1: .*bei, jing.*words.txt:3: .*Москва"):
        add_words(tmp_path / "new", tmp_path / "words.txt", model=tmp_path / "old")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("typed", "word", "reading"),
    [
        ("星河α", "星河α", "x ing1 h e2 a1 er3 f a3"),
        ("Ω", "Ω", "ou1 m i3 g a1"),
        ("C++", "C++", "s ei1 j ia1 j ia1"),
        ("Ｃ＃", "C#", "s ei1 j ing3"),
        ("F# 语言", "F#语言", "ai2 f u5 j ing3 v3 ian2"),
        ("互联网+", "互联网+", "h u4 l ian2 uang3 j ia1"),
        ("R&D", "R&D", "a4 er5 h e2 d i4"),
        (".NET", ".NET", "d ian3 en1 i4 t i4"),
    ],
)
def test_greek_letters_and_signs_are_said(model, tmp_path, typed, word, reading):
    (tmp_path / "words.txt").write_text(typed, "utf-8")
    [(spelled, readings)] = read_words(tmp_path / "words.txt", model).lexicon.entries.items()
    assert spelled == word
    assert reading in [" ".join(variant.phones) for variant in readings]


def test_bad_entries_are_refused_or_listed_and_never_shortened(model, tmp_path, caplog):
    model.save(tmp_path / "old")
    (tmp_path / "words.txt").write_text("北京\nA*算法\nΑθήνα\n3#楼\n张伟 李娜\n历史\n", "utf-8")
    with pytest.raises(InputError, match=r"(?s):2: .*\*.*:3: .*:4: .*#.*:5: .*--skip-bad"):
        add_words(tmp_path / "new", tmp_path / "words.txt", model=tmp_path / "old")
    add_words(tmp_path / "new", tmp_path / "words.txt", model=tmp_path / "old", skip_bad=True)
    assert set(Model.load(tmp_path / "new").own_words.entries) == {"北京", "历史"}
    assert caplog.text.count("left out") == 4


def test_documents_add_only_what_can_be_said(model, tmp_path, capsys, caplog):
    model.save(tmp_path / "old")
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/a.md").write_text("# 今天用 C++\n\n请 `pip` 打开 https://a.cn/x", "utf-8")
    (tmp_path / "b.txt").write_text("天气 Москва 很好\n12\n", "gbk")
    files = {"sentences": [tmp_path / "docs"], "more": [tmp_path / "b.txt"]}
    add_words(tmp_path / "new", model=tmp_path / "old", **files)
    assert set(Lexicon.from_text(capsys.readouterr().out).entries) == {"用", "C++", "十", "二"}
    assert "Москва" in caplog.text


def test_a_few_words_join_the_cached_graph_as_if_it_were_built_again(model, examples, monkeypatch):
    text = [sentence.split() for sentence in SENTENCES]
    model = model.with_entries(Lexicon.from_text("京 j ing1\n史 sh iii3\n师 sh iii1"))
    letters = [[word] for word in model.lexicon.entries]
    new = model.with_parts(lm=train_lm(text + letters, 2))
    own_graph(new)
    monkeypatch.setattr(graphs, "custom_graph", None)
    for word, phones in (("北京", "b ei3 j ing1"), ("历史", "l i4 sh iii3")):
        listed = own_words.WordList(Lexicon.from_text(f"{word} {phones[:-1]}1\n{word} {phones}"))
        new, _ = own_words.add_words(new, listed, [])
    assert new.parts["rescoring_lm"] == model.parts["rescoring_lm"]
    search = replace(model.settings.search, beam=40)
    quick, whole = (Recognizer(new, graph, search) for graph in (None, custom_graph(new)))
    for clip, word in (("weather", "北京"), ("city", "历史"), ("light", "客厅")):
        [one], [other] = (r.nbest(examples / f"{clip}.flac", 1) for r in (quick, whole))
        assert word in one.tokens and one.words == other.words
        assert one.graph_cost == pytest.approx(other.graph_cost, abs=0.15)


def test_speech_outside_the_grammar_is_rejected(examples):
    recognizer = Recognizer.load(grammar=COMMANDS, reject=True)
    assert recognizer.transcribe(examples / "light.flac").text == "请打开客厅的灯"
    for audio in (examples / "city.flac", examples / "buy.flac", np.zeros(16000, np.float32)):
        assert recognizer.transcribe(audio).text == ""
    recognizer = recognizer.with_grammar(COMMANDS, reject=False)
    assert recognizer.transcribe(examples / "buy.flac").text != ""


def test_added_words_are_typed_like_any_list(model, tmp_path, caplog):
    path = tmp_path / "words.txt"
    path.write_text("中关村:8\n张伟 # 经理\n张伟、李娜，王芳\n曾单 z eng1 sh an4 # a name\n")
    expected = ["中关村", "张伟", "李娜", "王芳", "曾单"]
    assert list(read_words(path, model).lexicon.entries) == expected
    assert read_words(path, model).typed == expected
    assert "line 1 is not used" in caplog.text


def test_added_words_may_come_from_jiebas_dictionary(model, tmp_path):
    (tmp_path / "words.txt").write_text("王小岚 2000 nr\n张伟 2 nr\n李娜 nr\n云计算 5\n")
    words = read_words(tmp_path / "words.txt", model).lexicon.entries
    assert list(words) == ["王小岚", "张伟", "李娜", "云计算"]
    assert words["张伟"][0].phones == ("zh", "ang1", "uei3")


def test_added_words_may_be_spelled_in_pinyin(model, tmp_path):
    (tmp_path / "words.txt").write_text("甲 j u4\n乙 ju4\n丙 jù\n丁 j ù\n")
    words = read_words(tmp_path / "words.txt", model).lexicon
    assert list(words.entries) == list("甲乙丙丁") and words.phones == ["j", "v4"]
