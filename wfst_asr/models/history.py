"""What a model was trained on, and how. It holds no transcripts, and no paths but files' names."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from wfst_asr import __version__
from wfst_asr.io.archive import check_version
from wfst_asr.io.checks import check_texts

VERSION = 1


@dataclass(frozen=True)
class Run:
    """`command` has the options that were given, and `data` says what speech there was."""

    command: str
    data: str = ""
    release: str = __version__


@dataclass(frozen=True)
class History:
    """Oldest first. A model that started from others has their runs before its own."""

    runs: tuple[Run, ...] = ()

    def __add__(self, other: "History") -> "History":
        return History(self.runs + other.runs)

    def then(self, command: str, data: str = "") -> "History":
        return History((*self.runs, Run(command, data)))

    def describe(self) -> dict[str, str]:
        rows = {}
        for number, run in enumerate(self.runs, 1):
            name = f"training {number}" if len(self.runs) > 1 else "training"
            rows[name] = f"{run.command} (wfst-asr {run.release})"
            rows |= {f"{name} data": run.data} if run.data else {}
        return rows or {"training": "not recorded"}

    def check(self) -> None:
        check_texts([text for run in self.runs for text in asdict(run).values()], "training runs")

    def to_bytes(self) -> bytes:
        return json.dumps({"version": VERSION, **asdict(self)}, indent=2).encode()

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        stored = json.loads(data)
        check_version(stored["version"], VERSION, "record of training", source)
        return cls(tuple(Run(**run) for run in stored["runs"]))
