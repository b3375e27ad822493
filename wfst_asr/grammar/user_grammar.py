"""A grammar as its user gives it: a file, text, or a list of phrases."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from wfst_asr.chinese.text import has_han
from wfst_asr.grammar import builtin
from wfst_asr.grammar.entries import SLASH
from wfst_asr.grammar.imports import link, with_builtin
from wfst_asr.grammar.jsgf import Module, is_jsgf, parse_module
from wfst_asr.grammar.lists import TypedList, is_json_list, lines_of
from wfst_asr.grammar.rules import Choice, Reference, Rules, Slashed, Tagged, Token, leaves
from wfst_asr.io.archive import read_bytes
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.text import decode_text

if TYPE_CHECKING:
    from wfst_asr.grammar.templates import Templates

MAX_SIZE = 500_000
"""The most words, references and operators once every rule is expanded, and the most arcs."""

MAX_SIZE_IN_MEMORY = 100_000
"""Lower, because such a grammar is often compiled while someone waits."""

_CHARACTERS_PER_ARC = 20
JSGF_SUFFIXES, YAML_SUFFIXES = (".jsgf", ".gram"), (".yaml", ".yml")
TEMPLATES = re.compile(r'(?m)^intents\s*:|\A(?:\s*+[#/`].*+)*+\s*\{\s*"(?s:.*)"intents"\s*:')
_DECLARED = re.compile(rb"\s*#JSGF[ \t]+V?[\d.]+[ \t]+([\w-]{1,30})", re.IGNORECASE)
# Files that declare one of these often have characters that only its extension holds.
_EXTENDED = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950", "shift_jis": "cp932"}


@dataclass(frozen=True)
class Grammar:
    """What may be said. It belongs to no model, and two with the same text are equal."""

    rules: Rules = field(compare=False, repr=False)
    source: str | Path
    texts: tuple[str, ...] = field(repr=False)
    """Its kind, and then its text and that of each import."""
    max_size: int = MAX_SIZE
    templates: "Templates | None" = field(default=None, compare=False, repr=False)

    @classmethod
    def from_text(
        cls, text: str, max_size: int = MAX_SIZE_IN_MEMORY, *, takes_templates: bool = True
    ) -> Self:
        """JSGF, templates or one phrase a line. No file is opened, not even for an import."""
        require(isinstance(text, str), f"a grammar's text is a string, not {type(text).__name__}")
        most = _CHARACTERS_PER_ARC * max_size
        require(len(text) <= most, f"a grammar's text is past the limit of {most:,} characters")
        text = decode_text(text.encode(errors="replace"), "grammar")
        if TEMPLATES.search(text):
            require(takes_templates, "Home Assistant's templates are given with `serve --grammar`")
            return cls._of_templates(text, "grammar", max_size)
        if not is_jsgf(text):
            return cls.from_phrases(lines_of(text, "grammar"), max_size)
        linked = link(parse_module(text, "grammar"))
        return cls(linked, "grammar", ("jsgf", text), max_size)

    @classmethod
    def from_phrases(cls, phrases: Iterable[str], max_size: int = MAX_SIZE_IN_MEMORY) -> Self:
        """Any one of `phrases`."""
        require(not isinstance(phrases, str | PathLike), "give the phrases as a list of strings")
        return cls._of_list(TypedList.of(phrases, "grammar", max_size))

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """A file of JSGF or of phrases, or a file or folder of Home Assistant's templates.

        JSGF may import grammars from its folder or package tree.
        """
        if Path(path).is_dir() or Path(path).suffix.lower() in YAML_SUFFIXES:
            return cls._of_templates(Path(path), path)
        texts = [_read(path)]
        if TEMPLATES.search(texts[0]):
            return cls._of_templates(texts[0], path)
        is_named_jsgf = Path(path).suffix.lower() in JSGF_SUFFIXES
        if is_json_list(texts[0]) or not (is_named_jsgf or is_jsgf(texts[0])):
            return cls._of_lines(texts[0], path)
        main = parse_module(texts[0], Path(path))
        linked = link(main, partial(_imported, Path(path).parent, texts))
        return cls(linked, path, ("jsgf", *texts))

    def to_bytes(self) -> bytes:
        """For a model or a graph to keep."""
        return json.dumps(self.texts, ensure_ascii=False).encode(errors="replace")

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        """No file is opened: the imports are met in the order in which they were stored."""
        try:
            kind, *texts = json.loads(data)
            main = "\n".join(texts)
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError("has a damaged grammar", source) from error
        if kind == "list":
            return cls._of_lines(main, source)
        if kind == "templates":
            return cls._of_templates(main, source)
        if kind == "phrases":
            return cls.from_phrases(texts, MAX_SIZE)
        main, *_ = texts = texts or [""]
        names = {text: f"{source}, import {place}" for place, text in enumerate(texts)}
        modules = (parse_module(text, source if text == main else names[text]) for text in texts)
        linked = link(next(modules), lambda _: next(modules, None))
        return cls(linked, source, (kind, *texts))

    @classmethod
    def _of_templates(cls, given: Path | str, source: str | Path, max_size: int = MAX_SIZE) -> Self:
        if not find_spec("hassil"):
            cure = "in the project's folder, run: pip install '.[home-assistant]'"
            raise InputError(f"Home Assistant's templates need hassil; {cure}", source)
        from wfst_asr.grammar.template_files import document_of
        from wfst_asr.grammar.templates import Templates

        templates = Templates(document := document_of(given, source), source, max_size)
        return cls(templates.rules, source, ("templates", document), max_size, templates)

    @classmethod
    def _of_lines(cls, text: str, source: str | Path) -> Self:
        listed = cls._of_list(TypedList(lines_of(text, source), Path(source), MAX_SIZE))
        return replace(listed, texts=("list", text))

    @classmethod
    def of(cls, given: Any) -> "Grammar":
        """A string is a path, unless it has several lines or is JSGF."""
        if isinstance(given, Grammar):
            return given
        if isinstance(given, str) and ("\n" in given or is_jsgf(given) or is_json_list(given)):
            return cls.from_text(given)
        if isinstance(given, str | PathLike):
            return cls.read(given if isinstance(given, str) else Path(given))
        return cls.from_phrases(given)

    def with_builtin(self, name: str) -> Self:
        """With the <wfst.*> rules that a language names as its `builtin_rules`."""
        return replace(self, rules=with_builtin(self.rules, name))

    @property
    def slots(self) -> tuple[str, ...]:
        """The rules that it uses but does not define, which each call fills with a list."""
        return tuple(self.undefined_rules)

    @property
    def optional_slots(self) -> tuple[str, ...]:
        return tuple(name for name in self.slots if self.templates and name in builtin.HOME_LISTS)

    @cached_property
    def undefined_rules(self) -> dict[str, Reference]:
        """The first use of each."""
        found = dict[str, Reference]()
        for use in self._references:
            if use.rule not in self.rules.rules and use.rule != builtin.TEXT:
                found.setdefault(use.rule, use)
        return found

    @cached_property
    def has_text(self) -> bool:
        return any(use.rule == builtin.TEXT for use in self._references)

    @cached_property
    def has_conditions(self) -> bool:
        """Whether its graph may have sentences that are not allowed: out of range or context."""
        return bool(self.templates) or any(use.within for use in self._references)

    @cached_property
    def _references(self) -> list[Reference]:
        every = (leaf for body in self.rules.rules.values() for leaf in leaves(body))
        return [leaf for leaf in every if isinstance(leaf, Reference)]

    def typed(self) -> Iterator[str]:
        """Its own tokens or phrases, as they were written."""
        own = (b for name, b in self.rules.rules.items() if not builtin.owns(name))
        for body in (self.rules.start, *own):
            yield from (leaf.text for leaf in leaves(body) if isinstance(leaf, Token))

    @classmethod
    def _of_list(cls, typed: TypedList) -> Self:
        options = []
        for entry, cost in typed.weighted(sentences=True):
            is_slashed = SLASH.search(entry.text) and not entry.is_quoted
            token = (Slashed if is_slashed else Token)(entry.text, entry.line)
            options.append((token if entry.tag is None else Tagged(token, (entry.tag,)), cost))
        start = Choice(tuple(options))
        return cls(Rules({}, start), typed.source, ("phrases", *typed), typed.limit)


def _imported(folder: Path, texts: list[str], name: str) -> Module | None:
    """a.b is in a/b.jsgf here or further up, a.b.jsgf or b.jsgf. Its text joins `texts`."""
    roots = [folder, *folder.absolute().parents] if "." in name else []
    stems = [root / name.replace(".", "/") for root in roots]
    for stem in (*stems, folder / name, folder / name.rpartition(".")[2]):
        for path in (stem.with_name(stem.name + suffix) for suffix in JSGF_SUFFIXES):
            with suppress(OSError):
                if path.is_file():
                    texts.append(_read(path))
                    return parse_module(texts[-1], path)
    return None


def _read(path: str | Path) -> str:
    """In the encoding that a JSGF header declares, unless the file is in UTF-8 or cannot be so."""
    data = read_bytes(path)
    if declared := _DECLARED.match(data):
        with suppress(LookupError, UnicodeError):
            name = codecs.lookup(declared[1].decode()).name
            if not _is_utf8(data, codec := _EXTENDED.get(name, name)):
                data = data.decode(codec).encode()
    return decode_text(data, path)


def _is_utf8(data: bytes, declared: str) -> bool:
    """A few characters of GBK may be valid UTF-8 too, but not as Chinese."""
    with suppress(UnicodeDecodeError):
        text = data.decode()
        return declared != "gb18030" or has_han(text)
    return False
