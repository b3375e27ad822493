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


@pytest.mark.parametrize("line", ["中关村 8", "张伟 李娜"])
def test_in_a_calls_own_list_a_spaced_line_is_one_phrase(line, caplog):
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


@pytest.fixture
def saved(tmp_path):
    def read_file(*lines, **how):
        (tmp_path / "list.txt").write_text("\n".join(lines))
        entries = TypedList.of(tmp_path / "list.txt", "list", 100).entries(**how)
        return {entry.text: entry.number for entry in entries}

    return read_file


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("客厅（一楼）", "客厅（一楼）|客厅"),
        ("客厅 (一楼/二楼)", "客厅 (一楼)|客厅 (二楼)|客厅"),
        ("【新】客厅", "(新)客厅|客厅"),
        ("Let It Go (Live)", "Let It Go (Live)|Let It Go"),
        ("（空）", "（空）"),
        ("客厅/卧室", "客厅|卧室"),
        ("客厅 ／ 3号门/Kevin", "客厅|3号门|Kevin"),
        ("客厅（一楼）/卧室", "客厅（一楼）|卧室|客厅"),
        ("AC/DC", "AC/DC"),
        ("播放AC/DC的歌", "播放AC/DC的歌"),
        ("1/2杯", "1/2杯"),
        ('"客厅/卧室（一楼）"', "客厅/卧室（一楼）"),
        ('"张伟 李娜"', "张伟 李娜"),
        ("张　伟", "张　伟"),
        ("客厅 的 灯", "客厅 的 灯"),
        ("iPhone 15", "iPhone 15"),
        ("维生素 c", "维生素 c"),
    ],
)
def test_the_ways_to_say_a_line_of_a_file(saved, line, said, caplog):
    assert saved(f"{line} :3") == dict.fromkeys(said.split("|"), 3) and not caplog.text


def test_a_short_form_stands_for_its_line_unless_it_is_listed_itself():
    for lines in (
        ["客厅（一楼）", "卧室（二楼）", "卧室"],
        ["卧室", "卧室（二楼）", "客厅（一楼）"],
    ):
        typed = {entry.text: entry.typed for entry in TypedList.of(lines, "list", 9).entries()}
        assert (typed["客厅"], typed["卧室"]) == ("客厅（一楼）", None)


@pytest.mark.parametrize(
    ("line", "ways"),
    [
        ("张伟 李娜", '张伟、李娜 or "张伟 李娜"'),
        ("张 伟  李 娜", '张 伟、李 娜 or "张 伟  李 娜"'),
        ("小米 14", '小米:14 .* or "小米 14"'),
    ],
)
def test_an_ambiguous_line_in_a_file_of_names_is_refused_with_both_ways(saved, line, ways):
    with pytest.raises(InputError, match=f"list.txt:2: .*{ways}"):
        saved("王芳", line)
    assert list(saved("王芳", line, sentences=True)) == ["王芳", line]


def test_jiebas_user_dictionary(saved):
    lines = ["王小岚 2 nr", "云计算 5", "easy_install 3 eng", "台中", "凯特琳 nz", "好用\t30000\ta"]
    counts = {
        "王小岚": 2,
        "云计算": 5,
        "easy_install": 3,
        "台中": None,
        "凯特琳": None,
        "好用": 4.48,
    }
    assert saved(*lines) == saved(*lines, sentences=True) == counts
    assert saved(*lines, calls=True) == dict.fromkeys(counts)
    assert saved("凯特琳 nz") == {"凯特琳": None}
    assert saved("云计算 5", "", "好用 1000") == {"云计算": 5, "好用": 3}
    assert list(saved("iPhone 15", "iPhone 16", "Pixel 8")) == ["iPhone 15", "iPhone 16", "Pixel 8"]
    assert read("王小岚 2 nr") == [("王小岚", 2)]


def test_vosks_json_list(saved):
    assert list(saved('["打开 灯",', ' "关闭灯", "[unk]"]', sentences=True)) == [
        "打开 灯",
        "关闭灯",
    ]
    for text in ("['打开灯']", '["打开灯",]', '["打开灯", 3]'):
        with pytest.raises(InputError, match="list.txt: .*JSON list"):
            saved(text)


def test_a_tables_heading_and_total_are_refused(saved):
    with pytest.raises(InputError, match=r"(?s):1: 名单 looks like.*:5: 合计 looks like"):
        saved("名单", "甲,1", "乙,2", "丙,4", "合计,7")
    assert saved("甲,1", "乙,2", "丙,4", "丁,7") == {"甲": 1, "乙": 2, "丙": 4, "丁": 7}


@pytest.mark.parametrize("lines", [["甲", "乙"], ['["甲",', '"乙"]']])
def test_a_markdown_fence_and_a_comment_are_not_listed(saved, lines):
    assert list(saved("```json", "// names", *lines, "```", "")) == ["甲", "乙"]


def test_one_line_does_not_make_a_segmented_list_jiebas(saved):
    lines = ["跑 100 m", "打开 客厅 的 灯", "调到 26", "关 灯"]
    assert list(saved(*lines, sentences=True)) == lines
