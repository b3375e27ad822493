"""Versioned containers of JSON settings and arrays, in the safetensors format."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from wfst_asr.io.errors import InputError

Arrays = dict[str, np.ndarray]
Settings = dict[str, Any]

_DTYPES = {
    "BOOL": "?",
    **{f"F{8 * size}": f"<f{size}" for size in (2, 4, 8)},
    **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)},
}


def pack(kind: str, version: int, settings: Settings, arrays: Mapping[str, np.ndarray]) -> bytes:
    """Serialise `settings` and `arrays` as version `version` of the format named `kind`."""
    contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    header = {"kind": kind, "version": version, "crc": _checksum(contiguous), "settings": settings}
    # One metadata key, because safetensors writes several in a random order.
    return safetensors.numpy.save(contiguous, {"wfst-asr": json.dumps(header, ensure_ascii=False)})


def unpack(data: bytes, kind: str, version: int, source: str | Path) -> tuple[Settings, Arrays]:
    """Read what `pack` wrote, up to format `version`. The arrays are read-only views."""
    return _parse(np.frombuffer(data, np.uint8), kind, version, source)


def map_file(path: str | Path, kind: str, version: int) -> tuple[Settings, Arrays]:
    """Like `unpack`, by memory map."""
    try:
        data = np.asarray(np.memmap(path, np.uint8, "r"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error
    except ValueError as error:
        raise InputError(f"is empty, not a wfst-asr {kind}", path) from error
    return _parse(data, kind, version, path)


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error


def check_version(found: int, supported: int, kind: str, source: str | Path) -> None:
    if found > supported:
        raise InputError(
            f"is a {kind} of format version {found}, but this release reads up to version "
            f"{supported}; upgrade wfst-asr",
            source,
        )


def nest(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Name a part's arrays so that they can share a container with others."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def unnest(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def _checksum(arrays: Arrays) -> int:
    crc = 0
    for name in sorted(arrays):
        crc = zlib.crc32(arrays[name].reshape(-1).view(np.uint8).data, crc)
    return crc


def _parse(
    data: np.ndarray, kind: str, version: int, source: str | Path
) -> tuple[Settings, Arrays]:
    # safetensors' own loader copies every array, which would defeat the memory map.
    damaged = InputError(f"is damaged, or is not a wfst-asr {kind}", source)
    try:
        body = 8 + int.from_bytes(data[:8].tobytes(), "little")
        if body > len(data):
            raise ValueError("the header runs past the end")
        entries = json.loads(data[8:body].tobytes())
        header = json.loads(entries.pop("__metadata__")["wfst-asr"])
        arrays = {}
        for name, entry in entries.items():
            start, end = entry["data_offsets"]
            flat = data[body + start : body + end].view(_DTYPES[entry["dtype"]])
            arrays[name] = flat.reshape(entry["shape"])
        found, found_version, crc = header["kind"], int(header["version"]), header["crc"]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged from error
    if found != kind:
        raise InputError(f"holds a {found}, not a {kind}", source)
    check_version(found_version, version, kind, source)
    if crc != _checksum(arrays):
        raise damaged
    return header["settings"], arrays
