"""A parser for the JSpeech Grammar Format."""

import re
from collections.abc import Iterator, Sequence
from math import inf, log
from pathlib import Path
from typing import NamedTuple

from wfst_asr.grammar.rules import (
    EMPTY,
    RANGE,
    Choice,
    Expansion,
    Reference,
    Repeat,
    Series,
    Tagged,
    Token,
    is_within,
)
from wfst_asr.io.errors import InputError

MAX_NESTING = 50

# What a Chinese keyboard types for the operators.
_ASCII = str.maketrans("；＝｜＊＋（）［］【】＜＞《》｛｝／＃“”", ';=|*+()[][]<><>{}/#""')
_SIGNS = re.compile(
    r"\A\s*#JSGF|(^|;)[^\S\n]{0,99}(public\s*<|<[^<>\n]{1,200}>(\s*=|.{0,999};[^\S\n]*$))",
    re.MULTILINE | re.IGNORECASE,
)
_LEXEME = re.compile(
    r"""(?P<skip>  \s+ | //[^\n]* | /\*.*?\*/ | \#(?i:JSGF)[^;\n]*;? )
      | \{ (?P<tag> (?: \\. | [^\\{}\n] | \{ [^\\{}\n]* \} )*+ | (?: \\. | [^\\}] )*+ ) \}
      | <[^\S\n]* (?P<rule> [^<>\s]+ (?: (?<=number) [^\S\n] [^<>\n]*[^<>\s] )? ) [^\S\n]*>
      | / (?P<weight> [^/*\n]+ ) /
      | " (?P<quoted> (?:\\.|[^\\"\n])* ) "
      | (?P<operator> [;=|*+()\[\]] )
      | (?P<word> [^\s;=|*+()\[\]<>{}/"\#]+ )
      | (?P<stray> . )""",
    re.VERBOSE | re.DOTALL,
)
_SPECIAL_RULES: dict[str, Expansion] = {"NULL": EMPTY, "VOID": Choice(())}
_UNCLOSED_TAG = re.compile(r"[^{}]*[|;][^{}]*\{[^}]*")
_CLOSING = {"(": ")", "[": "]"}


class _Lexeme(NamedTuple):
    """An operator's `kind` is the operator itself."""

    kind: str
    text: str
    line: int


class Module(NamedTuple):
    """One file. Its references are as they were written."""

    name: str
    rules: dict[str, Expansion]
    public: list[Reference]
    imports: list[Reference]
    source: str | Path


def is_jsgf(text: str) -> bool:
    return _SIGNS.search(text.translate(_ASCII)) is not None


def parse_module(text: str, source: str | Path) -> Module:
    return _Parser(text, source).module()


def equal_choice(options: Sequence[Expansion]) -> Choice:
    return Choice(tuple((option, log(len(options))) for option in options))


def _tagged(node: Expansion, tags: Sequence[str]) -> Expansion:
    return Tagged(node, tuple(tags)) if tags else node


