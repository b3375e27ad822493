"""A pretrained network: converted to an ONNX graph on first use, and opened once."""

import logging
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np

from wfst_asr.io.archive import Settings
from wfst_asr.io.atomic import replacing
from wfst_asr.io.errors import InputError
from wfst_asr.pretrained.checkpoint import CONFIG, Checkpoint
from wfst_asr.pretrained.source import Source
from wfst_asr.runtime.onnx import cache
from wfst_asr.runtime.onnx.session import open_session, saturates

if TYPE_CHECKING:
    from wfst_asr.pretrained.networks.writer import Writer

log = logging.getLogger(__name__)

_VERSION = 2
_PAIRS = "int8-pairs"  # rounded so that a processor which `saturates` cannot overflow


@dataclass(frozen=True, eq=False)
class Running:
    session: Any
    settings: Settings

    def run(self, **inputs: np.ndarray) -> Any:
        return self.outputs(**inputs)[0]

    def outputs(self, **inputs: np.ndarray) -> list[Any]:
        return self.session.run(None, inputs)


# All the parts and recognisers that use one graph share its memory.
_running: WeakValueDictionary[Path, Running] = WeakValueDictionary()
_opening = threading.Lock()


class PretrainedNetwork:
    """One graph of a source. A subclass names its `part`, lists the `files` that it needs beside
    the weights, and implements `write`. It may be called from several threads."""

    part: str
    files: tuple[str, ...] = ()

    def __init__(self, source: Source, eight_bits: bool = True):
        self.source, self._eight_bits = source, eight_bits
        self._running: Running | None = None

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), (self.source, self._eight_bits)

    def write(self, graph: "Writer") -> tuple[str | list[str], Settings]:
        """Returns the graph's outputs, and what running it must know of the checkpoint."""
        raise NotImplementedError

    def prepare(self) -> tuple[Path, Settings]:
        """Download and convert, unless that is done. Afterwards nothing needs the network."""
        best, *others = self._folders()
        if (settings := cache.read_settings(best)) is not None:
            return best, settings
        if not (checkpoint := self.source.local_checkpoint(self.files)):
            for folder in others:  # copied from a machine with another processor
                if (settings := cache.read_settings(folder)) is not None:
                    return folder, settings
            try:
                checkpoint = self.source.fetched_checkpoint(self.files)
            except InputError as error:
                if damaged := next(filter(cache.was_written, (best, *others)), None):
                    message = f"is damaged. Copy it again, or mend this: {error}"
                    raise InputError(message, damaged) from error
                raise
        return best, self._convert(checkpoint, best)

    def open(self) -> Running:
        if self._running is None:
            with _opening:
                best = self._folders()[0]
                if not (running := _running.get(best)):
                    folder, settings = self.prepare()
                    session = open_session(folder / cache.GRAPH, rounded_elsewhere=folder != best)
                    running = _running[best] = Running(session, settings)
                self._running = running
        return self._running

    def _folders(self) -> list[Path]:
        """Those that would serve, starting with the one that suits this processor."""
        precisions = ["float"]
        if self._eight_bits:
            precisions = [_PAIRS, "int8"] if saturates() else ["int8", _PAIRS]
        start = f"{self.source.checksum[:20]}-{self.part}"
        return [cache.network_folder(f"{start}-{own}-{_VERSION}") for own in precisions]

    def _convert(self, checkpoint: Checkpoint, folder: Path) -> Settings:
        from wfst_asr.pretrained.networks.writer import Writer

        log.info("converting %s; it will be kept in %s", self.source.name, folder)
        with replacing(folder / cache.WEIGHTS) as temporary, temporary.open("wb") as file:
            graph = Writer(checkpoint, file, self._eight_bits, saturates())
            try:
                output, settings = self.write(graph)
            except KeyError as error:
                raise InputError(f"has no {error} in its {CONFIG}", checkpoint.folder) from error
        outputs = [output] if isinstance(output, str) else output
        cache.write_graph(folder, graph.finish(*outputs), settings)
        return settings
