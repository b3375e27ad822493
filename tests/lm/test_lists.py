from math import log

import pytest

from wfst_asr import InputError
from wfst_asr.grammar.lists import TypedList


def read(*lines, sentences=False):
    entries = TypedList.of(lines, "list", 100).entries(sentences)
    return [(e.text, *(x for x in (e.number, e.tag) if x is not None)) for e in entries]


@pytest.mark.parametrize("mark", [":", "：", ",", "，", " :", "\t", "　： ", "\t:", ", ", ";", "="])
def test_a_number_after_a_phrase(mark):
    assert read(f"中关村{mark}8", f"Kevin{mark}-1.5 # why") == [("中关村", 8), ("Kevin", -1.5)]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("张伟 # 经理", [("张伟",)]),
        ("张伟＃经理", [("张伟",)]),
        ("\ufeff　张伟 // 经理\r", [("张伟",)]),
        ("张伟、李娜，王芳；", [("张伟",), ("李娜",), ("王芳",)]),
        ("张伟:3,李娜：4", [("张伟", 3), ("李娜", 4)]),
        ("张伟 {a, #1} :2", [("张伟", 2, "a, #1")]),
        ("张伟\n李娜", [("张伟",), ("李娜",)]),
        ("“再见，我的爱”", [("再见，我的爱",)]),
        ("iPhone 15 :3", [("iPhone 15", 3)]),
        ("iPhone 15：3", [("iPhone 15", 3)]),
        ("# 张伟", []),
    ],
)
def test_lines_as_people_type_them(line, expected):
    assert read(line) == expected


@pytest.mark.parametrize("line", ["12:30", "1,000元", "C#", "3#楼", "Let It Go", "比分3:2"])
def test_signs_that_are_said_stay(line):
    assert read(line) == [(line,)]


def test_a_doubtful_line_is_named(caplog):
    assert read("张伟", "你好，世界") == [("张伟",), ("你好",), ("世界",)]
    assert "list: line 2 is split" in caplog.text
    assert read("你好，世界:2", "灯、空调", sentences=True) == [("你好，世界", 2), ("灯、空调",)]
    assert "list: line 2 is one phrase" in caplog.text


def test_numbers_are_weights():
    found = TypedList.of(["甲:3", "乙", "丙:0", "乙"], "list", 9).weighted()
    assert [(e.text, cost) for e, cost in found] == [("甲", log(4 / 3)), ("乙", log(4))]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["甲", "张伟,13800138000"], "list:2: the weight of 张伟"),
        (["甲", ":8"], "list:2: a number or a tag"),
        (["甲", 7], "list:2: must be a string"),
        (["甲" * 2000], "list:1: an entry has at most"),
        (7, "list of strings"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(InputError, match=message):
        TypedList.of(given, "list", 9).weighted()


@pytest.mark.parametrize("line", ["1. 张伟", "12、张伟", "（3）张伟", "4)张伟", "- 张伟", "•张伟"])
def test_the_number_or_bullet_of_an_item_is_not_said(line):
    assert read(line, "1.5米") == [("张伟",), ("1.5米",)]


@pytest.mark.parametrize("line", ["中关村 8", "张伟（经理）", "张伟 李娜", "张伟/李娜"])
def test_a_line_that_is_said_whole_is_named_unless_it_is_in_quotes(line, caplog):
    assert read(f"“{line}”", f"王芳 # {line}") == [(line,), ("王芳",)] and not caplog.text
    assert read("王芳", line) == [("王芳",), (line,)] and "list: line 2 " in caplog.text


def test_a_call_keeps_its_comma_unless_the_line_is_a_list(caplog):
    entries = TypedList.of(["张伟、李娜，王芳", "你好，小智:0.9"], "list", 9).entries(calls=True)
    assert [entry.text for entry in entries] == ["张伟", "李娜", "王芳", "你好，小智"]
    assert "list: line 2 is one phrase" in caplog.text


@pytest.mark.parametrize(
    "row", ['"张伟","0.5"', "张伟;0,5", '张伟,"0,5"', "张伟,5E-01,,", "张伟：０．５", "张伟\t.5"]
)
def test_rows_as_spreadsheets_save_them(row, caplog):
    assert read("sep=;", row, ",,", "李娜,") == [("张伟", 0.5), ("李娜",)] and not caplog.text


def test_a_tables_heading_and_total_are_named(caplog):
    read("名单", "甲,1", "乙,2", "丙,4", "合计,7")
    assert "list: line 1, 5 is read as a phrase" in caplog.text
