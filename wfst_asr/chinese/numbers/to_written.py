"""The grammar from spoken numbers to written ones.

It offers every number that could start at a place, and `written.py` chooses. Of the rules that
read the same characters, the earliest counts. Its kind is one of `written.Kind`.
"""

from collections.abc import Iterator

import pynini

from wfst_asr.chinese.numbers.numerals import (
    COUNTERS,
    DIGIT,
    FIGURE,
    LABELS,
    LETTER,
    UNITS,
    between,
    cardinal,
    clipped,
    figures,
)
from wfst_asr.chinese.numbers.rules import (
    Part,
    add,
    but,
    drop,
    either,
    maybe,
    only,
    ranked,
    rarer,
    repeat,
    rule,
    seq,
    swap,
    words,
)
from wfst_asr.chinese.numbers.written import Kind

_ERAS = words(
    "民国 洪武 建文 永乐 洪熙 宣德 正统 景泰 天顺 成化 弘治 正德 嘉靖 隆庆 万历 泰昌 天启 崇祯 "
    "天聪 崇德 顺治 康熙 雍正 乾隆 嘉庆 道光 咸丰 同治 光绪 宣统 建安 太康 永和 开皇 武德 贞观 "
    "开元 天宝 贞元 元和 熙宁 元丰 淳熙 至元 至正 明治 大正 昭和 平成 令和"
)
_DAY_PARTS = words(
    "凌晨 清晨 早晨 早上 上午 中午 下午 傍晚 晚上 晚间 夜里 半夜 深夜 今晚 明晚 昨晚 今早 明早"
)
_DAYS = either(
    words("今天 明天 后天 昨天 每天 现在是 日 号"),
    seq(words("周 星期"), either(*"一二三四五六日天")),
)
_CALLED = words(
    "电话 号码 热线 拨打 拨 致电 手机 手机号 传真 编号 单号 账号 卡号 尾号 工号 学号 验证码 密码 "
    "邮编 编码 代码 区号 分机 房间 房间号 房号 车牌 车牌号 航班 型号 代号"
)
_PRICES = words("费 价 票 租 薪 金 款 资 价格")
_SETTING = words(
    "零下 摄氏 温度 气温 室温 设定 设为 设成 设置为 调到 调成 调至 调高 调低 升高 降低 最高 最低"
)


def _inverse(transducer: pynini.Fst) -> pynini.Fst:
    return pynini.arcmap(pynini.invert(transducer), map_type="rmweight").optimize()


def _spoken(transducer: pynini.Fst) -> pynini.Fst:
    return pynini.arcmap(pynini.project(transducer, "input"), map_type="rmweight").optimize()


def _giving(transducer: pynini.Fst, outputs: Part) -> pynini.Fst:
    return pynini.compose(transducer, either(outputs)).optimize()


_NUMERAL = either(*"零一二两三四五六七八九十百千万亿")
_ANY = repeat(_NUMERAL, 0)
_ONE_DIGIT = either(_inverse(DIGIT), swap(either("〇", "○"), "0"))
_CODE_DIGIT = either(_ONE_DIGIT, swap("幺", "1"))
# Nobody says 一十五, but 统一十五 and 之一十五 are common.
_WHOLE = only(
    but(repeat(_NUMERAL, 1), either(seq("一十", _ANY), seq(_ANY, "百十"))),
    either(_inverse(cardinal(16)), swap("两", "2")),
)
_SMALL = _giving(_WHOLE, figures(1, 4))
_DECIMAL = seq(_giving(_WHOLE, figures(1, 7)), swap("点", "."), repeat(_ONE_DIGIT, 1)).optimize()
_MEASURE = either(UNITS, COUNTERS, LABELS)
_SPANS = words("天 日内 日前 个月 个工作日 个小时")
_DIVISIBLE = words("天 年 周 块 尺 多 余")
_NOT_DAYS = either(UNITS, *"块个天次")


def _from(low: int, high: int) -> pynini.Fst:
    return _giving(_SMALL, between(low, high))


