"""The grammar from written numbers to every way of reading them out.

The longest match wins, and among those the earliest rule. A rule's cheapest output is the usual
reading. A 1 that is read by itself, as 一 or as 幺, is given as ONE.
"""

from collections.abc import Iterator
from unicodedata import normalize

import pynini

from wfst_asr.chinese.numbers.numerals import (
    COUNTERS,
    DIGIT,
    FIGURE,
    LABELS,
    LETTER,
    MAGNITUDE,
    UNITS,
    between,
    cardinal,
    clipped,
    decimal,
    figures,
    up_to,
)
from wfst_asr.chinese.numbers.rules import (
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
    say,
    seq,
    swap,
    table,
    usually,
    words,
)
from wfst_asr.chinese.numbers.spoken import ONE, ROMAN

_SYMBOLS = {
    "°C ℃ 度C": "摄氏度 度",
    "°F ℉": "华氏度 度",
    "°": "度",
    "km/h Km/h KM/H": "公里每小时 千米每小时",
    "m/s": "米每秒",
    "km2 km²": "平方公里 平方千米",
    "m2 m²": "平方米 平米 平方 平",
    "cm2 cm²": "平方厘米",
    "m3 m³": "立方米 立方 方",
    "cm3 cm³": "立方厘米",
}
_ABBREVIATIONS = {
    "km KM Km": "公里 千米",
    "m": "米",
    "cm CM": "厘米 公分",
    "mm": "毫米",
    "μm": "微米",
    "nm": "纳米",
    "kg KG Kg": "公斤 千克",
    "g": "克",
    "mg": "毫克",
    "t": "吨",
    "L": "升",
    "ml mL ML": "毫升",
    "h": "小时 个小时",
    "min": "分钟",
    "s": "秒",
    "ms": "毫秒",
    "kW kw KW": "千瓦",
    "kWh kwh": "千瓦时 度",
    "W": "瓦 万",
    "w": "万 瓦",
    "V": "伏 伏特",
    "mAh": "毫安时 毫安",
    "Hz": "赫兹 赫",
    "kHz": "千赫 千赫兹",
    "MHz": "兆赫 兆赫兹",
    "dB": "分贝",
    "kcal": "千卡 大卡",
}
_SIZES = {"KB kb": "K", "MB mb": "兆 M", "GB gb": "G 个G", "TB tb": "T 个T"}
_CURRENCIES = {
    "¥ RMB CNY": "元 块 块钱 元人民币",
    "$ US$ USD": "美元 美金 元 块",
    "HK$ HKD": "港元 港币",
    "NT$ NTD TWD": "新台币 台币 元",
    "A$ AU$ AUD": "澳元 澳币",
    "C$ CA$": "加元 加币",
    "S$ SG$ SGD": "新元 新加坡元 新币",
    "NZ$ NZD": "新西兰元 纽币",
    "R$ BRL": "雷亚尔",
    "JP¥ JPY": "日元",
    "KRW": "韩元",
    "CHF": "瑞士法郎 瑞郎",
    "€ EUR": "欧元 欧",
    "£ GBP": "英镑 镑",
}
_RELATIONS = {
    "≥ ≧ ⩾ >=": "大于等于 大于或等于 不小于 不低于 不少于",
    "≤ ≦ ⩽ <=": "小于等于 小于或等于 不大于 不高于 不超过",
    "≠": "不等于",
    "≈": "约等于 约",
}
_OPERATORS = {
    "±": "正负 加减",
    "×": "乘 乘以",
    "÷": "除以",
}

_SPACE = maybe(" ")
_DASH = either(*"-‐‑–—−~〜", "--", "——")
_ROUND = seq(FIGURE, FIGURE, "00")
_ANY_DIGIT = either(only(but(FIGURE, "1"), DIGIT), swap("1", ONE))
_ONE_BY_ONE = repeat(_ANY_DIGIT, 1)
_YEAR_FIGURES = seq(either("1", "2"), figures(3))
_RECENT = seq(words("18 19 20"), figures(2))
_UNIT_SIGN = words("km m cm mm kg g L ml h min ° ℃ ℉")
_MEASURE = seq(_SPACE, either(UNITS, COUNTERS, _UNIT_SIGN, *"百千万亿"))
_TO = say("到", "至")
_SERIES = words("歼 运 直 轰 苏 米格 伊尔 东风 红旗 碳 铀 钚 铯 碘 钴")
"""A hyphen after one of these joins a name to its number, as in 歼-20."""


