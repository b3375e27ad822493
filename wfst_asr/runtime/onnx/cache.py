"""The ONNX graphs that we write, each in a folder of the cache with its checksum."""

import json
from contextlib import suppress
from pathlib import Path

from zlib_ng import zlib_ng

from wfst_asr.io.archive import Settings
from wfst_asr.io.atomic import write_bytes, write_text
from wfst_asr.io.cache import cache_folder

GRAPH, WEIGHTS, _INDEX = "graph.onnx", "weights", "index.json"


def network_folder(name: str) -> Path:
    return cache_folder() / "networks" / name


def read_settings(folder: Path) -> Settings | None:
    """What was stored with the graph in `folder`, if all is whole."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        index = json.loads((folder / _INDEX).read_bytes())
        if index["crc"] == _crc(folder, index["settings"]):
            return index["settings"]
    return None


def write_graph(folder: Path, graph: bytes, settings: Settings) -> None:
    """If the graph has a file of `WEIGHTS`, that must be there already."""
    write_bytes(folder / GRAPH, graph)
    write_text(folder / _INDEX, json.dumps({"crc": _crc(folder, settings), "settings": settings}))


def was_written(folder: Path) -> bool:
    return any((folder / name).exists() for name in (GRAPH, WEIGHTS, _INDEX))


def _crc(folder: Path, settings: Settings) -> int:
    crc = zlib_ng.crc32(json.dumps(settings).encode())
    for path in filter(Path.exists, (folder / GRAPH, folder / WEIGHTS)):
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                crc = zlib_ng.crc32(block, crc)
    return crc