def _amount() -> pynini.Fst:
    """Whole numbers, of which the round ones keep their 万 or 亿: 120万, 1.2亿, but 35000."""
    lead = figures(1, 4)
    tail = seq(figures(1, 4), either(*"123456789")) | either(*"123456789")
    places = only(figures(4), seq(tail, drop(repeat("0", 0))))
    shapes = either(
        seq(lead, swap("0" * 12, "万亿")),
        rarer(seq(figures(1, 8), swap("0" * 8, "亿")), 1),
        rarer(seq(lead, swap("0000", "万")), 2),
        rarer(seq(lead, add("."), places, swap("0000", "亿")), 3),
        rarer(figures(1, 16), 4),
    )
    return pynini.compose(_WHOLE, shapes).optimize()


def build() -> pynini.Fst:
    groups = (_not_numbers, _dates, _times, _shares, _digit_strings, _decimals, _whole_numbers)
    return ranked(each for group in groups for each in group())


def _not_numbers() -> Iterator[pynini.Fst]:
    def keep(body: Part, after: Part = "", before: Part = "") -> pynini.Fst:
        return rule(body, after=after, before=before, kind=Kind.KEPT)

    small = _spoken(_SMALL)
    month, day = _spoken(_from(1, 12)), _spoken(_from(1, 31))
    date = maybe(maybe("闰"), month, "月", maybe(day, "日"))
    yield keep(seq(_spoken(_from(1, 61)), "年", date), _ERAS)
    yield keep(seq(month, "月", maybe(day)), words("农历 阴历 旧历 闰"))
    yield keep(seq(month, "月初", _spoken(_from(1, 10))))
    yield keep(day, words("正月 腊月 大年 冬月"))
    yield keep(small, "几、")
    # The first numeral may end a word, as in 周四十八号, or the last start the next phrase.
    tens = seq(either(*"二三四五六七八九"), "十")
    named = seq(tens, maybe(_NUMERAL))
    week = words("周 星期 礼拜 初")
    yield rule(seq(named, "点"), after=week, kind=Kind.RARE)
    yield rule(named, after=week, before=either(*"点号"), kind=Kind.RARE)
    yield rule(named, after=week, kind=Kind.UNCHANGED)
    yield rule(tens, after="第", before="分", kind=Kind.UNCHANGED)
    unpaid = either(but(COUNTERS, words("块 多 余")), words("岁 月 星级 小时"))
    price = seq(_ANY, either(*"十百千"), _spoken(_from(1, 10)))
    yield rule(price, after=_PRICES, before=unpaid, kind=Kind.UNCHANGED)
    yield keep(small, "第", either(*"条款章节项编"))
    yield keep("三十", before="儿")
    yield keep(seq(maybe("十"), either(*"十百千"), maybe(either(*"万亿"))), "数")
    yield keep(words("九十 十一二"), before="月")
    yield keep("四六", before="级")
    yield keep("十二万", before="分")
    yield rule(words("二月二 三月三 六月六 七月七 八月十五 九月九"), kind=Kind.UNCHANGED)
    # 两到三千 starts at two thousand.
    names = ["一", words("二 两"), *"三四五六七八九"]
    for place, low in enumerate(names[:-1]):
        high = seq(either(*names[place + 1 :]), either(*"百千"), maybe(either(*"万亿")))
        yield rule(seq(low, words("到 至"), high), kind=Kind.UNCHANGED)
    yield keep(small, before=words("来个 来岁 来年 来天 来人 来米 来块 来分钟 出头 好几"))
    yield keep("十", before=words("多 余"))
    yield keep("十一", before=words("放假 假期 长假 黄金周 期间 国庆"))
    congress = _spoken(_from(11, 25))
    yield keep(congress, before=seq("届", either(seq(_NUMERAL, "中"), "历次", "中央")))
    yield keep(congress, before="大")
    rough = seq(repeat(_NUMERAL, 0), either("几", "十多"), repeat(_NUMERAL, 0))
    yield keep(seq(either(*"百千"), "分之", rough))


