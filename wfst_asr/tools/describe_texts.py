"""Language models, lexicons and grammars in a few rows of text, and grammars as drawings."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wfst_asr.chinese.text import has_han
from wfst_asr.grammar import builtin
from wfst_asr.grammar.compile import DEFAULT_DEPTH, expand
from wfst_asr.grammar.jsgf import is_jsgf
from wfst_asr.grammar.meaning import SLOT
from wfst_asr.grammar.rules import Reference, leaves
from wfst_asr.grammar.user_grammar import JSGF_SUFFIXES, TEMPLATES, Grammar
from wfst_asr.graph.arrays import to_arrays
from wfst_asr.graph.g import acceptor_fst, acceptor_words
from wfst_asr.io.archive import kind_of
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.io.text import numbered_lines, read_text
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm import compact
from wfst_asr.lm.arpa import read_lm
from wfst_asr.tools.describe import Findings, describe_ngrams
from wfst_asr.tools.describe_graphs import draw_fst

_LM_SUFFIXES = (".arpa", ".lm")
_LIST_SUFFIXES = ("", ".txt", ".gz", ".json", ".csv", ".tsv", ".list")
_ARPA = re.compile(r"^\s*\\data\\", re.MULTILINE | re.IGNORECASE)
_LEXICON_NAME = re.compile(r"lexicon|dict|\.(lex|dic)$", re.IGNORECASE)


def inspect_text(path: Path, word: str | None) -> Findings | None:
    """None if the file is not an LM, a grammar or a lexicon."""
    if path.suffix.lower() in _LM_SUFFIXES or kind_of(path) == compact.KIND:
        return _lm(path, word)
    text = ""
    with suppress(InputError):
        text = read_text(path)
    if _ARPA.search(text):
        return _lm(path, word)
    if path.suffix.lower() in JSGF_SUFFIXES or is_jsgf(text) or TEMPLATES.search(text):
        return _grammar(Grammar.read(path), word)
    if text.split(None, 2)[:2] == ["<eps>", "0"]:
        symbols = text.split()[2::2]
        return {"kind": "symbol table", "symbols": f"{len(symbols):,}: {examples(symbols)}"}, None
    if _is_lexicon(path, text):
        return _lexicon(Lexicon.read(path), word)
    is_list = text.strip() and path.suffix.lower() in _LIST_SUFFIXES
    return _grammar(Grammar.read(path), word) if is_list else None


def draw_grammar(grammar: Grammar, depth: int = DEFAULT_DEPTH) -> str:
    """With an arc for each word as it was written, each built-in rule and each open slot."""
    own = {name: body for name, body in grammar.rules.rules.items() if not builtin.owns(name)}
    outline = replace(grammar, rules=grammar.rules._replace(rules=own))
    acceptor = expand(outline, lambda text: [text], depth)[0]
    words = ["", *acceptor_words(acceptor)]
    g = acceptor_fst(acceptor, {word: label for label, word in enumerate(words)}, len(words))
    names = [_shown(w.removeprefix(SLOT)) if w.startswith(SLOT) else w for w in (*words, "ε")]
    return draw_fst(to_arrays(g), names.__getitem__, names.__getitem__)


def _is_lexicon(path: Path, text: str) -> bool:
    """A list of phrases may have spaces too, but its words seldom recur as often as phones do."""
    rows = [line.split() for _, line in numbered_lines(text) if line[0] not in "#;"]
    phones = [phone for row in rows for phone in row[1:]]
    if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return False
    if _LEXICON_NAME.search(path.name):
        return True
    is_transcribed = has_han(rows[0][0]) or 3 * len(set(phones)) < len(phones)
    is_keyed = 2 * len({row[0] for row in rows}) > len(rows)
    return is_transcribed and is_keyed and not has_han("".join(phones[:100]))


def _lm(path: Path, word: str | None) -> Findings:
    lm = read_lm(path)
    costs = lm.unigram_costs()
    ranked = sorted(costs, key=costs.__getitem__)
    rows = {
        "kind": "n-gram LM",
        "order": str(lm.order),
        "n-grams": describe_ngrams(lm),
        "words": f"{len(costs):,}, likeliest first: {examples(ranked)}",
    }
    if word:
        rows[word] = f"costs {costs[word]:.2f} by itself" if word in costs else "is not in the LM"
    return rows, None


def _lexicon(lexicon: Lexicon, word: str | None) -> Findings:
    rows = {
        "kind": "lexicon",
        "words": f"{len(lexicon):,}: {examples(lexicon.entries)}",
        "pronunciations": f"{sum(map(len, lexicon.entries.values())):,}",
        "phones": f"{len(lexicon.phones)}: {examples(lexicon.phones, 8)}",
    }
    if word:
        readings = (" ".join(variant.phones) for variant in lexicon.entries.get(word, ()))
        rows[word] = ", ".join(readings) or "is not in the lexicon"
    return rows, None


def _grammar(grammar: Grammar, word: str | None) -> Findings:
    (rules, start), typed = grammar.rules, list(dict.fromkeys(grammar.typed()))
    rows = {"kind": "JSGF grammar" if rules else "phrase list"}
    rows |= {"kind": "Home Assistant's templates"} if grammar.templates else {}
    if rules:
        public = [leaf.rule for leaf in leaves(start) if isinstance(leaf, Reference)]
        own = [name for name in rules if name not in public and not builtin.owns(name)]
        for title, names in (("intents", public), ("rules", own), ("open slots", grammar.slots)):
            rows[title] = examples(list(map(_shown, names)), 20) or "none"
    rows["words" if rules else "phrases"] = f"{len(typed):,}: {examples(typed)}"
    if word:
        found = [text for text in typed if word in text]
        rows[word] = f"is in {examples(found)}" if found else "is not written in the grammar"
    return rows, lambda: draw_grammar(grammar)


def _shown(rule: str) -> str:
    return f"<{rule.replace(' ', '.')}>"