def build() -> pynini.Fst:
    groups = (_signs, _dates, _times, _digit_strings, _measured_decimals, _amounts, _plain_numbers)
    return ranked(each for group in groups for each in group())


def _whole() -> pynini.Fst:
    groups = seq(figures(1, 3), repeat(seq(drop(","), figures(3)), 1))
    groups |= seq(figures(1, 3), repeat(seq(drop(" "), figures(3)), 0, 2), drop(" "), "000")
    return either(cardinal(12), pynini.compose(groups, cardinal(16)), rarer(clipped(), 8))


def _number() -> pynini.Fst:
    fraction = repeat(DIGIT, 1)
    no_zeros = seq(maybe(fraction), only(between(1, 9), DIGIT), drop(repeat("0", 1)))
    point = usually(seq(swap(".", "点"), usually(fraction, no_zeros)), drop(words(".0 .00")))
    return seq(either(_whole(), rarer(swap("2", "两"))), maybe(point)).optimize()


def _short_number() -> pynini.Fst:
    return either(cardinal(5), decimal(4))


def _unit_names() -> pynini.Fst:
    spelled = words(" ".join(_ABBREVIATIONS))
    sizes = usually(words(" ".join(_SIZES)), table(_SIZES))
    return either(table(_SYMBOLS), usually(table(_ABBREVIATIONS), spelled), sizes)


def _signs() -> Iterator[pynini.Fst]:
    operand = seq(_SPACE, maybe(either(*"-−¥$€£")), FIGURE)
    yield rule(table(_RELATIONS))
    yield rule(table(_OPERATORS), before=operand)
    yield rule(table(_OPERATORS), after=seq(FIGURE, _SPACE))
    compared = {">": "大于 高于 多于 超过", "<": "小于 低于 少于", "=": "等于"}
    yield rule(table(compared), before=operand)
    yield rule(usually("#", swap("#", "号")), after=FIGURE)
    yield rule(table({"′": "分", "′′": "秒"}), after=FIGURE)
    for value, numeral in enumerate(ROMAN, 1):
        yield rule(
            usually(
                swap(numeral, str(value)) @ cardinal(2), swap(numeral, normalize("NFKC", numeral))
            )
        )
    left = seq(FIGURE, _SPACE)
    yield rule(table({"+": "加", "* x X": "乘 乘以"}), after=left, before=operand)
    yield rule(usually("+", table({"+": "加 多"})), after=FIGURE)
    yield rule(usually("+", table({"+": "加 正"})), before=FIGURE)
    yield rule(seq(drop(":"), add("比")), after=FIGURE, before=FIGURE)
    per, measure = usually("/", table({"/": "每 一"})), either(UNITS, COUNTERS, "月")
    yield rule(per, after=either(measure, FIGURE, seq(FIGURE, _UNIT_SIGN)), before=measure)
    yield rule(seq(drop("/"), say("每", "一"), _unit_names()), after=either(UNITS, COUNTERS))
    yield rule(drop("-"), after=_SERIES, before=FIGURE)
    # A dash is a range after a number or its unit, nothing after a name, and else a minus sign.
    unit = either(UNITS, COUNTERS, LABELS, *"月时万亿千%‰°℃", "°C", repeat(LETTER, 1, 2))
    to = seq(drop(_DASH), _TO)
    for low in range(1, 9):  # 2-3天 is also 两三天
        yield rule(usually(to, drop(_DASH)), after=str(low), before=seq(str(low + 1), _MEASURE))
    yield rule(to, after=seq(FIGURE, _SPACE), before=seq(_SPACE, figures(1, 8), _MEASURE))
    bare = usually(to, table({"-": "比 减 杠"}), _DASH)
    yield rule(bare, after=seq(FIGURE, _SPACE), before=operand)
    yield rule(to, after=seq(FIGURE, unit, _SPACE), before=operand)
    yield rule(usually("-", swap("-", "杠")), after=either(LETTER, "-"), before=FIGURE)
    minus = drop(either("-", "−"))
    upper = maybe(either(_DASH, *"到至"), maybe("-"), figures(1, 2))
    degrees = seq(figures(1, 3), maybe(".", FIGURE), upper, _SPACE, words("度 ° ℃ 摄氏度"))
    yield rule(seq(minus, say("负", "零下")), before=degrees)
    yield rule(seq(minus, say("负", "减", "杠")), before=FIGURE)


