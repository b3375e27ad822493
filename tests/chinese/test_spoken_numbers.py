import random

import cn2an
import pytest

from wfst_asr.chinese.numbers import matcher
from wfst_asr.chinese.numbers.spoken import slots
from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.normalise import normalise


@pytest.mark.parametrize(
    "written, spoken",
    [
        ("打186-2222-3456", "打一八六二二二二三四五六"),
        ("打186 2222 3456", "打一八六二二二二三四五六"),
        ("打(021)6234-5678", "打零二一六二三四五六七八"),
        ("打400-820-8820", "打四零零八二零八八二零"),
        ("打+86 186 2222 3456", "打八六一八六二二二二三四五六"),
        ("住302室", "住三零二室"),
        ("坐G1234次", "坐G一二三四次"),
        ("花了￥1,280.50", "花了一千二百八十点五零元"),
        ("花了¥58元", "花了五十八元"),
        ("融资$3.5亿", "融资三点五亿美元"),
        ("气温-5℃~3℃", "气温负五摄氏度到三摄氏度"),
        ("限速60km/h", "限速六十公里每小时"),
        ("面积90㎡", "面积九十平方米"),
        ("重2kg", "重两公斤"),
        ("用5G上网", "用五G上网"),
        ("要2～3周", "要两到三周"),
        ("涨10-15%", "涨百分之十到百分之十五"),
        ("卖1000-2000元", "卖一千到两千元"),
        ("营业9:00-17:30", "营业九点到十七点三十分"),
        ("在1998—2003年", "在一九九八到二零零三年"),
        ("有5000年文明", "有五千年文明"),
        ("距今2000年", "距今两千年"),
        ("2000年出生", "二零零零年出生"),
        ("2024/12/1开业", "二零二四年十二月一日开业"),
        ("90后", "九零后"),
        ("误差≤0.05", "误差小于等于零点零五"),
        ("算3×4=12", "算三乘四等于十二"),
        ("以3:2获胜", "以三比二获胜"),
        ("分别是100，200", "分别是一百 二百"),
        ("是10²", "是十的平方"),
        ("二〇二四年", "二零二四年"),
        ("得了COVID-19", "得了COVID 十九"),
        ("2024.3出版", "二零二四年三月出版"),
        ("长2000.5米", "长两千点五米"),
        ("6.8日出发", "六月八日出发"),
        ("歼-20", "歼二十"),
        ("Ⅱ型", "二型"),
        ("收入≥支出", "收入大于等于支出"),
        ("售价100$", "售价一百美元"),
        ("共1 000 000人", "共一百万人"),
        ("北纬39°54′", "北纬三十九度五十四分"),
        ("打85折", "打八五折"),
        ("<s> 3个 </s>", "三个"),
        ("花A$13.5", "花十三点五澳元"),
        ("花HKD100或100 EUR", "花一百港元或一百欧元"),
        ("在1990s", "在一九九零年代"),
        ("95后", "九五后"),
        ("用K8s", "用K八s"),
        ("等5s", "等五秒"),
        ("于08/2008", "于二零零八年八月"),
        ("苹果™", "苹果"),
    ],
)
def test_the_usual_reading(written, spoken):
    assert normalise(written) == spoken


@pytest.mark.parametrize(
    "written, right, wrong",
    [
        ("110", "幺幺零 一一零 一百一十 幺一零", "一百零一 幺零"),
        ("有110个", "有一百一十个 有一百一个", "有幺幺零个"),
        ("买2个", "买两个 买二个", "买三个"),
        ("第2个", "第二个", "第两个"),
        ("花2200元", "花两千二百元 花二千二百元 花两千两百元 花两千二元", "花二二零零元"),
        ("在2:30", "在两点半 在两点三十 在二点三十分", "在两点"),
        ("到-5℃", "到零下五度 到负五摄氏度", "到五度"),
        ("拨13811112121", "拨幺三八一一幺幺二一二幺", "拨幺三八一一幺幺二一二"),
        ("卖¥9.90", "卖九块九 卖九元九角 卖九点九元", "卖九块 卖九十九元"),
        ("卖0.5元", "卖五毛 卖五角钱 卖零点五元", "卖五元 卖五分"),
        ("卖3.05元", "卖三块零五 卖三元零五分", "卖三块五"),
        ("卖5元/kg", "卖五元每公斤 卖五元一千克", "卖五元"),
        ("高1.75m", "高一米七五 高一点七五米", "高一米七"),
        ("是36.5℃", "是三十六度五 是摄氏三十六点五度", "是三十六度"),
        ("有1.2万人", "有一万两千人 有一万二人 有一点二万人", "有十二万人"),
        ("等2-3天", "等两三天 等二至三天", "等二十三天"),
        ("在14:00", "在十四点 在下午两点", "在四点"),
        ("2023.6.8走", "二零二三年六月八号走", "二零二三年八月六日走"),
    ],
)
def test_scoring_takes_any_right_reading_on_either_side(written, right, wrong):
    for reading in right.split():
        assert score({"u": written}, {"u": reading}).errors == 0, reading
        assert score({"u": reading}, {"u": written}).errors == 0, reading
    for reading in wrong.split():
        assert score({"u": written}, {"u": reading}).errors > 0, reading


def test_scoring_finds_the_fewest_errors_of_all_readings():
    from itertools import product

    from rapidfuzz.distance import Levenshtein

    generator = random.Random(0)
    for _ in range(60):
        written = "有" + "和".join(generator.choices(["110", "2个", "2:30", "21", "¥2"], k=3))
        heard = "".join(
            generator.choices("有和一幺零百十两二个点半三元", k=generator.randint(0, 14))
        )
        readings = product(*(slot.readings for slot in slots(written)))
        fewest = min(Levenshtein.distance("".join(reading), heard) for reading in readings)
        assert score({"u": written}, {"u": heard}).errors == fewest


def test_cardinals_have_the_value_that_cn2an_reads():
    generator = random.Random(0)
    for _ in range(400):
        figures = generator.choices("0000123456789", k=generator.randint(0, 11))
        number = int(str(generator.randint(1, 9)) + "".join(figures))
        assert cn2an.cn2an(normalise(f"{number:,}元")[:-1], "normal") == number


def test_no_text_is_lost_and_no_figure_is_left():
    generator = random.Random(0)
    texts = ["".join(generator.choices("0129.,:%-/+¥℃m 年\0\x02\x03[", k=12)) for _ in range(300)]
    for text in [*texts, "7" * 200, "1." * 100]:
        parts = slots(text)
        assert "".join(slot.written for slot in parts) == text
        assert not any(c.isdigit() for slot in parts for r in slot.readings for c in r), text


def test_a_grammar_is_compiled_once_and_a_damaged_copy_is_replaced(tmp_path, monkeypatch):
    from wfst_asr.chinese.numbers import to_spoken

    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path))
    compile_grammar, builds, build = matcher._compiled.__wrapped__, [], to_spoken.build
    monkeypatch.setattr(to_spoken, "build", lambda: builds.append(1) or build())
    assert compile_grammar("to_spoken") == compile_grammar("to_spoken") and len(builds) == 1
    (stored,) = (tmp_path / "numbers").iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert compile_grammar("to_spoken").num_states() and len(builds) == 2
