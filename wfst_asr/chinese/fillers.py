"""Hesitations and stutters in spoken Mandarin.

Verbs, adjectives, nouns and numerals are all doubled on purpose (看看, 研究研究, 一个一个, 八八).
So only function words count as stuttered, which is also where most stutters fall.
"""
# ruff: noqa: SIM905

from collections.abc import Sequence

HESITATIONS = frozenset("嗯呃")

SOUND_ALIKES = {
    **dict.fromkeys(["恩", "恩恩"], ("嗯", 0.1)),
    **dict.fromkeys("额恶饿鄂", ("呃", 0.2)),
    "安": ("嗯", 0.3),
    "而": ("呃", 0.3),
}
"""Words that a hesitation is taken for. With each, the fewest seconds that it then lasts."""

_ALSO_WORDS = frozenset("啊额")  # as in 好啊 and 销售额, where they follow without a pause
_PRONOUNS = frozenset("我 你 您 他 她 它 咱 我们 你们 他们 她们 它们 咱们".split())
_OPENERS = _PRONOUNS | {"这", "那"}
_FUNCTION_WORDS = _OPENERS | set(
    "就 也 都 又 很 在 从 把 被 跟 但 这个 那个 这些 那些 这种 那种 这里 那里 这边 那边 就是 然后 "
    "因为 所以 但是 可是 不过 而且 如果 其实 还是 还有 或者 应该 可能 已经 现在 那么".split()
)
# After one of these, a pronoun may end a clause and start the next: 告诉我我在哪儿.
_TAKE_OBJECTS = frozenset(
    "给 问 找 等 帮 叫 爱 跟 是 告诉 谢谢 喜欢 忘记 提醒 通知 相信 答应 原谅 认识".split()
)
_SHORT_PAUSE, _LONG_PAUSE = 0.2, 1.0  # seconds


def fluent(words: Sequence[str], pauses: Sequence[float]) -> list[int]:
    """The places of the words to keep. Of a stutter, that is the last try.

    `pauses` has the seconds of silence after each word.
    """
    kept: list[int] = []
    for i, word in enumerate(words):
        is_apart = not kept or kept[-1] < i - 1 or pauses[i - 1] >= _SHORT_PAUSE
        if word not in HESITATIONS and not (is_apart and word in _ALSO_WORDS):
            kept.append(i)
    texts, gaps = [words[i] for i in kept], [pauses[i] for i in kept]
    repeated = {i for start in range(len(kept)) for i in _false_start(texts, gaps, start)}
    return [place for i, place in enumerate(kept) if i not in repeated]


def _false_start(words: Sequence[str], pauses: Sequence[float], start: int) -> range:
    """The one or two words from `start` on that are at once said again, if any."""
    word, *after = words[start : start + 4]
    size = 0
    if after and {word, after[0]} <= _FUNCTION_WORDS and after[0].startswith(word):
        size = 1
    elif word in _OPENERS and after[1:] == [word, *after[:1]] and after[0] != "好":
        size = 2
    follows_verb = start and words[start - 1] in _TAKE_OBJECTS and pauses[start - 1] < _SHORT_PAUSE
    is_object = size == 1 and word in _PRONOUNS and follows_verb
    if not size or is_object or pauses[start + size - 1] >= _LONG_PAUSE:
        return range(0)
    return range(start, start + size)
