import codecs
import gzip

import pytest

from wfst_asr.io.errors import InputError
from wfst_asr.io.text import decode_text, read_lines, read_text

TEXT = "你好 n i3 h ao3\n\n世界\u3000sh iii4 j ie4\n"
ENCODINGS = ["utf-8", "utf-8-sig", "gbk", "gb18030", "utf-16", "utf-32"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_same_text(encoding, newline):
    data = TEXT.replace("\n", newline).encode(encoding)
    assert decode_text(data, "f") == decode_text(gzip.compress(data), "f") == TEXT


@pytest.mark.parametrize("text", ["帕斯（一楼）", "秘书长？\n竣！", "你好！", "看错？", "唱KTV"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16"])
def test_a_few_characters_with_punctuation(text, encoding):
    assert decode_text(text.encode(encoding), "f") == text


def test_lines_keep_their_numbers(tmp_path):
    (tmp_path / "f").write_text(" a \n\u3000\n\u200bb\xa0\n\x1a")
    assert list(read_lines(tmp_path / "f")) == [(1, "a"), (3, "b")]


def test_marks_inside_joined_files_vanish():
    assert decode_text(2 * (codecs.BOM_UTF8 + b"a\n"), "f") == "a\na\n"


def test_accents_are_composed():
    assert decode_text("cafe\u0301".encode(), "f") == "caf\xe9"


def test_traditional_characters_in_gbk_are_read():
    assert decode_text("我們在學校開會".encode("gbk"), "f") == "我們在學校開會"


@pytest.mark.parametrize(
    "data, cause",
    [
        ("我們明天下午在學校開會".encode("big5"), "save it as UTF-8"),
        ("café au lait".encode("cp1252"), "save it as UTF-8"),
        ("naïve élan\ncafé\n".encode("cp1252"), "save it as UTF-8"),
        ("今天天气很好\n明天".encode()[:-1], "is cut off"),
        (TEXT.encode("utf-16")[:-1], "is cut off"),
        ("a b\n".encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (TEXT.encode("utf-16-be"), "save it as UTF-8"),
        ("你好\n今天天气很好\0\n谢谢\n".encode(), "f:2: is not a text file"),
        (b"hello there\0\nworld\n\n", "f:1: is not a text file"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cut-off gzip"),
        (b"RIFF\x24\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00", "not a text file"),
    ],
)
def test_what_would_be_misread_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data, "f")


def test_missing_files_and_folders_are_named(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match=f"{path.name}: cannot be read"):
            read_text(path)
