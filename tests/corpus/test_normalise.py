import random

import pytest

from wfst_asr.chinese.text import standard_characters
from wfst_asr.corpus.normalise import Normaliser, join_words, normalise, spoken
from wfst_asr.lexicon.language import Language


@pytest.mark.parametrize(
    "written, spoken",
    [
        ("“你好，世界！”", "你好 世界"),
        ("ＫＴＶ在Ｂ座\u3000３号门", "KTV在B座 三号门"),
        ("我們看著他的頭髮", "我们看着他的头发"),
        ("乾隆的著名畫作", "乾隆的著名画作"),
        ("最後", "最后"),
        ("乾县的特別之处", "乾县的特别之处"),
        ("2008年8月8日", "二零零八年八月八日"),
        ("在2024-01-05", "在二零二四年一月五日"),
        ("下午2:05", "下午两点零五分"),
        ("涨了3.5%", "涨了百分之三点五"),
        ("共1,200,000元", "共一百二十万元"),
        ("第2个和2个和12个", "第二个和两个和十二个"),
        ("占1/3", "占三分之一"),
        ("最低-5度", "最低负五度"),
        ("要3-5天", "要三到五天"),
        ("打13800138000", "打一三八零零一三八零零零"),
        ("代号007", "代号零零七"),
        ("It’s ‘Route 66’, OK?", "It's Route 66 OK"),
        ("<s> yes [noise] <unk> </s>", "yes [noise] <unk>"),
        ("……", ""),
    ],
)
def test_written_forms(written, spoken):
    assert normalise(written) == spoken


@pytest.mark.parametrize("text", ["乾县", "显著", "什么", "慰藉", "瞭望", "哪吒", "宫商角徵羽"])
def test_simplified_text_is_left_alone(text):
    assert normalise(text) == text


def test_normalising_twice_changes_nothing():
    generator = random.Random(0)
    for _ in range(500):
        text = "年" + "".join(generator.choices("们們後乾著0129.,:%-/' aZ，", k=10))
        once = normalise(text)
        assert normalise(once) == once and not any(c in "0123456789" for c in once)


def test_spaces_stay_only_between_other_scripts():
    assert join_words(["去", "KTV", "唱", "let", "it", "go"]) == "去KTV唱let it go"


@pytest.mark.parametrize(
    "text, clean",
    [
        ("请打开[LAUGHTER]客厅的灯", "请打开 [LAUGHTER] 客厅的灯"),
        ("请打开<sil>3号灯［noise］。", "请打开 三号灯 [noise]"),
        ("the light [noise].<SPOKEN_NOISE>on", "the light [noise] <SPOKEN_NOISE> on"),
        ("请#1打开#2客厅的灯#4。", "请打开客厅的灯"),
        ("请 #1 打开3＃2号灯，#3OK#1Go#4", "请 打开三 号灯 OK Go"),
        ("请 qing3 打 da3 哪儿 nar3", "请打哪儿"),
    ],
)
def test_annotation_is_not_speech(text, clean):
    assert normalise(text) == clean


def test_a_clitic_is_a_word_of_its_own():
    normaliser = Normaliser(["l'", "c'", "c'est", "homme", "arc-en-ciel", "'s"], False)
    text = "C’est L’homme, l'arc-en-ciel d'abord Bob's"
    assert normaliser(text) == "c'est l' homme l' arc-en-ciel d'abord Bob 's"


@pytest.mark.parametrize("language", ["mandarin", "other", "english"])
@pytest.mark.parametrize("words", [(), ("ＡＢ", "b超", "a.b")])
def test_text_that_is_passed_at_a_glance_would_not_have_changed(language, words):
    rng, normaliser = random.Random(0), Language.named(language).normaliser(words)
    alphabet = [*"abABkm  点度年一超後乾著", *rng.sample(standard_characters(), 10), "Mr", "No"]
    texts = ["".join(rng.choices(alphabet, k=rng.randrange(7))) for _ in range(2000)]
    passed = list(filter(normaliser.is_spoken, [*texts, standard_characters()]))
    assert len(passed) > 1000 or words
    for text in passed:
        assert spoken(own[0] for own in normaliser.alternatives(text)) == text
