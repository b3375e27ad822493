"""A written graph in the cache, and running it."""

import json
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.io.archive import Settings
from wfst_asr.io.atomic import replacing, write_bytes, write_text
from wfst_asr.io.folders import cache_folder
from wfst_asr.pretrained.checkpoint import Checkpoint
from wfst_asr.runtime.onnx.session import opened, saturates

if TYPE_CHECKING:
    from wfst_asr.pretrained.networks.writer import Writer

VERSION = 2
WEIGHTS_FILE, _GRAPH_FILE, _INDEX = "weights", "graph.onnx", "index.json"

Build = Callable[["Writer"], tuple[str, Settings]]
"""Writes a network. Returns its output, and what running it must know of the checkpoint."""


class Session:
    """It runs on the thread that calls it, and several may at once."""

    def __init__(self, folder: Path, settings: Settings):
        self.settings = settings
        self._session = opened(folder / _GRAPH_FILE)

    def run(self, **inputs: np.ndarray) -> Any:
        return self._session.run(None, inputs)[0]


def graph_folder(checksum: str, part: str, eight_bits: bool = True) -> Path:
    precision = "float" if not eight_bits else "int8-pairs" if saturates() else "int8"
    return cache_folder() / "networks" / f"{checksum[:20]}-{part}-{precision}-{VERSION}"


def written(folder: Path) -> Settings | None:
    """The settings of the graph in `folder`, if it is whole."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        index = json.loads((folder / _INDEX).read_bytes())
        if index["crc"] == _crc(folder, index["settings"]):
            return index["settings"]
    return None


def write(folder: Path, source: Checkpoint, build: Build, eight_bits: bool = True) -> Settings:
    from wfst_asr.pretrained.networks.writer import Writer

    with replacing(folder / WEIGHTS_FILE) as temporary, temporary.open("wb") as file:
        graph = Writer(source, file, eight_bits, saturates())
        output, settings = build(graph)
    write_bytes(folder / _GRAPH_FILE, graph.finish(output))
    write_text(folder / _INDEX, json.dumps({"crc": _crc(folder, settings), "settings": settings}))
    return settings


def _crc(folder: Path, settings: Settings) -> int:
    crc = zlib.crc32(json.dumps(settings).encode())
    for name in (_GRAPH_FILE, WEIGHTS_FILE):
        with (folder / name).open("rb") as file:
            while block := file.read(1 << 20):
                crc = zlib.crc32(block, crc)
    return crc
