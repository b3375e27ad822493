"""Versioned containers of JSON settings and arrays, in the safetensors format."""

import json
import mmap
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from zlib_ng import zlib_ng

from wfst_asr.io.checks import parsing
from wfst_asr.io.errors import InputError

Arrays = dict[str, np.ndarray]
Settings = dict[str, Any]

_DTYPES = {
    "BOOL": "?",
    "BF16": "<u2",  # numpy has no such type
    **{f"F{8 * size}": f"<f{size}" for size in (2, 4, 8)},
    **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)},
}
_SEAL = ', "header_crc": '
"""The last key of our metadata. Version 0.1 did not write it, and ignores it."""
_UNSEALED_KEYS = {"kind", "version", "crc", "settings"}
_KIND = re.compile(rb'.{8}\{"__metadata__":\{"wfst-asr":"\{\\"kind\\": \\"([^\\]+)', re.DOTALL)


def pack(kind: str, version: int, settings: Settings, arrays: Mapping[str, np.ndarray]) -> bytes:
    """Serialise `settings` and `arrays` as version `version` of the format named `kind`."""
    text, contiguous = _contents(kind, version, settings, arrays)
    text = text.removesuffix("}")
    return _saved(f"{text}{_SEAL}{_header_checksum(text, contiguous)}}}", contiguous)


def pack_unsealed(
    kind: str, version: int, settings: Settings, arrays: Mapping[str, np.ndarray]
) -> bytes:
    """As version 0.1 did, with no checksum of the header. Fingerprints are hashes of this."""
    return _saved(*_contents(kind, version, settings, arrays))


def unpack(data: bytes, kind: str, version: int, source: str | Path) -> tuple[Settings, Arrays]:
    """Read what `pack` wrote, up to format `version`. The arrays are read-only views."""
    return _parse(np.frombuffer(data, np.uint8), kind, version, source)[:2]


def map_file(path: str | Path, kind: str, version: int) -> tuple[Settings, Arrays]:
    """Like `unpack`, by memory map."""
    return map_with_checksum(path, kind, version)[:2]


def map_with_checksum(path: str | Path, kind: str, version: int) -> tuple[Settings, Arrays, int]:
    try:
        data = np.asarray(np.memmap(path, np.uint8, "r"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error
    except ValueError as error:
        raise InputError(f"is empty, not a wfst-asr {kind}", path) from error
    return _parse(data, kind, version, path)


def release_pages(array: Any) -> None:
    """Checking a mapped file brings all of it into this process, which will use only a little.
    Given any array of the file, leave it to the system's cache again."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except ValueError as error:
        raise InputError("cannot be read: no file can have this name", ascii(str(path))) from error
    except MemoryError as error:
        raise InputError("is too large for this machine's memory", path) from error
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


def kind_of(path: Path) -> str:
    """What the file says that it holds, damaged or not. Empty if it is not one of ours."""
    with path.open("rb") as file:
        found = _KIND.match(file.read(256))
    return found[1].decode(errors="replace") if found else ""


def has_same_contents(one: bytes, other: bytes) -> bool:
    """Whether two files differ at most in their version, and in the checksum of their header."""
    if not (_KIND.match(one) and _KIND.match(other)):
        return one == other
    (text, arrays), (other_text, others) = (
        split_archive(np.frombuffer(d, np.uint8)) for d in (one, other)
    )
    ignored = {"header_crc": 0, "version": 0}
    return (
        json.loads(text) | ignored == json.loads(other_text) | ignored
        and _layout(arrays) == _layout(others)
        and all(array.tobytes() == others[name].tobytes() for name, array in arrays.items())
    )


def _contents(
    kind: str, version: int, settings: Settings, arrays: Mapping[str, np.ndarray]
) -> tuple[str, Arrays]:
    contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    header = {
        "kind": kind,
        "version": version,
        "crc": checksum_of(contiguous),
        "settings": settings,
    }
    return json.dumps(header, ensure_ascii=False), contiguous


def _saved(text: str, arrays: Arrays) -> bytes:
    # One metadata key, because safetensors writes several in a random order.
    return safetensors.numpy.save(arrays, {"wfst-asr": text})


def checksum_of(arrays: Arrays) -> int:
    crc = 0
    for name in sorted(arrays):
        crc = zlib_ng.crc32(arrays[name].reshape(-1).view(np.uint8).data, crc)
    return crc


def _header_checksum(text: str, arrays: Arrays) -> int:
    return zlib_ng.crc32(_layout(arrays).encode(), zlib_ng.crc32(text.encode()))


def _layout(arrays: Arrays) -> str:
    return json.dumps(sorted((name, a.dtype.str, a.shape) for name, a in arrays.items()))


def split_archive(data: np.ndarray) -> tuple[str, Arrays]:
    metadata, arrays = split_safetensors(data)
    return metadata["wfst-asr"], arrays


def split_safetensors(data: np.ndarray) -> tuple[dict[str, str], Arrays]:
    """The metadata, and views of `data`. The library's own loader would copy every array."""
    body = 8 + int.from_bytes(data[:8].tobytes(), "little")
    if body > len(data):
        raise ValueError("the header runs past the end")
    entries = json.loads(data[8:body].tobytes())
    metadata, arrays = entries.pop("__metadata__", {}), {}
    for name, entry in entries.items():
        start, end = entry["data_offsets"]
        if not 0 <= start <= end <= len(data) - body:
            raise ValueError("an array lies outside the file")
        flat = data[body + start : body + end].view(_DTYPES[entry["dtype"]])
        arrays[name] = flat.reshape(entry["shape"])
    if sum(array.nbytes for array in arrays.values()) > len(data) - body:
        raise ValueError("arrays overlap")
    return metadata, arrays


def _parse(
    data: np.ndarray, kind: str, version: int, source: str | Path
) -> tuple[Settings, Arrays, int]:
    with parsing(kind, source):
        text, arrays = split_archive(data)
        header = json.loads(text)
        sealed = header.get("header_crc")
        if sealed is not None and sealed != _header_checksum(text.rpartition(_SEAL)[0], arrays):
            raise ValueError("the header has changed")
        if header["kind"] != kind:
            raise InputError(f"holds a {header['kind']}, not a {kind}", source)
        check_version(int(header["version"]), version, kind, source)
        if sealed is None and set(header) != _UNSEALED_KEYS:
            raise ValueError("the header's checksum has lost its name")
        if header["crc"] != checksum_of(arrays):
            raise ValueError("an array has changed")
        return dict(header["settings"]), arrays, header["crc"]
