"""A folder with a file for each recording and format, which a later run can complete."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from pathlib import Path

from wfst_asr.corpus.channels import Side
from wfst_asr.formats.transcripts import FORMATS
from wfst_asr.io import origins
from wfst_asr.io.names import file_name, fitted
from wfst_asr.io.outputs import Outputs


class TranscriptFiles:
    """`settings` stand for all that a transcript depends on, beside its recording."""

    def __init__(self, folder: Path, formats: Sequence[str], outputs: Outputs, settings: object):
        self._folder, self._formats, self._outputs = folder, tuple(formats), outputs
        self._settings = origins.digest(settings)
        self._planned: dict[str, tuple[str, Sequence[str]]] = {}

    def plan(self, sides: Iterable[Side], resume: bool) -> list[Side]:
        """Those that have a file to be written. One that may not be replaced is refused now."""
        left = []
        for side in sides:
            part = side.segment and (side.segment.start, side.segment.end)
            heard = side.id, side.channel, part, origins.date(side.path)
            stamp = origins.digest(self._settings, heard)
            made_from = cache(partial(_origins, side))
            formats = []
            for format in self._formats:
                path = self._file(side, format)
                if not (resume and self._outputs.is_done(path, made_from, stamp)):
                    self._outputs.check(path, origins=made_from)
                    formats.append(format)
            if formats:
                self._planned[side.name] = stamp, formats
                left.append(side)
        return left

    def write(self, side: Side, render: Callable[[str], str]) -> None:
        (stamp, formats), made_from = self._planned[side.name], _origins(side)
        for format in formats:
            self._outputs.write(self._file(side, format), render(format), made_from, stamp)

    def _file(self, side: Side, format: str) -> Path:
        if side.segment:
            return self._folder / file_name(side.name, FORMATS[format].suffix)
        *folders, stem = side.name.split("/")
        return self._folder.joinpath(*map(fitted, folders), fitted(stem, FORMATS[format].suffix))


def _origins(side: Side) -> list[origins.Origin]:
    return [origins.of_recording(side.path)]