def _dates() -> Iterator[pynini.Fst]:
    year = _giving(repeat(_ONE_DIGIT, 4, 4), seq(either("1", "2"), figures(3)))
    month, day = only(but(_spoken(_SMALL), "两"), _from(1, 12)), _from(1, 31)
    day_word = words("日 号")
    yield rule(year, before="年", kind=Kind.SURE)
    short_year = repeat(_ONE_DIGIT, 2, 2)
    recent = _giving(year, seq(words("18 19 20"), figures(2)))
    yield rule(seq(recent, words("到 至"), either(recent, short_year)), kind=Kind.SURE)
    yield rule(recent, kind=Kind.LIKELY)
    yield rule(repeat(_spoken(recent), 2, 3), kind=Kind.UNCHANGED)
    yield rule(_giving(short_year, seq("0", FIGURE)), before=words("年 级 届 后"), kind=Kind.SURE)
    yield rule(_giving(short_year, seq(FIGURE, "0")), before=words("年 级 届 后"), kind=Kind.SURE)
    yield rule(_giving(short_year, words("75 85 95")), before="后", kind=Kind.SURE)
    decade = _giving(short_year, seq(FIGURE, "0"))
    yield rule(seq(decade, add("、"), decade), before=words("后 年代"), kind=Kind.SURE)
    # 七八年 and 三五年 are rough lengths of time.
    not_rough = but(figures(2), words("12 23 34 35 45 56 67 78 89"))
    yield rule(_giving(short_year, not_rough), before=words("年 级 届"), kind=Kind.LIKELY)
    yield rule(seq(month, "月", day), before=day_word, kind=Kind.SURE)
    yield rule(month, before="月份", kind=Kind.SURE)
    yield rule(month, after="年", before="月", kind=Kind.SURE)
    yield rule(
        day,
        after=seq(either(_NUMERAL, FIGURE, *"本上下个每"), "月"),
        before=day_word,
        kind=Kind.SURE,
    )
    yield rule(day, after=seq(day_word, words("到 至")), before=day_word, kind=Kind.SURE)
    yield rule(seq(month, "月", _from(10, 31)), before=_NOT_DAYS, kind=Kind.UNLIKELY)
    yield rule(seq(month, "月", _from(10, 31)), kind=Kind.LIKELY)
    yield rule(month, before="月", kind=Kind.LIKELY)


def _times() -> Iterator[pynini.Fst]:
    hour = _from(0, 24)
    padded = either(_from(10, 59), seq(swap("零", "0"), _from(1, 9)))
    loose = either(padded, seq(add("0"), _from(1, 9)))
    named = either(swap("半", "30"), swap("一刻", "15"), swap("三刻", "45"))
    seconds = seq(swap("分", ":"), loose, drop("秒"))

    def clock(hours: pynini.Fst, minutes: pynini.Fst) -> pynini.Fst:
        return seq(hours, swap("点", ":"), minutes)

    yield rule(clock(hour, seq(either(loose, swap("零", "00")), seconds)), kind=Kind.SURE)
    yield rule(clock(hour, _from(10, 59)), before=but(_MEASURE, words("分 多")), kind=Kind.RARE)
    told = either(named, seq(padded, drop(maybe("分"))), seq(loose, drop("分")))
    yield rule(clock(hour, told), after=_DAY_PARTS, kind=Kind.SURE)
    yield rule(clock(_from(1, 1), swap("十分", "10")), kind=Kind.LIKELY)
    yield rule(clock(hour, swap("十", "10")), kind=Kind.DOUBTFUL)
    clear = either(named, _from(11, 59), seq(padded, drop("分")))
    yield rule(clock(hour, clear), kind=Kind.SURE)
    yield rule(clock(hour, padded), after=_DAYS, kind=Kind.LIKELY)
    yield rule(seq(hour, "时", maybe(drop("零")), _from(1, 59)), before="分", kind=Kind.SURE)
    yield rule(hour, after=_DAY_PARTS, before="时", kind=Kind.SURE)
    sharp, later = seq(hour, "点"), seq(_from(2, 24), "点")
    yield rule(sharp, after=_DAY_PARTS, kind=Kind.SURE)
    yield rule(sharp, before=words("钟 整"), kind=Kind.SURE)
    yield rule(later, before=seq(words("到 至"), _spoken(sharp)), kind=Kind.SURE)
    yield rule(sharp, after=seq(words("点 点半"), words("到 至")), kind=Kind.SURE)
    yield rule(later, after=_DAYS, kind=Kind.SURE)
    yield rule(_from(2, 24), after=_DAYS, before="时", kind=Kind.SURE)
    timed = words("多 前 之前 以前 之后 以后 左右 开始 结束 出发 起床 开会 见 上班 下班 的闹钟 叫")
    yield rule(later, before=timed, kind=Kind.LIKELY)
    yield rule(seq(_from(6, 24), "点"), kind=Kind.LIKELY)  # Lower ones may be points to make.
    yield rule(later, kind=Kind.UNLIKELY)
    yield rule(sharp, after="点", before=_spoken(later), kind=Kind.SURE)
    yield rule(sharp, kind=Kind.UNCHANGED)


