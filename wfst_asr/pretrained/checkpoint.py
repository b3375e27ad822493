"""A publisher's folder: its configuration, and weights that are read one at a time."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.errors import InputError

CONFIG, WEIGHTS, SHARDS = "config.json", "model.safetensors", "model.safetensors.index.json"

_DTYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_LARGEST_HEADER = 10**8
# Older checkpoints have other names for the same tensors.
_RENAMED = {
    ".gamma": ".weight",
    ".beta": ".bias",
    ".parametrizations.weight.original0": ".weight_g",
    ".parametrizations.weight.original1": ".weight_v",
}


class Checkpoint:
    def __init__(self, folder: Path):
        self.folder, self.config = folder, read_json(folder / CONFIG)
        if (folder / SHARDS).is_file() and not (folder / WEIGHTS).is_file():
            self._files = [folder / name for name in shard_names(folder / SHARDS)]
        elif (folder / WEIGHTS).is_file():
            self._files = [folder / WEIGHTS]
        else:
            raise InputError(f"has no {WEIGHTS}; pickled weights are never loaded", folder)

    def json(self, name: str) -> dict[str, Any]:
        """Another of the folder's files, or nothing if it is not there."""
        return read_json(self.folder / name) if (self.folder / name).is_file() else {}

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the weights, which for a single file is the one that the hub lists."""
        total = hashlib.sha256()
        for path in self._files:
            try:
                with path.open("rb") as file:
                    while block := file.read(1 << 20):
                        total.update(block)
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
        """As float32. It is read, not mapped, so that a gigabyte of weights takes no memory."""
        if name not in self._entries:
            raise InputError(f"has no tensor named {name}", self.folder)
        path, body, entry = self._entries[name]
        try:
            start, count = body + entry["data_offsets"][0], int(np.prod(entry["shape"]))
            values = np.fromfile(path, _DTYPES[entry["dtype"]], count, offset=start)
            if entry["dtype"] == "BF16":
                values = (values.astype(np.uint32) << 16).view(np.float32)
            return values.astype(np.float32, copy=False).reshape(entry["shape"])
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"is damaged: {name} cannot be read", path) from error

    @cached_property
    def _entries(self) -> dict[str, tuple[Path, int, dict[str, Any]]]:
        entries: dict[str, tuple[Path, int, dict[str, Any]]] = {}
        for path in self._files:
            try:
                with path.open("rb") as file:
                    size = int.from_bytes(file.read(8), "little")
                    header = json.loads(file.read(min(size, _LARGEST_HEADER)))
                entries |= {_usual(name): (path, 8 + size, own) for name, own in header.items()}
            except (OSError, ValueError, AttributeError) as error:
                raise InputError("is damaged, or is not a safetensors file", path) from error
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
