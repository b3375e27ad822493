import pytest

from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.errors import InputError

SRT = """1
00:00:01,000 --> 00:00:02,000
{\\an8}<i>你好</i>，<font color="red">世界</font>
a < b > c {d}

2
00:00:03,000 --> 00:00:04,000

3
00:00:05,000 --> 00:00:06,000
2024

4
00:00:07,000 --> 00:00:08,000
从12:30:45,5到13:00:00,5
110
"""
VTT = """WEBVTT

STYLE
::cue { color: red }

00:01.000 --> 00:02.000 align:start
<v.loud 李 四>你<00:00:01.200><c>好</c><00:00:01.500><ruby>嗎<rt>ma</rt></ruby> &lt;i&gt;

NOTE 不是台词

second
00:03.000 --> 00:04.000

third
00:05.000 --> 00:06.000
再见
"""


def read(folder, name, text, encoding="utf-8"):
    (folder / "a.wav").touch()
    (folder / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (utterance,) = read_corpus(folder)
    return utterance


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_subrip_gives_its_text_without_styles(tmp_path, encoding):
    texts = [text for text, _ in read(tmp_path, "a.SRT", SRT, encoding).passages()]
    assert texts == ["你好，世界\na < b > c {d}", "2024", "从12:30:45,5到13:00:00,5\n110"]


def test_webvtt_gives_its_voices_and_not_its_notes(tmp_path):
    utterance = read(tmp_path, "a.vtt", VTT)
    assert utterance.passages() == (("你好嗎 <i>", "李 四"), ("再见", None))
    assert utterance.text == "你好嗎 <i> 再见"


def test_a_text_file_wins(tmp_path):
    read(tmp_path, "a.srt", SRT)
    assert read(tmp_path, "a.txt", "别的\n话").text == "别的 话"


@pytest.mark.parametrize("text", ["你好\n世界", SRT.replace("00:00:05,000", "0:5")])
def test_times_that_cannot_be_read_are_refused(tmp_path, text):
    with pytest.raises(InputError, match="a.srt.*00:00:01"):
        read(tmp_path, "a.srt", text)
