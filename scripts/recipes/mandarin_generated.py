"""Text that no corpus here has enough of: requests, numbers, letters, English, names and places."""

import random
import re
import string
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import accumulate
from pathlib import Path

from mandarin_words import WordLists

from wfst_asr.chinese.text import spell_digits, spell_numbers
from wfst_asr.io.text import read_lines

TEMPLATES = Path(__file__).with_name("mandarin_templates.txt")
_PROVINCE_ENDING = re.compile("省|市|(壮族|回族|维吾尔)?自治区")


def read_templates(path: Path = TEMPLATES) -> dict[str, list[str]]:
    rules: dict[str, list[str]] = {}
    for _, line in read_lines(path):
        if not line.startswith("#"):
            if head := re.match(r"(\w+):", line):
                choices = rules.setdefault(head[1], [])
            choices += map(str.strip, line[head.end() if head else 1 :].split("|"))
    return rules


class Generator:
    """Expands the templates' rules, with numbers and with words from the lists."""

    def __init__(self, lists: WordLists, seed: int = 0):
        self.lists, self.rng = lists, random.Random(seed)
        self.rules: dict[str, Callable[[], str]] = {
            name: partial(self.rng.choice, choices) for name, choices in read_templates().items()
        }
        self.rules |= self._number_rules() | self._name_rules() | self._latin_rules()

    def expand(self, pattern: str) -> str:
        pattern = re.sub(r"\[([^\]]*)\]", lambda match: self.rng.choice(("", match[1])), pattern)
        return re.sub(r"\{(\w+)\}", lambda match: self.expand(self.rules[match[1]]()), pattern)

    def _weighted(self, weights: Mapping[str, float], power: float = 1) -> Callable[[], str]:
        words, totals = list(weights), list(accumulate(w**power for w in weights.values()))
        return lambda: self.rng.choices(words, cum_weights=totals)[0]

    def _number_rules(self) -> dict[str, Callable[[], str]]:
        rng = self.rng

        def between(low: int, high: int, step: int = 1) -> Callable[[], str]:
            return partial(rng.choice, [spell_numbers(str(n)) for n in range(low, high + 1, step)])

        def digits(low: int, high: int, start: str = "") -> str:
            text = spell_digits(
                start + "".join(rng.choices(string.digits, k=rng.randint(low, high)))
            )
            # A speaker mostly keeps to one name for 1.
            return text.replace("一", "幺") if rng.random() < 0.6 else text

        def cardinal() -> str:
            number = round(10 ** rng.uniform(1, 7))
            text = spell_numbers(str(round(number, rng.randint(1, 4) - len(str(number)))))
            return re.sub("^二(?=[百千万])", "两", text) if rng.random() < 0.7 else text

        def telephone() -> str:
            mobile, fixed = (9, 9, "1" + rng.choice("35789")), (9, 10, "0")
            return digits(*rng.choice([mobile, mobile, fixed, (7, 8, ""), (7, 7, "400")]))

        return {
            "digit": between(1, 9),
            "small": between(1, 99),
            "tens": between(10, 100, 5),
            "degrees": between(16, 30),
            "minute": between(10, 59),
            "month": between(1, 12),
            "day_number": between(1, 31),
            "year": lambda: spell_digits(str(round(rng.triangular(1940, 2040, 2020)))),
            "cardinal": cardinal,
            "decimal": lambda: (
                rng.choice(["零", "{digit}", "{small}"])
                + spell_digits(f".{rng.randint(1, rng.choice((9, 99)))}")
            ),
            "digits": partial(digits, 3, 12),
            "short_digits": partial(digits, 3, 4),
            "telephone": telephone,
        }

    def _name_rules(self) -> dict[str, Callable[[], str]]:
        lists, rng, places = self.lists, self.rng, self.lists.places
        common = set(sorted(lists.surnames, key=lambda name: -lists.surnames[name])[:100])
        people = [w for w, _, tag in lists.jieba if tag[:2] == "nr" and w[0] in common]
        # Modern given names, more than the verbs that jieba's list has joined to surnames.
        given = [name[1:] for name in people if len(name) == 3]
        first, second = (self._weighted(Counter(name[i] for name in given), 1.5) for i in (0, 1))
        surname, mentions = self._weighted(lists.surnames), lists.topics["diming"]
        words = {w: n for w, n, tag in lists.jieba if n > 200 and len(w) > 1 and tag in "nvai"}

        def by_fame(names: Iterable[str]) -> Callable[[], str]:
            return self._weighted({name: 100 + mentions.get(name, 0) for name in names}, 0.5)

        cities = [name[:-1] for name in places["cities"] + places["provinces"] if name[-1] == "市"]
        return {
            "surname": surname,
            "person": lambda: surname() + first() * (rng.random() < 0.7) + second(),
            "province": by_fame(_PROVINCE_ENDING.sub("", name) for name in places["provinces"]),
            "city": by_fame(cities),
            "county": by_fame(name for name in places["areas"] if len(name) < 7),
            "town": by_fame(name for name in places["streets"] if len(name) < 6),
            "landmark": self._weighted(mentions, 0.5),
            "food": self._weighted(lists.topics["food"], 0.5),
            "word": self._weighted(words, 0.5),
        }

    def _latin_rules(self) -> dict[str, Callable[[], str]]:
        english, rng = self.lists.english, self.rng
        opening = self._weighted(english, 0.8)
        after = {
            word: self._weighted(dict(zip(english, chances.tolist(), strict=True)))
            for word, chances in self.lists.english_followers.items()
        }

        def phrase() -> str:
            words = [opening()]
            for _ in range(rng.randrange(5)):
                words.append(after.get(words[-1], opening)())
            return f" {' '.join(words)} "

        return {
            "letter": partial(rng.choice, string.ascii_uppercase),
            "letters": lambda: " ".join(rng.choices(string.ascii_uppercase, k=rng.randint(2, 8))),
            "english": phrase,
            "english_word": self._weighted({w: p for w, p in english.items() if len(w) > 3}, 0.5),
        }
