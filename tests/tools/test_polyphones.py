import pytest

from wfst_asr.tools.tones.check import ToneListener


@pytest.fixture(scope="module")
def text():
    return ToneListener.load().text


def right(text, sentence):
    """For each syllable: every way to read it, and every tone that some reading accepts."""
    for readings in text.readings(text.words(sentence)):
        for options in zip(*readings, strict=True):
            tones = {t for s in options for t in (int(s.name[-1]), *s.other_tones)}
            yield [s.name for s in options], tones


@pytest.mark.parametrize(
    ("sentence", "reading"),
    [
        ("把温度设[为]二十度", "wei2"),
        ("他被称[为]英雄", "wei2"),
        ("因[为]下雨", "wei4"),
        ("我认[为]你对", "wei2"),
        ("这条路很[长]", "chang2"),
        ("头发太[长]了", "chang2"),
        ("他[长]得很高", "zhang3"),
        ("校[长]来了", "zhang3"),
        ("我[和]你", "he2"),
        ("[和]一只大花猫", "he2"),
        ("我有三[只]猫", "zhi1"),
        ("我[只]有一个", "zhi3"),
        ("她[教]我中文", "jiao1"),
        ("我们去[种]菜", "zhong4"),
        ("这[种]花", "zhong3"),
        ("箱子很[重]", "zhong4"),
        ("他跑[得]快", "de5"),
        ("你有[空]吗", "kong4"),
        ("请[调]高音量", "tiao2"),
        ("我[要]水", "yao4"),
        ("我[会]去", "hui4"),
        ("去银[行]", "hang2"),
        ("他的爱[好]", "hao4"),
    ],
)
def test_the_context_chooses_the_reading(text, sentence, reading):
    found = list(right(text, sentence.replace("[", "").replace("]", "")))
    assert found[sentence.index("[")] == ([reading], {int(reading[-1])})


@pytest.mark.parametrize(("sentence", "tones"), [("长", {2, 3}), ("教", {1, 4}), ("背", {1, 4})])
def test_where_several_readings_are_right_each_accepts_all_their_tones(text, sentence, tones):
    (readings,) = text.readings([sentence])
    assert all(set(text.accepted([own], [(0, 30)])[0]) == tones for own in readings)
