import random
import re
from decimal import Decimal

import cn2an
import numpy as np
import pytest

from wfst_asr.chinese.punctuation import Delivery
from wfst_asr.chinese.text import spell_numbers
from wfst_asr.corpus.error_rate import score
from wfst_asr.models.writer import load_writer


def numbers(line):
    return load_writer().line(line, punctuation=False)


def test_numbers_are_written_in_digits():
    expected = {
        "二零二四年三月五日下午两点半": "2024年3月5日下午2:30",
        "涨了百分之三点五": "涨了3.5%",
        "一共一千零五十八元": "一共1058元",
        "设定二十六度": "设定26度",
        "请拨幺三九零零零零幺二三四": "请拨13900001234",
        "三分之二的人": "2/3的人",
        "要等三到五天": "要等3到5天",
        "涨百分之三到五": "涨3%到5%",
        "最低负三点五度": "最低-3.5度",
        "一百二十万人": "120万人",
        "一亿两千万元": "1.2亿元",
        "三万五千元": "35000元",
        "月租两千五": "月租2500",
        "五十八块五": "58块5",
        "身高一米七五": "身高1米75",
        "早上八点零五分": "早上8:05",
        "评分四点五分": "评分4.5分",
        "十二月二十五号": "12月25号",
        "九零后": "90后",
        "住三零二室": "住302室",
        "坐G一二三四次": "坐G1234次",
        "星期三三点开会": "星期三3点开会",
        "周三十点开会": "周三10点开会",
        "五百一晚": "500一晚",
        "花了三百一共": "花了300一共",
        "统一十五个标准": "统一15个标准",
        "下午三点十五分二十个人": "下午3:15 20个人",
        "三點五萬元": "3.5萬元",
        "两块五一斤": "2块5一斤",
        "房租一千五一个月": "房租1500一个月",
        "一百零五块零五分": "105块零5分",
        "便宜一点五十块": "便宜一点50块",
        "第一点二零二四年的目标": "第一点2024年的目标",
        "下午三点二十个人": "下午3点20个人",
        "一点半开会": "1:30开会",
        "今天十二月二十四": "今天12月24",
        "三分二十秒": "3分20秒",
        "两岁三个月": "2岁3个月",
        "一百减九十等于十": "100减90等于10",
        "处一倍以上五倍以下罚款": "处1倍以上5倍以下罚款",
        "打八五折": "打85折",
        "音量调到百分之百": "音量调到100%",
        "幺九二点幺六八点幺点幺": "192.168.1.1",
        "一共 一千 零 五十 八 元": "一共1058元",
    }
    assert {spoken: numbers(spoken) for spoken in expected} == expected
    # What is written scores as right against what was said.
    assert [s for s, w in expected.items() if score({"u": s}, {"u": w}).errors] == []


def test_words_idioms_names_and_rough_numbers_are_left_alone():
    lines = (  # noqa: SIM905
        "一起 十分感谢 万一 一心一意 七八个 星期三 九寨沟 一个人 十七八岁 三四十块 二、三十个 "
        "几十个 二十几岁 数十万人 百分之三四十 三点几 成千上万 千万不要 三十而立 七七八八 一五一十 "
        "不管三七二十一 十二生肖 九一八事变 十四五规划 双十一 一点也不 这一点十分重要 第二十五条 "
        "三里屯 康熙二十年三月 农历八月十五 一两天 三十六计 一千零一夜 "
        "十九大 四六级 九十月份 两到三千 十几、二十个 十二万分的感谢 二月二龙抬头 一点半点"
    ).split()
    assert [numbers(line) for line in lines] == lines


def test_a_numeral_goes_with_the_word_that_it_belongs_to():
    expected = {
        "晚上十点一块去唱歌": "晚上10点一块去唱歌",
        "下午三点五楼集合": "下午3点5楼集合",
        "买一点五常大米": "买一点五常大米",
        "餐费五十一定够": "餐费50一定够",
        "降了百分之十一直没回来": "降了10%一直没回来",
        "星期六十九点开始": "星期六19点开始",
        "李四十分着急": "李四十分着急",
        "住宿三百八一晚": "住宿380一晚",
        "去年十一去了西安": "去年十一去了西安",
        "五兆三千亿韩元": "5兆3000亿韩元",
        "电话幺三五洞两拐八八九九洞": "电话13502788990",
        "九五后": "95后",
        # These can be read in two ways, or only in part.
        "猪肉二十一斤": "猪肉二十一斤",
        "二十一二岁": "二十一二岁",
        "百分之三四十": "百分之三四十",
    }
    assert {spoken: numbers(spoken) for spoken in expected} == expected


def test_a_pause_or_the_end_of_a_word_parts_two_readings():
    def written(words, pauses):
        return "".join(piece.text for piece in load_writer().words(words.split(), pauses))

    assert written("来 了 三十一 个 人", [0] * 5) == "来了31个人"
    assert "31" not in written("来 了 三十 一个 人", [0, 0, 0.7, 0, 0])