def _lexemes(text: str, source: str | Path) -> Iterator[_Lexeme]:
    line = last_line = 1
    for match in _LEXEME.finditer(text.translate(_ASCII)):
        kind = str(match.lastgroup)
        if kind == "stray":
            hint = "it is not closed or not opened; to use it in a word, put the word in quotes"
            raise InputError(f"unexpected {text[match.start()]!r}: {hint}", source, line)
        if kind == "tag" and _UNCLOSED_TAG.fullmatch(match[kind]):
            raise InputError("a tag is not closed; write \\{ for a brace inside one", source, line)
        if kind in ("quoted", "tag"):
            yield _Lexeme(kind, re.sub(r"\\(.)", r"\1", text[slice(*match.span(kind))]), line)
        elif kind != "skip":
            yield _Lexeme(match[kind] if kind == "operator" else kind, match[kind], line)
        last_line = last_line if kind == "skip" else line
        line += match[0].count("\n")
    yield _Lexeme("end", "the end of the file", last_line)


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, source: str | Path):
        self.source, self.name = source, ""
        self.lexemes = _lexemes(text, source)
        self.next = next(self.lexemes)

    def module(self) -> Module:
        rules: dict[str, Expansion] = {}
        public, imports = [], []
        if self.keyword("grammar"):
            self.name = self.expect("word", "the grammar's name").text
            self.expect(";", "';'")
        while self.next.kind != "end":
            if self.keyword("import"):
                _, name, line = self.expect("rule", "what to import, as in <rooms.*>")
                imports.append(Reference(name, line))
                self.expect(";", "';'")
                continue
            is_public = self.keyword("public")
            _, name, line = self.expect("rule", "a rule, as in 'public <name> = words;'")
            if name in rules or name in _SPECIAL_RULES:
                raise InputError(f"rule <{name}> is already defined", self.source, line)
            self.expect("=", "'='")
            rules[name] = self.choice(0)
            self.expect(";", f"';' to end rule <{name}>")
            if is_public:
                public.append(Reference(name, line))
        if not public:
            raise InputError("has no public rule; write 'public' before the top one", self.source)
        return Module(self.name, rules, public, imports, self.source)

    def choice(self, nesting: int) -> Expansion:
        if nesting > MAX_NESTING:
            raise self.error(f"brackets are nested more than {MAX_NESTING} deep")
        is_weighted = self.next.kind == "weight"
        options: list[tuple[Expansion, float]] = []
        while not options or self.accept("|"):
            if (self.next.kind == "weight") != is_weighted:
                raise self.error("give a weight to every alternative, or to none")
            weight = self.weight() if is_weighted else 1.0
            options.append((self.series(nesting), weight))
        total = sum(weight for _, weight in options)
        if total == 0:
            raise self.error("at least one alternative needs a weight above zero")
        if len(options) == 1:
            return options[0][0]
        return Choice(tuple((node, log(total) - log(w)) for node, w in options if w > 0))

    def weight(self) -> float:
        try:
            weight = float(self.next.text.strip().removesuffix("f"))
        except ValueError:
            weight = -1
        if not 0 <= weight < inf:
            raise self.error(f"a weight is a number, 0 or more, not /{self.next.text}/")
        self.take()
        return weight

    def series(self, nesting: int) -> Expansion:
        tags, parts = self.tags(), [self.repeated(nesting)]
        while self.next.kind in ("word", "quoted", "rule", *_CLOSING):
            parts.append(self.repeated(nesting))
        # Without <NULL>s it is plain to see which references stand first and last.
        kept = []
        for part in parts:
            if isinstance(part, Tagged) and part.body == EMPTY:
                tags += part.tags
            elif part != EMPTY:
                kept.append(part)
        return _tagged(kept[0] if len(kept) == 1 else Series(tuple(kept)), tags)

    def repeated(self, nesting: int) -> Expansion:
        node = _tagged(self.item(nesting), self.tags())
        if self.accept("*"):
            node = equal_choice([Repeat(node), EMPTY])
        elif self.accept("+"):
            node = Repeat(node)
        return _tagged(node, self.tags())

    def tags(self) -> list[str]:
        tags = []
        while tag := self.accept("tag"):
            tags.append(tag.text.strip())
        return tags

    def item(self, nesting: int) -> Expansion:
        kind, text, line = self.next
        if self.accept("word") or self.accept("quoted"):
            return Token(text, line)
        if self.accept("rule"):
            text, within = (*text.split(None, 1), "")[:2]
            if within and not ((ends := RANGE.fullmatch(within)) and is_within(ends[1], within)):
                message = f"a range goes upwards, as in 16..30 or by steps 0..100,5; not {within}"
                raise InputError(message, self.source, line)
            qualifier, _, name = text.rpartition(".")
            is_own = qualifier in (self.name, self.name.rpartition(".")[2])
            name = name if is_own else text
            return _SPECIAL_RULES.get(text) or Reference(name, line, within=within)
        if kind not in _CLOSING:
            raise self.unexpected("a word, a <rule> or a bracket")
        self.take()
        inner = self.choice(nesting + 1)
        self.expect(_CLOSING[kind], f"'{_CLOSING[kind]}' to close the '{kind}' of line {line}")
        return inner if kind == "(" else equal_choice([inner, EMPTY])

    def take(self) -> _Lexeme:
        taken, self.next = self.next, next(self.lexemes)
        return taken

    def accept(self, kind: str) -> _Lexeme | None:
        return self.take() if self.next.kind == kind else None

    def keyword(self, word: str) -> bool:
        return self.next.text.lower() == word and self.accept("word") is not None

    def expect(self, kind: str, description: str) -> _Lexeme:
        if self.next.kind != kind:
            raise self.unexpected(description)
        return self.take()

    def unexpected(self, description: str) -> InputError:
        found = self.next.text if self.next.kind == "end" else repr(self.next.text)
        return self.error(f"expected {description}, but found {found}")

    def error(self, message: str) -> InputError:
        return InputError(message, self.source, self.next.line)
