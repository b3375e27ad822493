"""Rescoring the lattices of a decode folder into N-best lists."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfst_asr.corpus.normalise import join_words
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import Outputs
from wfst_asr.lattice.hypothesis import TONE, Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.recognition.corpus.decode import NBEST_FILE, TEXT_FILE, DecodeFolder, as_text
from wfst_asr.recognition.second_pass import SecondPass

LISTED = 20
"""How many hypotheses are written after a whole lattice has been rescored."""


@dataclass(frozen=True, eq=False)
class RescoreJob:
    """With a `size`, that many of the first pass's best are re-ranked; else whole lattices."""

    folder: DecodeFolder
    second_pass: SecondPass
    first_weights: Weights
    size: int | None = None

    def run(self, utterance: Utterance) -> list[Hypothesis] | InputError:
        second = self.second_pass
        try:
            lattice = Lattice.load(
                self.folder.lattice_path(utterance.id), lambda: self.first_weights
            )
            samples = self._samples(utterance)
        except InputError as error:
            return error
        lattice = second.rescore_lattice(lattice, samples, size=self.size)
        return nbest(lattice, second.weights, self.size or LISTED)

    def _samples(self, utterance: Utterance) -> np.ndarray:
        listeners = [member for member in self.second_pass.members if member.needs_audio]
        try:
            return utterance.samples() if listeners else np.zeros(0)
        except InputError:
            if all(member.audio_is_optional for member in listeners):
                return np.zeros(0)
            raise


def write_nbest(
    folder: Path, lists: Mapping[str, Sequence[Hypothesis]], weights: Weights, outputs: Outputs
) -> None:
    """`nbest.jsonl`, with a line for each utterance, and `text` with the best of each."""
    records = (
        {
            "id": name,
            "weights": _weights(entries[0], weights),
            "hypotheses": [_record(entry, weights) for entry in entries],
        }
        for name, entries in lists.items()
    )
    lines = (json.dumps(record, ensure_ascii=False) + "\n" for record in records)
    text = as_text((name, entries[0].tokens) for name, entries in lists.items())
    outputs.write_together({folder / NBEST_FILE: "".join(lines).encode(), folder / TEXT_FILE: text})


def _record(entry: Hypothesis, weights: Weights) -> dict[str, object]:
    names = ("graph_cost", "lm_cost", "acoustic_cost", "tone_cost")
    costs = {name: getattr(entry, name) for name in names} | {"total": entry.total(weights)}
    rounded = {name: round(cost, 4) for name, cost in costs.items()}
    own = {name: round(cost, 4) for name, cost in entry.costs.items() if name != TONE}
    return {"text": join_words(entry.tokens), "words": entry.tokens, **rounded, "rescorers": own}


def _weights(entry: Hypothesis, weights: Weights) -> dict[str, float]:
    general = {"lm_weight": weights.lm_weight, "insertion_penalty": weights.insertion_penalty}
    return general | {name: weights.of(name) for name in (TONE, *entry.costs)}