def _shares() -> Iterator[pynini.Fst]:
    share, minus = either(_SMALL, _DECIMAL), maybe(swap("负", "-"))
    for name, sign in (("百分之", "%"), ("千分之", "‰")):
        one = seq(minus, drop(name), minus, share, add(sign))
        yield rule(one, kind=Kind.SURE)
        yield rule(seq(one, words("到 至"), share, add(sign)), kind=Kind.SURE)
    yield rule(swap("百分之百", "100%"), after=either(*"到至达为成"), kind=Kind.SURE)
    yield rule(_SMALL, before=seq("又", _spoken(_from(2, 99)), "分之"), kind=Kind.SURE)
    # The parts of a fraction change places, which the caller does.
    yield rule(seq(_from(2, 1000), swap("分之", "/"), _from(1, 999)), kind=Kind.FRACTION)
    yield rule(seq(repeat(_NUMERAL, 1, 3), "分之", _DECIMAL), kind=Kind.SURE)
    yield rule(seq(repeat(_NUMERAL, 1, 6), "分之", repeat(_NUMERAL, 1, 6)), kind=Kind.UNCHANGED)
    points = _from(0, 150)
    yield rule(
        seq(points, "比", points),
        after=words("比分 比分是 比分为 以 比例 比例是 比例为"),
        kind=Kind.SURE,
    )
    yield rule(
        seq(points, "比", points),
        before=words("战胜 击败 获胜 领先 落后 战平 的比 输 赢 不敌 负于 险胜 大胜 取胜"),
        kind=Kind.SURE,
    )
    yield rule(seq(points, repeat(seq("比", points), 1)), kind=Kind.DOUBTFUL)


def _digit_strings() -> Iterator[pynini.Fst]:
    def code(least: int, most: int | None = None) -> pynini.Fst:
        return repeat(_CODE_DIGIT, least, most)

    yield rule(code(3), after=seq(_CALLED, maybe(words("是 为"))), kind=Kind.SURE)
    yield rule(code(2), after=seq(words("尾号 分机"), maybe(words("是 为"))), kind=Kind.SURE)
    yield rule(seq(_from(1, 9), _from(5, 5)), before="折", kind=Kind.SURE)
    yield rule(code(2), after=LETTER, kind=Kind.SURE)
    yield rule(code(3), before=words("室 房 号 路 次 航班 热线 国道"), kind=Kind.SURE)
    yield rule(code(3), before=either(UNITS, COUNTERS), kind=Kind.RARE)
    any_digits = repeat(_spoken(_CODE_DIGIT), 0)
    marked = seq(any_digits, words("幺 零"), any_digits)
    yield rule(only(marked, code(3)), kind=Kind.SURE)
    yield rule(code(6), kind=Kind.SURE)
    # On the radio, and from some on the telephone, 洞 is 0, 两 is 2 and 拐 is 7.
    figure = either(_CODE_DIGIT, swap("洞", "0"), swap("两", "2"), swap("拐", "7"))
    some, odd = repeat(either(*"零一二三四五六七八九幺洞两拐"), 0), words("幺 洞 拐")
    radio = only(
        seq(some, odd, some, either(odd, seq("两", _spoken(_CODE_DIGIT))), some), repeat(figure, 3)
    )
    yield rule(seq(radio, maybe(swap("点", "."), repeat(figure, 1))), kind=Kind.SURE)
    counting = words("123 234 345 456 567 678 789 1234 2345 3456 4567 5678 6789 12345")
    yield rule(_giving(code(3, 5), counting), kind=Kind.UNCHANGED)
    yield rule(code(5, 5), kind=Kind.SURE)
    yield rule(code(4, 4), kind=Kind.LIKELY)
    yield rule(code(3, 3), kind=Kind.DOUBTFUL)
    yield rule(seq(swap("零", "0"), _from(1, 9)), before=LABELS, kind=Kind.LIKELY)
    yield rule(seq("零", _spoken(_from(1, 9))), before=UNITS, kind=Kind.UNCHANGED)
    yield rule(seq(swap("零", "0"), _from(1, 9)), kind=Kind.UNLIKELY)
    part = either(only(but(_spoken(_SMALL), "两"), _SMALL), code(1, 3))
    yield rule(seq(part, repeat(seq(swap("点", "."), part), 2, 3)), before=_MEASURE, kind=Kind.RARE)
    yield rule(seq(part, repeat(seq(swap("点", "."), part), 3, 3)), kind=Kind.LIKELY)
    yield rule(seq(part, repeat(seq(swap("点", "."), part), 2, 2)), kind=Kind.DOUBTFUL)


