import pytest

from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.tone.sandhi import Syllable, sentence_syllables, spoken_tones


@pytest.mark.parametrize(
    ("text", "written", "following", "spoken"),
    [
        ("你好", [3, 3], [0], [(2,), (3,)]),
        ("展览馆", [3, 3, 3], [0], [(2, 3), (2,), (3,)]),
        ("很", [3], [3], [(2, 3)]),
        ("很", [3], [1, 4], [(3,)]),
        ("很", [3], [1, 3], [(3, 2)]),
        ("不", [4], [4], [(2,)]),
        ("不", [2], [3], [(4,)]),
        ("不对", [4, 4], [0], [(2,), (4,)]),
        ("对不起", [4, 4, 3], [0], [(4,), (4, 5), (3,)]),
        ("一", [1], [4], [(2, 1)]),
        ("一", [2], [1], [(4, 1)]),
        ("一", [4], [0], [(1,)]),
        ("一起", [4, 3], [0], [(4,), (3,)]),
        ("一月", [2, 4], [0], [(1,), (4,)]),
        ("第一", [4, 1], [4], [(4,), (1,)]),
        ("谢谢", [4, 4], [0], [(4,), (4, 5)]),
        ("A股", [1, 3], [0], [(1,), (3,)]),
        ("W", [2, 5, 1], [0], [(2,), (5,), (1,)]),
    ],
)
def test_textbook_changes(text, written, following, spoken):
    assert spoken_tones(text, written, following) == spoken


def test_a_pause_blocks_sandhi_and_neighbours_are_the_spoken_tones():
    first = Word("我", 0, 10, (Phone("uo3", 0, 10),))
    for start, tones in [(10, (2, 3)), (40, (3,))]:
        names = ["n", "i3", "h", "ao3"]
        phones = tuple(Phone(p, start + 5 * i, start + 5 * i + 5) for i, p in enumerate(names))
        assert sentence_syllables([first, Word("你好", start, start + 20, phones)]) == [
            Syllable(0, 10, tones),
            Syllable(start, start + 10, (2,), right=3),
            Syllable(start + 10, start + 20, (3,), left=2),
        ]


def test_english_has_no_tones():
    assert sentence_syllables([Word("a", 0, 9, (Phone("AH1", 0, 9),))]) == []