def _dates() -> Iterator[pynini.Fst]:
    digits = only(figures(4), repeat(DIGIT, 1))
    year = usually(only(_YEAR_FIGURES, digits), only(seq("200", FIGURE), cardinal(4)))
    month, day = (seq(maybe(drop("0")), up_to(1, last)) for last in (12, 31))
    day_word = either(say("日", "号", ""), "日", "号")
    for mark in "-/.":
        yield rule(seq(year, swap(mark, "年"), month, swap(mark, "月"), day, day_word))
    recent = only(_RECENT, year)
    later = either(recent, only(figures(2), repeat(DIGIT, 1)))
    span = seq(recent, drop(seq(_SPACE, either(_DASH, "/"), _SPACE)), say("到", "至", ""), later)
    yield rule(span, before=words("年 赛季 学年 财年"))
    padded = only(seq(either("0", "1"), FIGURE), month)
    yield rule(seq(recent, swap(either("-", "/"), "年"), padded, either(add("月"), "月")))
    # 08/2008 has its parts turned round, as a fraction does.
    turned = seq(only(figures(2), month), swap("/", "月/"), recent, add("年"))
    yield rule(turned, kind="年")
    decade = only(seq(words("18 19 20"), FIGURE, "0"), digits)
    short = seq(drop(figures(2)), only(seq(FIGURE, "0"), either(cardinal(2), repeat(DIGIT, 2))))
    yield rule(seq(usually(decade, only(_RECENT, short)), swap(words("s 's"), "年代")))
    dotted = only(seq(_RECENT, ".", figures(1, 2)), _number())
    yield rule(dotted, before=either(_MEASURE, *"%‰"))
    in_month = seq(recent, swap(".", "年"), month, either(add("月"), "月"))
    yield rule(usually(in_month, rarer(dotted, 4)))
    yield rule(seq(month, swap(either(*"./"), "月"), day), before=words("日 号"))
    event = only(seq(between(1, 12), ".", between(1, 31)), repeat(either(DIGIT, drop(".")), 1))
    yield rule(
        usually(event, seq(month, swap(".", "点"), repeat(DIGIT, 1, 2))),
        before=words("晚会 事件 事变 大促 讲话 汶川 大地震"),
    )
    yield rule(only(seq(figures(4), but(repeat(either(_DASH, " "), 1, 3), " "), figures(4)), span))
    yield rule(usually(month, seq(swap("0", "零"), DIGIT)), before="月")
    yield rule(usually(day, seq(swap("0", "零"), DIGIT)), after="月", before=words("日 号"))

    # 1000年 may be a date or a length of time.
    count = only(figures(4), either(cardinal(4), rarer(clipped())))
    lasting = words("历史 的历史 之久 时间 的时间 以上 左右的历史 树龄 的文明 文明")
    yield rule(usually(count, digits), before=seq(_SPACE, "年", lasting))
    lasted = words("有 达 距今 历时 历经 超过 持续 持续了 延续 延续了 存在了 将近")
    yield rule(usually(only(_ROUND, count), only(_ROUND, digits)), after=lasted, before="年")
    yield rule(usually(only("1000", count), only("1000", digits)), before=seq(_SPACE, "年"))
    dated = usually(only(_YEAR_FIGURES, digits), only(_YEAR_FIGURES, count))
    another = maybe(either(_DASH, *"到至、和与或"), figures(2, 4))
    yield rule(dated, before=seq(another, _SPACE, "年"))
    other = only(figures(2, 4), usually(cardinal(4), repeat(DIGIT, 2), clipped()))
    yield rule(other, before=seq(_SPACE, words("年 级 届")))
    yield rule(
        only(seq(between(5, 9), either("0", "5")), usually(repeat(DIGIT, 2), cardinal(2))),
        before="后",
    )


