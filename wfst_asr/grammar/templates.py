"""Home Assistant's sentence templates as rules. What a sentence means is left to hassil, which
Home Assistant itself asks."""

import json
import re
from bisect import bisect_left, bisect_right
from collections import ChainMap, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, chain, groupby, islice, permutations, product
from math import factorial
from pathlib import Path
from typing import Any, cast

import hassil
from hassil.numbers import get_rbnf_engine
from hassil.parser import ParseError

from wfst_asr.chinese.text import HAN
from wfst_asr.grammar.builtin import HOME_LISTS, TEXT
from wfst_asr.grammar.meaning import Filling, Meaning, Span
from wfst_asr.grammar.rules import EMPTY, Choice, Expansion, Reference, Rules, Series, Token
from wfst_asr.grammar.template_files import reading
from wfst_asr.io.errors import InputError, require

_MOST_NUMBERS = 20_000
_SKIP_COST = 3.0
_LETTER = re.compile(rf"[^\W\d_{HAN}]")
_WORD = re.compile(rf"[{HAN}]|[^{HAN}\s-]+[\s-]*")
_LANGUAGE = re.compile(r"[\w-]+")  # It becomes part of the name of a file.
_ENTITY_ID = re.compile(r"([a-z_]+)\.\w+")


class Templates:
    """From a `document` in JSON. Its rules are unweighted, and so merge into a small graph."""

    def __init__(self, document: str, source: str | Path, max_size: int):
        self._given, self._room = (document, source, max_size), max_size
        self._ranges: dict[tuple, Expansion] = {}
        self._contexts: dict[int, tuple[dict[str, Any], set[str]]] = {}
        with reading(source):
            self._intents = hassil.Intents.from_dict(json.loads(document))
            self.rules = self._rules()

    def __reduce__(self) -> tuple[type, tuple]:
        return Templates, self._given

    def meaning(self, tokens: Sequence[tuple[str, int]], lists: Mapping[str, Filling]) -> Meaning:
        """Each token comes with the number of recognised words up to its end."""
        text, ends = "".join(own for own, _ in tokens), [0, *(end for _, end in tokens)]
        places = list(accumulate(len(own) for own, _ in tokens))
        filled = {name: self._named_in(text, name, own) for name, own in lists.items()}
        for result in hassil.recognize_ranked(text, self._intents, filled, best_slot_name="name"):
            if self._fits(result):
                spans = []
                for own in result.entities_list:
                    start, end = own.text_span or (0, 0)
                    last = min(bisect_left(places, end) + 1, len(tokens)) if end else 0
                    words = slice(ends[bisect_right(places, start)], ends[last])
                    spans.append(Span(own.name, own.value, own.text.strip(), words))
                slots = {span.name: span.value for span in spans}
                return Meaning(result.intent.name, slots, (), tuple(spans))
        return Meaning(None, {}, ())

    def _named_in(self, text: str, name: str, filling: Filling) -> Any:
        """A list of the entries that are in the text. An id such as light.desk gives a domain."""
        values, text = list[Any](), text.casefold()
        for words, (entry, _) in filling.items():
            typed, id = entry.typed or entry.text, _ENTITY_ID.fullmatch(entry.tag or "")
            context = {"domain": id and id[1]} if name == "name" else {}
            forms = (own for own in {typed, entry.text, "".join(words)} if own.casefold() in text)
            values += ((form, entry.tag or typed, context) for form in forms)
        found = hassil.TextSlotList.from_tuples(values, allow_template=False).values
        if isinstance(own := self._intents.slot_lists.get(name), hassil.TextSlotList):
            found += own.values
        return hassil.TextSlotList(name, found)

    def _fits(self, result: Any) -> bool:
        """What no list gives, such as the speaker's area, is taken as given. So is the domain of
        a name without an id, but never as a lock's: for those, "open" means to turn off."""
        (required, supplied), context = self._contexts[id(result.intent_data)], result.context
        if context.get("domain", "") is None and required.get("domain") in ("lock", ["lock"]):
            return False
        known = [key for key in {*supplied, *context} if context.get(key, "") is not None]
        return hassil.check_required_context(
            {k: required[k] for k in known if k in required}, context
        )

    def _rules(self) -> Rules:
        rules: dict[str, Expansion] = {}
        for intent in self._intents.intents.values():
            sentences = []
            for block in intent.data:
                texts, self._block, self._supplied = block.sentence_texts, block, set[str]()
                is_quoted = isinstance(texts, list) and all(isinstance(t, str) for t in texts)
                require(is_quoted, f"{intent.name}: `sentences` must be a list of quoted texts")
                try:
                    sentences += [self._node(own.expression) for own in block.sentences]
                except (ParseError, InputError) as error:
                    cause = error if isinstance(error, InputError) else "check the brackets"
                    raise InputError(f"{intent.name}, at or after {texts[0]}: {cause}") from error
                self._contexts[id(block)] = dict(block.requires_context), self._supplied
                block.requires_context.clear()  # `_fits` judges in hassil's place.
            rules[intent.name] = _any(sentences)
        space = "" if self._intents.settings.ignore_whitespace else " "
        skipped = ((Token(space + w + space, None), _SKIP_COST) for w in self._intents.skip_words)
        edge = Choice(((EMPTY, 0.0), *skipped))
        return Rules(rules, Series((edge, _any([Reference(name, None) for name in rules]), edge)))

    def _node(self, node: Any, within: tuple[str, ...] = ()) -> Expansion:
        self._spend(1)
        match node:
            case hassil.TextChunk(text=text):
                return Token(text, None) if text else EMPTY
            case hassil.Alternative(items=items):
                return _any([self._node(item, within) for item in items])
            case hassil.Permutation(items=items):
                self._spend(factorial(len(items)))
                for item in items if self._intents.settings.ignore_whitespace else ():
                    # hassil adds spaces here, and then finds none between Chinese words.
                    parts = cast(hassil.Sequence, item).items
                    parts[:] = [own for own in parts if own != hassil.TextChunk(" ")]
                orders = (hassil.Sequence(list(order)) for order in permutations(items))
                return _any([self._node(order, within) for order in orders])
            case hassil.Sequence(items=items):
                return self._series([self._node(item, within) for item in items])
            case hassil.RuleReference(rule_name=name):
                rules = ChainMap(self._block.expansion_rules, self._intents.expansion_rules)
                require(name in rules, f"the rule <{name}> is not among the `expansion_rules`")
                require(name not in within, f"the rule <{name}> uses itself")
                return self._node(rules[name].expression, (*within, name))
        return self._list(node, within)

    def _list(self, use: Any, within: tuple[str, ...]) -> Expansion:
        block, name, slot = self._block, use.list_name, Reference(use.list_name, None)
        inline = hassil.RangeSlotList(name, *ends) if (ends := use.get_inline_range()) else None
        match own := ChainMap(block.slot_lists, self._intents.slot_lists).get(name, inline):
            case hassil.WildcardSlotList():
                return Reference(TEXT, None)
            case hassil.RangeSlotList():
                return self._range(own)
            case hassil.TextSlotList(values=values):
                require(f"{{{name}" not in within, f"the list {{{name}}} uses itself")
                self._supplied.update(*(value.context or () for value in values))
                options = [
                    self._node(value.text_in, (*within, f"{{{name}"))
                    for value in values
                    if hassil.check_required_context(block.requires_context, value.context, True)
                    and hassil.check_excluded_context(block.excludes_context, value.context)
                ]
                is_open = name in HOME_LISTS and name not in block.slot_lists
                return _any([*options, slot] if is_open else options)
        return slot

    def _range(self, own: Any) -> Expansion:
        """Each different one counts towards the limit, since spelling numbers is slow."""
        own.words = True  # Speech has no figures.
        language = own.words_language or self._intents.language
        if (
            key := (own.start, own.stop, own.step, own.fraction_type, language)
        ) not in self._ranges:
            numbers = tuple(islice(own.get_numbers(), _MOST_NUMBERS + 1))
            require(len(numbers) <= _MOST_NUMBERS, f"a range has at most {_MOST_NUMBERS:,}")
            require(_LANGUAGE.fullmatch(language), f"{language} is not the code of a language")
            self._spend(len(numbers))
            self._ranges[key] = _numbers(numbers, language)
        return self._ranges[key]

    def _series(self, parts: list[Expansion]) -> Expansion:
        """Parts of one word, as in light[s], are joined in every way, since words are whole."""
        runs: list[list[Expansion]] = []
        for part in parts:
            if runs and _has_letter_at(runs[-1][-1], -1) and _has_letter_at(part, 0):
                runs[-1].append(part)
            else:
                runs.append([part])
        joined = [run[0] if len(run) == 1 else self._joined(Series(tuple(run))) for run in runs]
        return joined[0] if len(joined) == 1 else Series(tuple(joined))

    def _joined(self, node: Expansion) -> Expansion:
        options = []
        for way in self._ways(node):
            parts: list[Expansion] = []
            for is_text, run in groupby(way, lambda leaf: isinstance(leaf, Token)):
                own = list(run)
                parts += [Token("".join(leaf.text for leaf in own), None)] if is_text else own
            options.append(Series(tuple(parts)))
        return _any(options)

    def _ways(self, node: Expansion) -> Iterator[tuple[Any, ...]]:
        match node:
            case Choice(options):
                yield from chain(*(self._ways(option) for option, _ in options))
            case Series(parts):
                for way in product(*map(self._ways, parts)):
                    self._spend(1)
                    yield tuple(chain(*way))
            case _:
                yield (node,)

    def _spend(self, parts: int) -> None:
        self._room -= parts
        require(self._room >= 0, f"the templates expand past the limit of {self._given[2]:,} parts")


