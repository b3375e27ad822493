"""Which pretrained network a model needs, and getting it ready to run."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from weakref import WeakValueDictionary

from wfst_asr.io.archive import Settings
from wfst_asr.io.errors import InputError
from wfst_asr.pretrained import hub
from wfst_asr.pretrained import session as written_graphs
from wfst_asr.pretrained.checkpoint import CONFIG, Checkpoint

log = logging.getLogger(__name__)

# All the parts and recognisers that use one graph share its memory.
_opened: "WeakValueDictionary[Path, written_graphs.Session]" = WeakValueDictionary()
_opening = threading.Lock()


@dataclass(frozen=True)
class Source:
    """`name` is a hub name or a folder, and `checksum` the SHA-256 of its weights."""

    name: str
    checksum: str

    @classmethod
    def named(cls, name: str | Path) -> Self:
        """Whichever weights go by that name now. They are downloaded if they are not here."""
        name = str(Path(name).absolute()) if Path(name).is_dir() else str(name)
        folder = next(iter(_folders(name, ())), None) or hub.download(name)
        return cls(name, Checkpoint(folder).checksum)

    def checkpoint(self, files: Sequence[str] = ()) -> Checkpoint:
        """The publisher's folder, with `files` in it beside these very weights."""
        name, ours = self.name, hub.download_folder(self.name)
        for folder in _folders(name, files):
            if (found := Checkpoint(folder)).checksum == self.checksum:
                return found
        if Path(name).is_dir():
            lacking = [file for file in (CONFIG, *files) if not (Path(name) / file).is_file()]
            problem = f"has no {lacking[0]}" if lacking else "holds other weights"
            raise InputError(f"{problem}, so it is not what the model was made with", name)
        if ours in hub.on_disk(name):
            log.warning("the download in %s is damaged, and is fetched again", ours)
            hub.discard(name)
        if (found := Checkpoint(hub.download(name))).checksum != self.checksum:
            hub.discard(name)
            raise InputError(
                "arrived damaged, or has changed since the model was made, and was deleted. Run "
                "the command again. If this comes back, the model must be trained again",
                name,
            )
        return found


class PretrainedNetwork:
    """One graph of a source. It is written on first use, and opened once for all threads."""

    _part: str
    _files: tuple[str, ...] = ()

    def __init__(self, source: Source, eight_bits: bool = True):
        self.source, self._eight_bits = source, eight_bits
        self._running: written_graphs.Session | None = None

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), (self.source, self._eight_bits)

    def prepare(self) -> Settings:
        """Download and convert, unless that is done. Afterwards nothing needs the network."""
        if (settings := written_graphs.written(self._folder)) is None:
            checkpoint = self.source.checkpoint(self._files)
            log.info("converting %s; it will be kept in %s", self.source.name, self._folder)
            try:
                settings = written_graphs.write(
                    self._folder, checkpoint, self._build, self._eight_bits
                )
            except KeyError as error:
                raise InputError(f"has no {error} in its {CONFIG}", checkpoint.folder) from error
        return settings

    @property
    def _folder(self) -> Path:
        return written_graphs.graph_folder(self.source.checksum, self._part, self._eight_bits)

    def open(self) -> written_graphs.Session:
        if self._running is None:
            with _opening:
                session = _opened.get(self._folder) or written_graphs.Session(
                    self._folder, self.prepare()
                )
                self._running = _opened[self._folder] = session
        return self._running

    def _build(self, graph: "written_graphs.Writer") -> tuple[str, Settings]:
        raise NotImplementedError


def _folders(name: str, files: Sequence[str]) -> list[Path]:
    found = hub.on_disk(name)
    return [own for own in found if all((own / file).is_file() for file in (CONFIG, *files))]