def _decimals() -> Iterator[pynini.Fst]:
    large = seq(_DECIMAL, words("万 亿 万亿 千万 百万"))
    signed = seq(maybe(swap("负", "-")), _DECIMAL)
    yield rule(seq(_SMALL, "点", repeat(_ONE_DIGIT, 4, 4)), before="年", kind=Kind.RARE)
    yield rule(large, kind=Kind.SURE)
    yield rule(
        signed,
        before=either(UNITS, *"倍度分级折升斤瓦伏寸", words("个月 个小时 个亿")),
        kind=Kind.SURE,
    )
    yield rule(_DECIMAL, after=_DAY_PARTS, kind=Kind.RARE)
    yield rule(_DECIMAL, before=either(LABELS, but(COUNTERS, _DIVISIBLE)), kind=Kind.RARE)
    further = seq(words("到 至 和"), _NUMERAL)
    yield rule(signed, before=either(words("左右 以上 以下 之间 版"), further), kind=Kind.SURE)
    yield rule(signed, kind=Kind.SURE)
    yield rule(seq(swap("负", "-"), _SMALL), before=either(UNITS, "度"), kind=Kind.SURE)
    yield rule(seq(swap("负", "-"), _SMALL), after=words("是 为 等于 到 至"), kind=Kind.LIKELY)
    yield rule(seq(swap("负", "-"), _SMALL), kind=Kind.DOUBTFUL)


