import pytest

from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation

CLEAN = "你好 n i3 h ao3\n行 x ing2\n行 h ang2\n"
ENTRIES = {
    "你好": (Pronunciation(("n", "i3", "h", "ao3")),),
    "行": (Pronunciation(("x", "ing2")), Pronunciation(("h", "ang2"))),
}


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.replace("\n", "\r\n").encode(e) for e in ("utf-8", "utf-8-sig", "gbk", "utf-16")),
        CLEAN.replace(" ", "\u3000").encode(),
        CLEAN.replace("ao3", "ａｏ３").encode(),
        (CLEAN + "\n\n" + CLEAN).encode(),
        "你好\t1.0\tn i3 h ao3\n行 1 x ing2\n行 1 0.2 1.1 0.9 h ang2".encode(),
        '"你好"\t"n i3 h ao3"\n""\t""\n行\t"x ing2"\n行\th ang2'.encode(),
        ";;; CMU\n你好 n i3 h ao3 # hello\n# rows\n行 x ing2\n行(2) h ang2".encode(),
        f"!SIL SIL\n<sil> sil\n<s> SIL\n{CLEAN}".encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "lexicon").write_bytes(data)
    assert Lexicon.read(tmp_path / "lexicon").entries == ENTRIES


def test_probabilities_survive_a_round_trip():
    lexicon = Lexicon.from_text("a 0,25 x\na 1e-5 y\na 0.5 x\nb z\n3 s an1")
    assert lexicon.entries["a"] == (Pronunciation(("x",), 0.5), Pronunciation(("y",), 1e-5))
    assert Lexicon.from_text(lexicon.to_text()).entries == lexicon.entries
    assert (lexicon.phones, len(lexicon), "3" in lexicon) == (["an1", "s", "x", "y", "z"], 3, True)


@pytest.mark.parametrize(
    "line, cause",
    [
        ("好", "好 has no pronunciation"),
        ("好 0.5", "好 has no pronunciation"),
        ("好 -0.7 h ao3", "the probability of 好"),
        ("好 12 h ao3", "the probability of 好"),
        ("好 h ao 3", "好 has the number 3 among its phones"),
        ("好,h ao3", "好,h: put a space or a tab"),
        ("<eps> h", "<eps> is reserved"),
        ("好 h #1", "好 has the phone #1"),
        ("好 h SIL ao3", "好 has the phone SIL"),
    ],
)
def test_mistakes_are_named_with_their_line(line, cause):
    with pytest.raises(InputError, match=f"f:4: {cause}"):
        Lexicon.from_text(CLEAN + line, "f")


def test_phones_that_the_model_lacks_are_named_on_every_line():
    with pytest.raises(InputError, match=r"f:2: 行 .* lacks: x, ing2\nf:3: 行 .* lacks: ang2"):
        Lexicon.from_text(CLEAN, "f", phones=["n", "i3", "h", "ao3"])


def test_an_empty_lexicon_is_refused():
    with pytest.raises(InputError, match="holds no words"):
        Lexicon.from_text("# nothing\n")


@pytest.mark.parametrize(
    "text, probability",
    [
        ("un\t1 n\noeuf\t9 f\n", 1),
        ("un 1 n\nchat S a\noeuf 9 f\ndeux d 2\n", 1),
        ("un 1 1 n\nchat 1 S a\noeuf 1 9 f\n", 1),
        ("un 0.5 1 n\noeuf 1.0 9 f\n", 0.5),
        ("un 0.5 0.1 1 1 1 n\noeuf 1 0.2 1.1 0.9 9 f\n", 0.5),
    ],
)
def test_the_whole_file_says_whether_a_digit_is_a_phone(text, probability):
    lexicon = Lexicon.from_text(text)
    assert lexicon.entries["un"] == (Pronunciation(("1", "n"), probability),)
    assert lexicon.entries["oeuf"] == (Pronunciation(("9", "f")),)
    un = Lexicon({"un": lexicon.entries["un"]})
    assert Lexicon.from_text(un.to_text()).entries == un.entries