def _times() -> Iterator[pynini.Fst]:
    hour = seq(maybe(drop("0")), either(up_to(0, 24), swap("2", "两")))
    hour = either(
        only(but(figures(1, 2), words("2 02")), hour), seq(drop(words("2 02")), say("两", "二"))
    )
    afternoon = either(*(swap(str(n + 12), str(n)) for n in range(1, 12))) @ hour
    hour = usually(hour, rarer(seq(say("", "下午", "晚上"), afternoon), 6))
    sixty = either(up_to(10, 59), seq(drop("0"), say("零", ""), up_to(1, 9)))
    named = table({"30": "半", "15": "一刻", "45": "三刻"})
    minutes = either(seq(sixty, say("分", "")), seq(sixty, "分"), rarer(named, 2))
    sharp = seq(drop("00"), say("", "整", "钟"))
    clock = seq(hour, drop(":"), say("点", "时"), either(minutes, sharp))
    score = seq(cardinal(3), swap(":", "比"), cardinal(3))
    yield rule(score, after=seq(words("比分 比例 比 以 比率"), maybe(words("为 是"))))
    yield rule(either(clock, rarer(score, 8)))
    sixty = either(sixty, swap("00", "零"))
    seconds = either(seq(sixty, add("秒")), rarer(drop("00")))
    mark = seq(drop(":"), say("点", "时", "小时"))
    yield rule(seq(hour, mark, sixty, swap(":", "分"), seconds))


def _digit_strings() -> Iterator[pynini.Fst]:
    gap = either(*"-‐‑– ")
    dashed = repeat(either(_ANY_DIGIT, drop(either(gap, "(", ")"))), 1)
    local = either(figures(7, 8), seq(figures(3, 4), gap, figures(4)))
    area = seq("0", figures(2, 3))
    telephone = either(
        seq(either(seq(area, gap), seq("(", area, ")", _SPACE)), local),
        seq("1", figures(2), gap, figures(4), gap, figures(4)),
        seq(words("400 800"), gap, figures(3, 4), gap, figures(3, 4)),
        seq(figures(4), repeat(seq(gap, figures(4)), 3, 3), maybe(gap, figures(1, 4))),
        seq(figures(2, 4), repeat(seq("-", figures(3, 8)), 2, 4)),
        seq(figures(3, 4), "-", either(figures(7, 8), seq("0", figures(3)))),
        seq(area, "-", figures(3, 8)),
    )
    extension = maybe(drop("-"), say("", "转"), only(figures(1, 5), _ONE_BY_ONE))
    yield rule(seq(only(telephone, dashed), extension))
    abroad = seq(figures(1, 3), repeat(seq(gap, figures(2, 11)), 1, 4))
    yield rule(seq(drop("+"), say("", "加"), only(abroad, dashed)))
    called = words(
        "电话 号码 热线 拨打 拨 致电 手机 手机号 传真 编号 单号 账号 卡号 尾号 工号 学号"
    )
    coded = words("验证码 密码 邮编 编码 代码 区号 分机 房间号 房号 车牌 车牌号 航班 QQ")
    cue = seq(either(called, coded), maybe(words("是 为 :")), _SPACE)
    code = only(figures(3, 8), usually(_ONE_BY_ONE, cardinal(8)))
    yield rule(code, before=seq(_SPACE, words("室 房间 房 次列车 航班 热线 工程 高校")))
    yield rule(code, after=LETTER)
    yield rule(only(figures(3, 8), _number()), before=_MEASURE)
    yield rule(either(code, only(seq(figures(3, 4), "-", figures(4)), dashed)), after=cue)
    service = words("110 119 120 122 114 911 12306 12315 12345 10086")
    yield rule(only(service, code), after=words("打 报 叫"))
    yield rule(only(figures(2), usually(cardinal(2), _ONE_BY_ONE)), after=LETTER)
    part = usually(cardinal(3), only(figures(2, 4), _ONE_BY_ONE), swap("1", "幺"))
    yield rule(seq(part, repeat(seq(swap(".", "点"), part), 2, 3)))
    yield rule(
        seq(only(seq("0", repeat(FIGURE, 1)), _ONE_BY_ONE), maybe(swap(".", "点"), _ONE_BY_ONE))
    )


