"""What both directions share: transducers from digits to their readings, and measure words."""

from functools import cache

import pynini

from wfst_asr.chinese.numbers.rules import (
    add,
    drop,
    either,
    maybe,
    only,
    rarer,
    repeat,
    say,
    seq,
    swap,
    usually,
    words,
)

FIGURE = either(*"0123456789")
LETTER = either(*"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ")
NONZERO = either(*map(swap, "123456789", "一二三四五六七八九"))
DIGIT = either(NONZERO, swap("0", "零"))

UNITS = words(
    "元 块钱 美元 美金 欧元 英镑 日元 日圆 韩元 港元 港币 澳元 加元 台币 新台币 人民币 卢布 法郎 "
    "米 千米 公里 厘米 毫米 微米 纳米 公分 公尺 英里 英尺 英寸 海里 光年 平方 平米 立方 公顷 英亩 "
    "亩 克 千克 毫克 微克 公斤 公克 吨 公吨 磅 盎司 毫升 公升 加仑 摄氏度 华氏度 千瓦 兆瓦 伏特 "
    "毫安 赫兹 分贝 千卡 大卡 马力 像素 字节 小时 分钟 秒 毫秒 岁 周岁 个百分点"
)
"""Of measurement. A number before one is written in digits, however small."""

COUNTERS = words(
    "个 只 位 本 条 张 件 次 天 种 名 人 家 台 辆 块 点 周 倍 份 杯 年 日 分 度 斤 升 瓦 伏 寸 尺 "
    "场 部 集 篇 首 项 座 所 间 栋 套 架 艘 枚 颗 粒 片 根 支 把 瓶 碗 盒 包 袋 箱 双 对 头 匹 棵 "
    "株 户 口 页 字 句 段 节 章 卷 册 封 幅 遍 趟 轮 局 票 股 笔 例 起 宗 处 类 组 批 步 圈 站 晚 "
    "夜 层 档 格 勺 滴 毛 角 折 星期 周年 余 多"
)

LABELS = words("号 楼 室 路 班 级 届 期 季 世纪 年代 年级 单元 路车 频道")
"""A number before one of these names a thing and does not count it."""


def figures(least: int, most: int | None = None) -> pynini.Fst:
    return repeat(FIGURE, least, most or least)


def between(low: int, high: int) -> pynini.Fst:
    return either(*map(str, range(low, high + 1)))


@cache
def cardinal(longest: int = 8) -> pynini.Fst:
    """Whole numbers of up to `longest` figures, which may be 16 at most."""
    return either(swap("0", "零"), *(_exactly(n, True) for n in range(1, longest + 1)))


@cache
def clipped() -> pynini.Fst:
    """Round numbers without their last unit: 一百五, 两千五, 三万五."""
    return either(
        *(
            seq(_multiplier(unit), add(unit), NONZERO, drop("0" * zeros))
            for zeros, unit in enumerate("百千万", 1)
        )
    )


@cache
def decimal(longest: int = 8) -> pynini.Fst:
    whole = either(cardinal(longest), rarer(swap("2", "两")))
    return seq(whole, swap(".", "点"), repeat(DIGIT, 1)).optimize()


def up_to(low: int, high: int) -> pynini.Fst:
    return only(between(low, high), cardinal(4))


@cache
def _exactly(length: int, leading: bool) -> pynini.Fst:
    """Numbers of `length` figures. Only at the head of a number does 一十 lose its 一."""
    if length == 1:
        return NONZERO
    if length == 2:
        one = say("", "一") if leading else say("一", "")
        tens = either(seq(drop("1"), one), only(between(2, 9), NONZERO))
        return seq(tens, add("十"), either(NONZERO, drop("0"))).optimize()
    below, unit = next(p for p in ((8, "亿"), (4, "万"), (3, "千"), (2, "百")) if length > p[0])
    head = _multiplier(unit) if length == below + 1 else _exactly(length - below, leading)
    return seq(head, add(unit), _remainder(below)).optimize()


def _multiplier(unit: str) -> pynini.Fst:
    two = say("二", "两") if unit == "百" else say("两", "二")
    return either(only(either(*"13456789"), NONZERO), seq(drop("2"), two))


@cache
def _remainder(length: int) -> pynini.Fst:
    """The `length` figures after a unit. Any number of zeros before a figure is one 零."""
    gap = say("零", "") if length > 3 else add("零")
    short = (
        seq(drop("0" * (length - n)), gap if n > 1 else add("零"), _exactly(n, False))
        for n in range(1, length)
    )
    full = _exactly(length, False)
    if length > 3:
        full = usually(full, seq(add("零"), full))
    return either(drop("0" * length), full, *short)


MAGNITUDE = maybe(words("万 亿 万亿 千 百万 千万"))
