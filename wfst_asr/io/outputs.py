"""The one rule for every output.

A command replaces only what the same command wrote from the same recordings or corpus, and nobody
has edited since; or its own input. Each folder has a record of what was written there. Lines are
only added to it, each before its file is put in place, so runs may share a folder or be killed.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from wfst_asr.io.atomic import check_writable, keep_permissions, remove_abandoned, replacing
from wfst_asr.io.errors import InputError
from wfst_asr.io.origins import Origin

RECORD_FILE = ".wfst-asr-files"
VERSION = 2

FileContents = bytes | str | Callable[[], Iterable[bytes | memoryview]]
Origins = Sequence[Origin] | Callable[[], Sequence[Origin]]
"""What a file is made from, or a function that finds it out only if it is needed."""


class Outputs:
    """The files of one run of a command. `check` them before the work, and write them after it.

    `inputs` are those that the run may change in place. `is_intact` vouches for a file that the
    record lacks, where its own contents show that it is ours and unedited.
    """

    def __init__(
        self,
        command: str,
        origins: Origins = (),
        *,
        overwrite: bool = False,
        inputs: Iterable[Path | None] = (),
        is_intact: Callable[[Path], bool] = lambda path: False,
    ):
        self._command, self._origins, self._is_intact = command, origins, is_intact
        self._overwrite, self._inputs = overwrite, [path for path in inputs if path]
        self._records: dict[Path, _Record] = {}

    def check(self, *paths: Path, origins: Origins | None = None) -> None:
        for path in paths:
            try:
                check_writable(path)
                reason = self._objection(path, origins)
            except OSError as error:
                raise InputError(f"cannot be written: {error.strerror}", path) from error
            if reason:
                advice = "choose another place, or give --overwrite"
                raise InputError(
                    f"exists and {reason}, so it will not be overwritten; {advice}", path
                )

    def is_done(self, path: Path, origins: Origins, settings: str) -> bool:
        """Whether it was written from the same, with these `settings`. It may have been edited."""
        with suppress(OSError):
            if path.is_file() and (entries := self._record(path.parent).entries(path.name)):
                keeps_edits = not self._overwrite and path.stat().st_size
                entry = entries.get(_checksum(path), [*entries.values()][-1] if keeps_edits else {})
                return entry == self._entry(origins, settings)
        return False

    def write(
        self, path: Path, data: FileContents, origins: Origins | None = None, settings: str = ""
    ) -> None:
        with replacing(path) as temporary:
            _fill(temporary, data)
            self.admit(temporary, path, origins, settings)

    def write_together(self, files: Mapping[Path, FileContents]) -> None:
        """No file is replaced until all are made. The first is put in place last."""
        with ExitStack() as stack:
            for path, data in files.items():
                _fill(stack.enter_context(self.writing(path)), data)

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """Yield a temporary path, which then takes the place of `path`."""
        with replacing(path) as temporary:
            yield temporary
            self.admit(temporary, path)

    def admit(
        self, new: Path, path: Path, origins: Origins | None = None, settings: str = ""
    ) -> None:
        """Call this just before moving `new` to `path`, where things may have changed by now."""
        self.check(path, origins=origins)
        keep_permissions(path, new)
        self._record(path.parent).add(path.name, _checksum(new), self._entry(origins, settings))

    def remove(self, *paths: Path) -> None:
        """Delete what an earlier run wrote, and this one does not. Anything else stays."""
        for path in paths:
            with suppress(OSError):
                if not self._objection(path, None):
                    path.unlink()

    def _objection(self, path: Path, origins: Origins | None) -> str | None:
        record = self._record(path.parent)
        if self._overwrite or not path.is_file() or not path.stat().st_size:
            return None
        if any(given.exists() and path.samefile(given) for given in self._inputs):
            return None
        if not (entries := record.entries(path.name)):
            return None if self._is_intact(path) else "may be somebody's work"
        if not (entry := entries.get(_checksum(path))):
            return "has been edited"
        if entry["command"] != self._command:
            return f"was written by `wfst-asr {entry['command']}`"
        known = {digest for origin in self._found(origins) for digest in origin}
        return "was made from other input" if any(map(known.isdisjoint, entry["origins"])) else None

    def _entry(self, origins: Origins | None, settings: str) -> dict[str, Any]:
        return {"command": self._command, "origins": self._found(origins), "settings": settings}

    def _found(self, origins: Origins | None) -> list[Origin]:
        origins = self._origins if origins is None else origins
        return list(origins() if callable(origins) else origins)

    def _record(self, folder: Path) -> "_Record":
        if folder not in self._records:
            remove_abandoned(folder)
            self._records[folder] = _Record(folder)
        return self._records[folder]


def recorded_origins(path: Path) -> list[Origin]:
    """What a file was last written from, for those that are made from it in turn."""
    entries = _Record(path.parent).entries(path.name)
    return [*entries.values()][-1]["origins"] if entries else []


class _Record:
    """A line of JSON for each file written. Version 1 had bare names, which prove nothing."""

    def __init__(self, folder: Path):
        self._path, self._read = folder / RECORD_FILE, 0
        self._files: dict[str, dict[str, dict[str, Any]]] = {}

    def entries(self, name: str) -> dict[str, dict[str, Any]]:
        """By checksum and oldest first, with those that other runs have added meanwhile."""
        with suppress(FileNotFoundError, NotADirectoryError), self._path.open("rb") as file:
            file.seek(self._read)
            for line in (line for line in file if line.endswith(b"\n")):
                self._read += len(line)
                with suppress(ValueError, TypeError, KeyError, RecursionError):
                    self._take(json.loads(line))
        return self._files.get(name, {})

    def add(self, name: str, checksum: str, entry: dict[str, Any]) -> None:
        if [*self.entries(name).items()][-1:] != [(checksum, entry)]:
            line = json.dumps({"version": VERSION, "name": name, "sha256": checksum} | entry)
            with self._path.open("ab", buffering=0) as file:
                # The last line has no end if it is version 1's, or if the disk was full.
                file.write(b"\n" * (file.tell() > self._read) + line.encode() + b"\n")

    def _take(self, line: dict[str, Any]) -> None:
        if line["version"] == VERSION:
            origins = [list(map(str, origin)) for origin in line["origins"]]
            entries = self._files.setdefault(line["name"], {})
            entries.pop(line["sha256"], None)
            made = {"command": line["command"], "settings": line.get("settings", "")}
            entries[line["sha256"]] = made | {"origins": origins}


def _fill(path: Path, data: FileContents) -> None:
    with path.open("wb") as file:
        file.writelines(
            data() if callable(data) else [data.encode() if isinstance(data, str) else data]
        )


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]
