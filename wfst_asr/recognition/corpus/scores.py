"""Re-ranking the entries of `nbest.jsonl` with costs that other programs gave to them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.io.text import read_lines
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import path_of
from wfst_asr.lattice.splice import only_paths, with_path_costs
from wfst_asr.recognition.corpus.folder import NBEST_FILE, DecodeFolder
from wfst_asr.recognition.corpus.lists import read_lists
from wfst_asr.recognition.corpus.rescore import Choices

Scores = dict[str, dict[int, float]]
"""By id and rank."""


def with_scores(
    folder: DecodeFolder, files: Mapping[str, Path], choices: Choices
) -> Iterator[tuple[Utterance, Lattice]]:
    """For each list, a lattice of just its entries, with a column for each of `files`."""
    listing, utterances = folder.path / NBEST_FILE, {u.id: u for u in folder.utterances}
    sizes = {name: len(entries) for name, _, entries in read_lists(listing)}
    scores = {column: _checked(_read(path), sizes, path) for column, path in files.items()}
    for name, weights, entries in read_lists(listing):
        lattice = folder.lattice(name) if name in utterances else Lattice.empty()
        paths = [path for words, _ in entries if (path := path_of(lattice, weights, words))]
        if name not in utterances or len(paths) < len(entries):
            raise InputError(f"lists sentences for {name} that its lattice lacks", listing)
        # The list has the costs of a rescoring in place, which leaves the lattices as they were.
        lacking = [column for column in entries[0][1] if column not in lattice.costs]
        columns = {column: [costs[column] for _, costs in entries] for column in lacking}
        columns |= {
            column: [own[name][r + 1] for r in range(len(paths))] for column, own in scores.items()
        }
        choices.check([*lattice.costs, *columns])
        for column in scores:
            weights = weights.having(column, 1)
        lattice, weights = only_paths(lattice, paths), choices.over(weights)
        for column, costs in columns.items():
            lattice = with_path_costs(lattice, column, costs, weights.of(column))
        yield utterances[name], replace(lattice, weights=weights.over(lattice.weights))


def _read(path: Path) -> Scores:
    scores: Scores = {}
    for number, line in read_lines(path):
        try:
            key, text = line.split()
            name, _, rank = key.rpartition("-")
            if not (name and int(rank) >= 1 and math.isfinite(float(text))):
                raise ValueError(line)
        except ValueError:
            message = f"expected `ID-RANK COST`, with ranks from 1, not {line[:80]!r}"
            raise InputError(message, path, number) from None
        if int(rank) in scores.setdefault(name, {}):
            raise InputError(f"{key} is repeated", path, number)
        scores[name][int(rank)] = float(text)
    return scores


def _checked(scores: Scores, sizes: Mapping[str, int], path: Path) -> Scores:
    """Scores for other lists would rank these wrongly, and an entry with none would win."""
    extra = (f"{n}-{r}" for n, own in scores.items() for r in own if r > sizes.get(n, 0))
    ranks = ((name, rank + 1) for name, size in sizes.items() for rank in range(size))
    missing = (f"{name}-{rank}" for name, rank in ranks if rank not in scores.get(name, ()))
    if keys := list(extra):
        raise InputError(f"has costs for entries that {NBEST_FILE} lacks: {examples(keys)}", path)
    if keys := list(missing):
        raise InputError(f"has no cost for these entries of {NBEST_FILE}: {examples(keys)}", path)
    return scores
