import pytest
from pypinyin.contrib.tone_convert import to_finals, to_initials, to_tone3
from pypinyin.pinyin_dict import pinyin_dict

from wfst_asr.chinese.phones import FINALS
from wfst_asr.chinese.pinyin import in_phones, syllable_phones, transcript_words
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model


@pytest.fixture(scope="module")
def model():
    return Model.load()


def test_every_syllable_in_every_style_agrees_with_pypinyin():
    syllables = {reading for own in pinyin_dict.values() for reading in own.split(",")}
    checked = 0
    for marked in syllables:
        numbered = to_tone3(marked, neutral_tone_with_five=True)
        initial, final = to_initials(marked, strict=True), to_finals(marked, strict=True)
        if final == "i" and initial in ("z", "c", "s", "zh", "ch", "sh", "r"):
            final = "ii" if initial in ("z", "c", "s") else "iii"
        if final not in FINALS:
            continue
        right, checked = (*filter(None, [initial]), final + numbered[-1]), checked + 1
        assert syllable_phones(numbered) == right, marked
        loose = to_initials(marked, strict=False)
        for whole in (numbered, marked) if numbered[-1] != "5" else (numbered,):
            assert in_phones([whole]) == right
            assert in_phones(filter(None, [loose, whole.removeprefix(loose)])) == right
    assert checked > 1400


@pytest.mark.parametrize(
    "given, meant",
    [
        ("j u4", "j v4"),
        ("sh i4 z i4", "sh iii4 z ii4"),
        ("y ou3 y u2 w en4 y i1", "iou3 v2 uen4 i1"),
        ("y v2 w uo3 y ian2", "v2 uo3 ian2"),
        ("l iu2 g ui4 l un2 j un1", "l iou2 g uei4 l uen2 j vn1"),
        ("n ü3 l u:4 l ue4 q uan2", "n v3 l v4 l ve4 q van2"),
        ("k è t īng d e", "k e4 t ing1 d e5"),
        ("0.5 shi4 de0", "sh iii4 d e5"),
        ("n an2 an1 x i1 an1", "n an2 an1 x i1 an1"),
    ],
)
def test_a_lexicon_may_spell_as_pinyin_does(model, given, meant):
    lexicon = Lexicon.from_text(f"他 t a1 l i3 l u4\n词 {given}", "f", model.acoustic.units.phones)
    assert lexicon.entries["词"][0].phones == tuple(meant.split())


def test_other_phone_sets_and_our_own_lexicon_stay_as_they_are(model):
    own = Lexicon.from_text("句 j u4\n是 sh i4", "f", ["j", "sh", "u4", "i4", "v4"])
    assert own.phones == ["i4", "j", "sh", "u4"]
    readings = {v.phones for variants in model.lexicon.entries.values() for v in variants}
    assert all(in_phones(reading) == reading for reading in sorted(readings)[::5])


@pytest.mark.parametrize(
    "text, phones",
    [
        ("qing3 da3kai1, ke4ting1 de deng1.", "q ing3 d a3 k ai1 k e4 t ing1 d e5 d eng1"),
        ("Nǐ hǎo #4", "n i3 h ao3"),
        ("er4 nar3 lu:4", "er4 n a3 l v4"),
        ("qǐng dǎkāi kètīng", "q ing3 d a3 k ai1 k e4 t ing1"),
        ("xī'ān fāngàn péngyou", "x i1 an1 f an1 g an4 p eng2 iou5"),
        ("ni3 [noise] sp hao3 ma1", "n i3 h ao3 m a1"),
        ("请 da3 kai1 灯", "d a3 k ai1"),
        ("小米mi5", ""),
        ("iPhone se2", ""),
        ("A4", ""),
        ("he can see me", ""),
        ("play mp3 se2", ""),
    ],
)
def test_a_transcript_in_pinyin_is_told_from_others(text, phones):
    assert " ".join(sum(transcript_words(text).values(), ())) == phones
