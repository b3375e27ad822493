"""A publisher's folder: its configuration, and weights that are read one at a time."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.io.archive import Arrays, read_bytes, release_pages, split_safetensors
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError

CONFIG, WEIGHTS, SHARDS = "config.json", "model.safetensors", "model.safetensors.index.json"
GENERATION = "generation_config.json"
PROCESSORS = ("preprocessor_config.json", "processor_config.json")

_SAMPLES_INPUT = {"sampling_rate": SAMPLE_RATE, "feature_size": 1}
_WHISPER_INPUT = {"sampling_rate": SAMPLE_RATE, "n_fft": 400, "hop_length": 160}
# Older checkpoints have other names for the same tensors.
_RENAMED = {
    ".gamma": ".weight",
    ".beta": ".bias",
    ".parametrizations.weight.original0": ".weight_g",
    ".parametrizations.weight.original1": ".weight_v",
}


class Checkpoint:
    """The tensors of an `adapter` file replace those of the same names."""

    def __init__(self, folder: Path, adapter: Path | None = None):
        self.folder, self.config = folder, read_json(folder / CONFIG)
        if (folder / SHARDS).is_file() and not (folder / WEIGHTS).is_file():
            self._files = [folder / name for name in shard_names(folder / SHARDS)]
        elif (folder / WEIGHTS).is_file():
            self._files = [folder / WEIGHTS]
        else:
            raise InputError(f"has no {WEIGHTS}; pickled weights are never loaded", folder)
        self._files += [adapter] if adapter else []

    def json(self, name: str) -> dict[str, Any]:
        """Another of the folder's files, or nothing if it is not there."""
        return read_json(self.folder / name) if (self.folder / name).is_file() else {}

    @cached_property
    def processor(self) -> dict[str, Any]:
        """How audio is prepared for it. transformers 5 keeps that in the second file."""
        return self.json(PROCESSORS[1]).get("feature_extractor") or self.json(PROCESSORS[0])

    def check_processor(self, name: str) -> None:
        """Refuses a network whose input is not the one that we would give it."""
        is_whisper = self.config.get("model_type") == "whisper"
        for key, ours in (_WHISPER_INPUT if is_whisper else _SAMPLES_INPUT).items():
            if (theirs := self.processor.get(key, ours)) != ours:
                raise InputError(f"has unknown features: its {key} is {theirs}, not {ours}", name)

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the weights, which for a single file is the one that the hub lists."""
        total = hashlib.sha256()
        for path in self._files:
            try:
                with path.open("rb") as file:
                    hashlib.file_digest(file, lambda: total)
            except OSError as error:
                raise InputError(f"cannot be read: {error.strerror}", path) from error
        return total.hexdigest()

    def prefix(self, ending: str) -> str:
        """What stands before a known name, which depends on the task that it was saved for."""
        for name in self._entries:
            if name == ending or name.endswith(f".{ending}"):
                return name.removesuffix(ending)
        raise InputError(f"has no tensor named {ending}", self.folder)

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def get(self, name: str) -> np.ndarray | None:
        return self[name] if name in self._entries else None

    def __getitem__(self, name: str) -> np.ndarray:
        """A copy in float32. The file's pages are let go, or a gigabyte of them would add up."""
        if name not in self._entries:
            raise InputError(f"has no tensor named {name}", self.folder)
        stored = self._entries[name]
        if stored.dtype == np.uint16:  # bfloat16, which is the upper half of a float32
            values = (stored.astype(np.uint32) << 16).view(np.float32)
        elif stored.dtype.kind == "f":
            values = stored.astype(np.float32)
        else:
            raise InputError(f"has {name} in integers; give weights in floats", self.folder)
        release_pages(stored)
        return values

    @cached_property
    def _entries(self) -> Arrays:
        entries: Arrays = {}
        for path in self._files:
            try:
                _, arrays = split_safetensors(np.asarray(np.memmap(path, np.uint8, "r")))
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                raise InputError("is damaged, or is not a safetensors file", path) from error
            entries |= {_usual(name): array for name, array in arrays.items()}
        return entries


def shard_names(index: Path) -> list[str]:
    return sorted({Path(name).name for name in read_json(index).get("weight_map", {}).values()})


def _usual(name: str) -> str:
    old = next(filter(name.endswith, _RENAMED), "")
    return name.removesuffix(old) + _RENAMED.get(old, "")


def read_json(path: Path) -> dict[str, Any]:
    data = read_bytes(path)
    try:
        return dict(json.loads(data))
    except (ValueError, TypeError) as error:
        raise InputError("is damaged: it is not a JSON object", path) from error
