"""`nbest.jsonl`: the best sentences of each utterance."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from wfst_asr.corpus.normalise import join_words
from wfst_asr.io.checks import check_texts, parsing
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import TONE, Hypothesis, Weights

Entry = tuple[float, tuple[Hypothesis, ...]]
"""A total, and a hypothesis for each piece of the utterance."""

_COSTS = ("graph_cost", "lm_cost", "acoustic_cost", "tone_cost")


def extended(entries: Sequence[Entry], piece: Sequence[Hypothesis], size: int) -> list[Entry]:
    """The best ways to go on with one more piece. Both lists have the best first."""
    totals = [hypothesis.total() for hypothesis in piece]
    # The i-th entry with the j-th hypothesis has i * j - 1 better pairs.
    pairs = sorted(
        (total + totals[j], i, j)
        for i, (total, _) in enumerate(entries)
        for j in range(min(size // (i + 1), len(piece)))
    )
    return [(total, (*entries[i][1], piece[j])) for total, i, j in pairs[:size]]


def json_line(name: str, entries: Sequence[Entry]) -> Iterator[str]:
    """In parts, since each entry of a long recording is long."""
    names = dict.fromkeys(key for own in entries[0][1] for key in own.costs if key != TONE)
    weights = entries[0][1][0].weights
    used = {"lm_weight": weights.lm_weight, "insertion_penalty": weights.insertion_penalty}
    used |= {key: weights.of(key) for key in (TONE, *names)}
    yield json.dumps({"id": name, "weights": used}, ensure_ascii=False)[:-1] + ', "hypotheses": ['
    for rank, (total, parts) in enumerate(entries):
        words = [word.text for own in parts for word in own.words]
        record: dict[str, Any] = {"text": join_words(words), "words": words}
        record |= {key: round(sum(getattr(own, key) for own in parts), 4) for key in _COSTS}
        rescorers = {key: round(sum(own.costs.get(key, 0) for own in parts), 4) for key in names}
        record |= {"total": round(total, 4), "rescorers": rescorers}
        yield ", " * bool(rank) + json.dumps(record, ensure_ascii=False)
    yield "]}\n"


def read_lists(path: Path) -> Iterator[tuple[str, Weights, list[tuple[list[str], dict]]]]:
    """For one utterance at a time: its id, the weights, and each entry's words and costs."""
    if not path.is_file():
        raise InputError("is missing; `rescore` writes it, and scores are for its entries", path)
    with path.open("rb") as file, parsing("N-best list", path):
        for record in map(json.loads, filter(bytes.strip, file)):
            given, entries = dict(record["weights"]), []
            weights = Weights(given.pop("lm_weight"), given.pop("insertion_penalty"))
            for name, weight in given.items():
                weights = weights.having(name, weight)
            for entry in record["hypotheses"]:
                check_texts([record["id"], *entry["words"]], "words")
                costs = entry["rescorers"] | ({TONE: entry["tone_cost"]} if given[TONE] else {})
                entries.append((entry["words"], {key: float(own) for key, own in costs.items()}))
            yield record["id"], weights, entries