def _price() -> pynini.Fst:
    """9.90 as 九块九, and 0.5 as 五毛."""
    digit = only(between(1, 9), DIGIT)
    count, cents = usually(digit, swap("2", "两")), seq(digit, say("", "分"))
    tenths = seq(count, say("毛", "角"), either(cents, seq(drop(maybe("0")), say("", "钱"))))
    rest = either(tenths, seq(digit, drop(maybe("0"))), seq(digit, digit), seq(DIGIT, cents))
    yuan = either(only(but(figures(1, 5), "0"), cardinal(5)), swap("2", "两"))
    return either(
        seq(yuan, drop("."), say("块", "元"), rest),
        seq(drop("0."), tenths),
        seq(drop("0.0"), count, say("分", "分钱")),
    )


def _multiplied_out() -> pynini.Fst:
    """1.2万 as 一万两千, and 3.5亿 as 三亿五千万."""
    shapes = (
        seq(figures(1, 4), drop("."), figures(places), swap(unit, "0" * (zeros - places)))
        for unit, zeros in (("万", 4), ("亿", 8))
        for places in range(1, 5)
    )
    return either(*shapes) @ either(cardinal(12), clipped())


def _measured_decimals() -> Iterator[pynini.Fst]:
    """In talk, the unit often stands in for the point: 一米七五, 三十六度五."""
    space, whole = drop(_SPACE), figures(1, 5)

    def either_way(figured: pynini.Fst, unit: pynini.Fst, talk: pynini.Fst) -> pynini.Fst:
        talk = only(seq(figured, _SPACE, pynini.project(unit, "input")), talk)
        return rule(either(seq(only(figured, _number()), space, unit), rarer(talk, 12)))

    yuan = words("元 块 块钱")
    yield either_way(seq(whole, ".", figures(1, 2)), yuan, seq(_price(), space, drop(yuan)))
    metres = either("米", only("m", _unit_names()))
    height = seq(
        table({"1.": "一米", "2.": "两米"}), repeat(DIGIT, 1, 2), space, drop(words("米 m"))
    )
    yield either_way(seq(words("1. 2."), figures(1, 2)), metres, height)
    celsius = words("°C ℃ 度C")
    fever = seq(cardinal(2), swap(".", "度"), DIGIT, space, drop(either(celsius, "度")))
    named_first = seq(add("摄氏"), _short_number(), space, swap(celsius, "度"))
    degrees = only(celsius, _unit_names())
    yield rule(seq(drop("2"), say("二", "两"), space, degrees))
    yield either_way(seq(figures(1, 2), ".", FIGURE), either(degrees, "度"), fever | named_first)
    yield either_way(seq(figures(1, 4), maybe(".", figures(1, 4))), degrees, named_first)
    yield either_way(seq(figures(1, 4), ".", figures(1, 4)), words("万 亿"), _multiplied_out())
    discount = seq(DIGIT, drop(maybe(".")), DIGIT, "折")
    yield rule(usually(only(seq(figures(2), "折"), discount), seq(up_to(11, 99), "折")))
    yield either_way(seq(FIGURE, ".", FIGURE), words("折"), discount)


