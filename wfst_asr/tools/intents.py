"""Scoring what commands meant: intents, slots, false accepts and false rejects."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from wfst_asr.corpus.normalise import join_words
from wfst_asr.corpus.results import read_records
from wfst_asr.io.errors import InputError

Meant = tuple[str | None, Mapping[str, Any]]
"""An intent and its slots. Speech that is no command has no intent."""

Reader = Callable[[str], Meant]

_NOTHING: Meant = None, {}


def grammar_reader(model: Path | None, grammar: Path, slots: Mapping[str, Path]) -> Reader:
    """In a list of phrases, each is an intent of its own."""
    from wfst_asr.recognizer import Recognizer

    ready = Recognizer.load(model, grammar=grammar, slots=slots).with_lists().grammar
    assert ready
    normalise = ready.vocabulary.language.normaliser()

    def said(text: str) -> str:
        return join_words(normalise(text).casefold().split())

    phrases = set() if ready.grammar.rules.rules else set(map(said, ready.typed()))

    def read(text: str) -> Meant:
        if said(text) in phrases:
            return said(text), {}
        return ready.meaning_of(join_words(text.split()))[:2]

    return read


def meanings(path: Path, texts: Mapping[str, str], reader: Reader | None) -> dict[str, Meant]:
    """As the file's JSON gives them, or else as `reader` finds them in its `texts`."""
    records, found = read_records(path), {}
    for key, text in texts.items():
        record = records.get(key, {})
        intent, slots = record.get("intent"), record.get("slots") or {}
        if not (isinstance(intent, str | None) and isinstance(slots, dict)):
            raise InputError(f"{key}: `intent` must be a string, and `slots` an object", path)
        if reader and not (intent or record.get("rejected")):
            found[key] = reader(text)
        elif "intent" in record:
            found[key] = intent, slots
    return found


def intent_report(
    keys: Sequence[str], true: Mapping[str, Meant], heard: Mapping[str, Meant]
) -> dict[str, Any]:
    """Counts, and their rates. A rate of nothing is None."""
    counts = Counter[str]()
    for key in keys:
        (intent, slots), (found, values) = true.get(key, _NOTHING), heard.get(key, _NOTHING)
        said, given = _pairs(slots), _pairs(values)
        counts.update(slots=said.total(), given=given.total(), right_slots=(said & given).total())
        if not intent:
            counts.update(others=1, false_accepts=bool(found))
            continue
        is_right = (found, given) == (intent, said)
        counts.update(commands=1, false_rejects=not found, right_intents=found == intent)
        counts.update(right=is_right, wrong=bool(found) and not is_right)
    rates = {
        "accuracy": ("right", "commands"),
        "intent_accuracy": ("right_intents", "commands"),
        "slot_recall": ("right_slots", "slots"),
        "slot_precision": ("right_slots", "given"),
        "false_reject_rate": ("false_rejects", "commands"),
        "false_accept_rate": ("false_accepts", "others"),
    }
    shown = ("commands", "others", "right", "wrong", "false_rejects", "false_accepts")
    return {name: int(counts[name]) for name in shown} | {
        name: counts[part] / counts[whole] if counts[whole] else None
        for name, (part, whole) in rates.items()
    }


def _pairs(slots: Mapping[str, Any]) -> Counter[tuple[str, str]]:
    """A slot that was said twice has two. The values 26, 26.0 and "26" are the same."""
    return Counter(
        (name, str(value).removesuffix(".0"))
        for name, own in slots.items()
        for value in (own if isinstance(own, list) else [own])
    )