def _whole_numbers() -> Iterator[pynini.Fst]:
    amount, digit = _amount(), _from(1, 9)
    several = only(but(_spoken(_SMALL), words("零 一")), _SMALL)

    yield rule(
        only(seq(repeat(_NUMERAL, 1), "千"), amount), before=either(*"克瓦卡"), kind=Kind.RARE
    )
    # 二十一斤 is a weight, or the price of one.
    sold = words("斤 公斤 位 只 张 份 晚 件 瓶 杯 盒 包 袋 箱 桶 平 本 台 套 双 串 盘 次 碗")
    yield rule(seq(either(*"二三四五六七八九"), "十一"), before=sold, kind=Kind.UNCHANGED)
    change = seq(_from(1, 9999), words("块 元"), "零", digit)
    yield rule(change, before=words("分 毛 角"), kind=Kind.SURE)
    groups = seq(maybe(_SMALL, "亿"), drop(maybe("零")), maybe(_SMALL, "万"), drop(maybe("零")))
    yield rule(seq(_SMALL, "兆", drop(maybe("零")), groups, maybe(_SMALL)), kind=Kind.LIKELY)
    for unit in "块元米度":
        start = _from(1, 2) if unit == "米" else _from(30, 42) if unit == "度" else _from(1, 999)
        rest = seq(digit, maybe(words("毛 角"), maybe(digit)))
        rest = either(rest, seq(_ONE_DIGIT, digit)) if unit in "块米" else rest
        yield rule(
            seq(start, unit, rest), before=but(_MEASURE, words("毛 角 多 分")), kind=Kind.RARE
        )
        yield rule(seq(start, unit, rest), kind=Kind.LIKELY if unit == "元" else Kind.SURE)

    # The parts of one quantity, or of one sum, are written alike.
    sixty = _from(1, 59)
    yield rule(seq(sixty, "分", maybe("零"), sixty), before="秒", kind=Kind.SURE)
    yield rule(seq(sixty, "秒", repeat(_ONE_DIGIT, 2, 2)), kind=Kind.LIKELY)
    yield rule(seq(_from(1, 99), "岁", maybe("零"), _from(1, 11)), before="个月", kind=Kind.SURE)
    bounded, up = words("日 天 年 倍 级 人 个月"), words("以上 至")
    yield rule(
        _from(1, 99), before=seq(bounded, up, _spoken(_from(2, 99)), bounded), kind=Kind.SURE
    )
    yield rule(_from(2, 99), after=seq(_NUMERAL, bounded, up), before=bounded, kind=Kind.SURE)
    term = either(_SMALL, _DECIMAL)
    terms = seq(term, repeat(seq(words("加 加上 减 减去 乘 乘以 除以"), term), 1))
    yield rule(seq(terms, "等于", term), kind=Kind.SURE)
    yield rule(terms, before="等于", kind=Kind.SURE)
    yield rule(seq(term, words("乘以 除以"), term), kind=Kind.SURE)

    lower, to = either(several, _DECIMAL), words("到 至")
    upper = either(_giving(amount, seq(figures(1, 5), maybe("万"))), _DECIMAL)
    span = either(seq(lower, to, upper), seq(_from(0, 1), to, _from(2, 5)))
    yield rule(span, before=either(_MEASURE, "月"), kind=Kind.SURE)
    yield rule(seq(_from(0, 9), to, _SMALL), kind=Kind.DOUBTFUL)

    yield rule(_from(1, 10), after="第", kind=Kind.DOUBTFUL)
    yield rule(_SMALL, after="第", before=_MEASURE, kind=Kind.LIKELY)
    yield rule(_SMALL, after="第", kind=Kind.LIKELY)
    yield rule(_SMALL, after=_SETTING, before="度", kind=Kind.SURE)
    yield rule(swap("二", "2"), before=words("元 度"), kind=Kind.UNLIKELY)
    yield rule(_from(0, 1), before=either(UNITS, "号"), kind=Kind.LIKELY)
    yield rule(amount, before=either(UNITS, words("号 世纪 年代 周年 路车")), kind=Kind.SURE)
    yield rule(_from(2, 10), before=words("度 斤 楼 折 升 寸"), kind=Kind.LIKELY)
    yield rule(_from(3, 10), before=_SPANS, kind=Kind.LIKELY)
    yield rule(_from(2, 2), before=_MEASURE, kind=Kind.DOUBTFUL)
    yield rule(_from(1, 1), before=_MEASURE, kind=Kind.UNLIKELY)
    yield rule(_from(3, 10), before=either(_MEASURE, "星级"), kind=Kind.COUNT)
    yield rule(_from(2, 10), after=words("调到 调成 调至 设为 设成 设置为"), kind=Kind.LIKELY)
    yield rule(_from(0, 10), kind=Kind.UNLIKELY)
    # 一万个理由 and 三十多岁 are not exact.
    yield rule(
        only(words("一百 一千 一万 一亿 十万 一百万 一千万"), amount),
        before=words("个 遍 次 年 倍"),
        kind=Kind.DOUBTFUL,
    )
    yield rule(amount, before=words("多 余"), kind=Kind.DOUBTFUL)
    yield rule(_from(11, 99), before=words("年 届 条 章"), kind=Kind.LIKELY)
    yield rule(amount, before=_MEASURE, kind=Kind.SURE)
    plain = either(
        _spoken(_from(11, 99)), seq(either(*"一二两三四五六七八九十"), either(*"百千万亿"))
    )
    yield rule(_from(11, 999), after=either(LETTER, "+", "-"), kind=Kind.SURE)
    yield rule(_from(11, 11), before=either(LETTER, *"。，、,.的"), kind=Kind.DOUBTFUL)
    yield rule(_from(11, 11), kind=Kind.UNCHANGED)  # also the holiday
    yield rule(only(plain, amount), kind=Kind.LIKELY)
    yield rule(amount, kind=Kind.SURE)
    yield rule(
        _inverse(clipped()), before=either(but(COUNTERS, words("块 多")), "月"), kind=Kind.RARE
    )
    yield rule(_inverse(clipped()), kind=Kind.LIKELY)