def test_a_title_gets_no_marks():
    for title in ("《你好张小花》", "《如果明天下雨我们就不去了》"):
        assert title in load_writer().line(f"我昨天看了{title}觉得很感人")


@pytest.mark.parametrize("pause", [0.8, 3.0])
@pytest.mark.parametrize(
    "said", ["我们 今天 讨论 的|是 预算", "他 说 呃|明天 再 来", "我 想 把|文件 发 给 你"]
)
def test_a_hesitation_ends_no_sentence(said, pause):
    before, after = (part.split() for part in said.split("|"))
    pauses = [0] * (len(before) - 1) + [pause] + [0] * len(after)
    *inner, _ = load_writer().words(before + after, pauses)
    assert not {piece.mark for piece in inner} & {"。", "？"}


def test_quantities_keep_the_value_that_cn2an_spelled():
    generator = random.Random(0)
    for _ in range(150):
        figures = generator.choices("0000123456789", k=generator.randint(1, 11))
        number = int(str(generator.randint(1, 9)) + "".join(figures))
        written = numbers(f"共{cn2an.an2cn(number)}元")
        digits, scale = re.fullmatch("共([0-9.]+)(万|亿|)元", written).groups()
        assert Decimal(digits) * {"": 1, "万": 10**4, "亿": 10**8}[scale] == number


def test_dates_times_and_shares_come_back_as_they_were():
    draw = random.Random(0).randint
    for _ in range(40):
        line = (
            f"{draw(1900, 2099)}年{draw(1, 12)}月{draw(1, 28)}日上午{draw(1, 11)}:{draw(1, 59):02}"
            f"涨了{draw(0, 199)}.{draw(1, 99)}%请拨1{draw(3 * 10**9, 9 * 10**9)}"
        )
        assert numbers(spell_numbers(line)) == line


def test_any_run_of_numerals_still_reads_as_it_was_said():
    generator = random.Random(0)
    for _ in range(300):
        line = "有" + "".join(generator.choices("一二三五十十百千万个元年和", k=7))
        if re.search("[一二三五]{3}", line):
            continue  # 一二五元 is written 125元, which is not read that way
        written = numbers(line)
        assert score({"u": written}, {"u": line}).errors == 0, (line, written)


@pytest.mark.parametrize(
    "written",
    [
        "请问去上海的火车几点出发？",
        "你吃饭了吗？",
        "如果明天下雨，我们就不去了。",
        "我去过北京、上海和广州。",
    ],
)
def test_marks_come_from_the_words(written):
    assert load_writer().line(re.sub("[，。？、]", "", written)) == written


@pytest.mark.parametrize(
    "line", ["", "  ", "Hello, 3 worlds", "他说：“好！”", "见 https://a.cn/x?b=1 的说明。", "……"]
)
def test_what_is_already_written_stays(line):
    assert load_writer().line(line) == line


def test_ordinals_in_a_row_are_written_alike():
    for line in ("违反本法第九条第四款", "刑法第二百七十一条第一项", "第三点、第四点是未来"):
        assert len(re.findall("第[0-9]", numbers(line))) in (0, 2), line


def test_no_mark_falls_inside_a_saying():
    assert "三十年河东" in load_writer().line("三十年河东三十年河西")


def test_a_drawn_out_word_favours_a_mark_and_a_doubtful_one_weakens_the_text():
    marks, weights = np.log([[0.99, *[0.0025] * 4]] * 3), load_writer().pause_weights
    delivery = Delivery(lengthening=np.array([0, 0.5, 0]), doubt=np.array([0, 0, 0.9]))
    plain, drawn_out, doubtful = weights.weigh(marks, np.zeros(3), delivery)[:, 0]
    assert plain > max(drawn_out, doubtful)


def test_a_pause_brings_a_mark_but_never_splits_a_telephone_number():
    writer, words = load_writer(), ["我们", "明天", "开会", "大家", "都", "来"]
    assert writer.words(words, [0, 0, 0, 0, 0, 0])[1].mark == ""
    assert writer.words(words, [0, 6, 0, 0, 0, 0])[1].mark == "。"
    assert writer.words(words, [0, 0, 3, 0, 0, 0])[2].mark == "。"
    groups = writer.words(["请", "拨", "幺三九", "零零零零", "幺二三四"], [0, 0, 0.8, 0.8, 0])
    assert [piece.text for piece in groups] == ["请", "拨", "13900001234"]
    apart = writer.words(["他", "二十", "三", "个", "孩子"], [0, 1.5, 0, 0, 0])
    assert "23" not in [piece.text for piece in apart]


def test_a_long_text_is_read_in_windows_that_agree_with_short_ones():
    network, sentence = load_writer().network, list("如果明天下雨我们就不去了")
    chances = np.exp(network.read(sentence * 400).marks).reshape(400, len(sentence), -1)
    assert np.abs(chances[5:-5] - chances[5]).max() < 0.2