def _amounts() -> Iterator[pynini.Fst]:
    number, short, space = _number(), _short_number(), drop(_SPACE)
    for sign, name in (("%", "百分之"), ("‰", "千分之")):
        share = either(
            short, rarer(swap("100", "百")), only(seq(figures(1, 3), ",", figures(3)), number)
        )
        yield rule(seq(add(name), share, space, drop(sign)))
        to = seq(maybe(drop(sign)), either(seq(space, drop(_DASH), space, _TO), "到", "至"))
        yield rule(seq(add(name), short, to, say(name, ""), short, space, drop(sign)))
    amount = either(seq(number, MAGNITUDE), rarer(_multiplied_out(), 8))
    for signs, names in _CURRENCIES.items():
        currency = seq(drop(words(signs)), space)
        upper = maybe(drop(_DASH), _TO, maybe(currency), short, MAGNITUDE)
        money = seq(currency, amount, upper, either(say(*names.split()), words(names)))
        if "RMB" in signs:
            money = either(money, rarer(seq(currency, _price(), drop(maybe("元"))), 8))
        yield rule(money)
    # The s of K8s is no unit, but those of 3x5cm and 1h30min are.
    name = seq(but(LETTER, either(*"xXhm")), figures(1, 3))
    yield rule(usually(words(" ".join(_ABBREVIATIONS)), table(_ABBREVIATIONS)), after=name)
    yield rule(seq(space, _unit_names()), after=FIGURE)
    yield rule(seq(space, table(_CURRENCIES)), after=FIGURE)
    speed = words("km/h Km/h KM/H")
    hourly = seq(add("每小时"), short, space, drop(speed), say("公里", "千米"))
    yield rule(usually(seq(short, space, only(speed, _unit_names())), rarer(hourly, 4)))
    yield rule(table({"℃ °C": "摄氏度 度", "℉ °F": "华氏度"}))
    yield rule(table({"²": "的平方 的二次方 平方", "³": "的立方 的三次方"}), after=FIGURE)
    # The parts of a fraction change places, which the caller does.
    fraction = seq(cardinal(4), swap(either("/", "⁄"), "/"), cardinal(5))
    divided = seq(cardinal(4), swap("/", "除以"), cardinal(5))
    date = seq(up_to(1, 12), swap("/", "月"), up_to(1, 31), say("日", "号"))
    yield rule(usually(fraction, rarer(either(divided, date), 8)), kind="/")


def _plain_numbers() -> Iterator[pynini.Fst]:
    two, number = drop("2"), _number()
    yield rule(swap("2", "二"), after=seq(words("第 初 周 星期"), _SPACE))
    yield rule(swap("2", "二"), before=seq(_SPACE, but(LABELS, words("期 级 届 季 班 路"))))
    yield rule(seq(two, say("二", "两")), before=seq(_SPACE, either(LABELS, *"日度层折")))
    measured = seq(maybe(either(_DASH, *"到至"), figures(1, 6)), _MEASURE)
    yield rule(seq(two, say("两", "二")), before=measured)
    round_sum = seq(figures(5, 8), "0000")
    yield rule(number, before=measured)
    yield rule(usually(number, only(figures(3, 4), _ONE_BY_ONE)), before=either(*"×÷*+=>"))
    yield rule(only(round_sum, usually(cardinal(12), _ONE_BY_ONE)))
    mobile = seq("1", between(3, 9), figures(9))
    yield rule(only(mobile, _ONE_BY_ONE))
    yield rule(only(repeat(FIGURE, 9), usually(_ONE_BY_ONE, cardinal(12))))
    listed = either(but(figures(7, 8), seq(repeat(FIGURE, 1), "000")), but(_RECENT, _ROUND))
    yield rule(only(listed, usually(_ONE_BY_ONE, cardinal(8))))
    spelled = seq(only(figures(2, 8), _ONE_BY_ONE))
    yield rule(either(number, rarer(spelled, 12), rarer(swap("1", "幺"))))
    yield rule(seq(_ONE_BY_ONE, maybe(swap(".", "点"), _ONE_BY_ONE)))