def _any(options: Sequence[Expansion]) -> Expansion:
    return Choice(tuple((option, 0.0) for option in options))


def _has_letter_at(node: Expansion, end: int) -> bool:
    """Whether it may have one at its start, 0, or at its end, -1."""
    match node:
        case Choice(options):
            return any(_has_letter_at(option, end) for option, _ in options)
        case Series(parts) if parts:
            return _has_letter_at(parts[end], end)
    return isinstance(node, Token) and bool(_LETTER.match(node.text[end]) or node.text[0] == "'")


@lru_cache(maxsize=64)
def _numbers(numbers: tuple[float, ...], language: str) -> Expansion:
    """In the words that hassil knows for them. Chinese has a second form, with 两."""
    forms, ways = ("spellout-cardinal", "spellout-cardinal-alternate2"), set()
    for said in map(get_rbnf_engine(language).format_number, numbers):
        texts = (said.text_by_ruleset.get(form, said.text) for form in forms)
        ways |= {tuple(_WORD.findall(text)) for text in texts}
    return _factored(ways)


def _factored(ways: Collection[tuple[str, ...]]) -> Expansion:
    """First words that can go on in the same ways share them."""
    rests, firsts = defaultdict(set), defaultdict(list)
    for way in sorted(filter(None, ways)):
        rests[way[0]].add(way[1:])
    for first, own in rests.items():
        firsts[frozenset(own)].append(Token(first, None))
    options = [Series((_any(own), _factored(rest))) for rest, own in firsts.items()]
    return _any(options + [EMPTY] * (() in ways))
