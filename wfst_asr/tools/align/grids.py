"""What `align` writes: a TextGrid or subtitles for each recording, and what went wrong."""

import csv
import io
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from wfst_asr.corpus.normalise import join_words
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.corpus.tiers import TextGridFinder
from wfst_asr.corpus.utterance import Utterance, as_id
from wfst_asr.formats.subtitles import Cue, Layout, held
from wfst_asr.formats.textgrid import Span, intervals_of, spans_of
from wfst_asr.io.errors import InputError
from wfst_asr.io.names import file_name
from wfst_asr.io.origins import Origin, of_recording
from wfst_asr.io.text import as_cell
from wfst_asr.io.textgrid import Interval, TextGrid, Tier, format_textgrid, read_textgrid
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.search.alignment.gaps import Mismatch
from wfst_asr.search.alignment.tolerant import GARBAGE_PHONE
from wfst_asr.tools.align.job import Aligned, AlignJob
from wfst_asr.tools.align.script import script_cues, whole_reading

log = logging.getLogger(__name__)

PROBLEMS = "problems.tsv"
UNKNOWN, FAILED = "unknown word", "failed"

_TIERS = ("words", "syllables", "phones", "confidence", "problems")
_LEAST_MARK = 5  # frames: words that were not said take no time, but must show

Result = Aligned | InputError


class Problem(NamedTuple):
    """Times are those of the TextGrid. A failure of a whole recording has no end."""

    file: str
    utterance: str
    start: float
    end: float | None
    kind: str
    text: str

    @property
    def label(self) -> str:
        return f"{self.kind}: {self.text}" if self.text else self.kind


class Grid(NamedTuple):
    """One file to write. If it is `whole`, its times are the recording's and not the utterance's.

    It keeps the tiers of the TextGrid `source`.
    """

    name: str
    utterances: list[Utterance]
    whole: bool
    source: Path | None

    def origins(self) -> list[Origin]:
        return [of_recording(self.utterances[0].audio)]

    def problems(self, utterance: Utterance, result: Result) -> list[Problem]:
        offset = utterance.start if self.whole else 0.0
        if isinstance(result, InputError):
            end = utterance.end and utterance.end - utterance.start + offset
            return [Problem(self.name, utterance.id, offset, end, FAILED, str(result))]
        found = [(_marked(m, result), join_words(m.unsaid)) for m in result.mismatches]
        found += [
            ((UNKNOWN, word.start, word.end), word.text)
            for word in result.words
            if word.text in result.unknown and word.phones[0].name == GARBAGE_PHONE
        ]
        marks = intervals_of([span for span, _ in found], offset)
        pairs = zip(marks, found, strict=True)
        return sorted(Problem(self.name, utterance.id, *mark, text) for mark, (_, text) in pairs)

    def to_text(self, results: Mapping[str, Result], tones: ToneSet) -> str:
        kept, lanes = self._kept(), _lanes(self.utterances)
        taken, added, ends = {tier.name for tier in kept.tiers}, list[Tier](), [kept.end]
        hidden = (name for r in results.values() if isinstance(r, Aligned) for name in r.hidden)
        keys = [*_TIERS, *dict.fromkeys(hidden)]
        for speaker, utterances in lanes.items():
            names = [f"{speaker} - {name}" if len(lanes) > 1 else name for name in keys]
            endings = ("" if n == 1 else f" {n}" for n in count(1))
            ending = next(e for e in endings if taken.isdisjoint(name + e for name in names))
            tiers = {key: Tier(name + ending, []) for key, name in zip(keys, names, strict=True)}
            for utterance in utterances:
                result = results[utterance.id]
                for key, intervals in self._intervals(utterance, result, tones):
                    tiers[key].intervals.extend(intervals)
                if isinstance(result, Aligned):
                    ends.append(round(self.whole * utterance.start + result.duration, 6))
            added += tiers.values()
        ends += [interval.end for tier in added for interval in tier.intervals[-1:]]
        # Resampling may add a sample, which is no reason to change the length that Praat gave.
        end = kept.end if kept.tiers and max(ends) < kept.end + 1e-3 else max(*ends, 0.01)
        added = [tier._replace(intervals=_until(end, tier.intervals)) for tier in added]
        return format_textgrid(TextGrid(min(kept.start, 0.0), end, kept.tiers + added))

    def cues(self, results: Mapping[str, Result], job: AlignJob, layout: Layout) -> list[Cue]:
        """Where several people speak, each cue has its speaker's name."""
        cues, end, is_shared = [], 0.0, len(set(map(_speaker, self.utterances))) > 1
        for utterance in self.utterances:
            if isinstance(result := results[utterance.id], Aligned):
                offset, name = self.whole * utterance.start, _speaker(utterance) * is_shared
                shift, end = round(offset * FRAMES_PER_SECOND), max(end, offset + result.duration)
                reading = whole_reading(result.words, result.mismatches)
                own = script_cues(job.scripts[utterance.id], reading, result.duration, name, layout)
                cues += [cue._replace(start=cue.start + shift, end=cue.end + shift) for cue in own]
        return held(cues, end, layout)

    def _intervals(
        self, utterance: Utterance, result: Result, tones: ToneSet
    ) -> Iterator[tuple[str, list[Interval]]]:
        problems = [p for p in self.problems(utterance, result) if p.kind != UNKNOWN]
        yield "problems", [Interval(p.start, p.end, p.label) for p in problems if p.end]
        if isinstance(result, Aligned):
            sure = [(f"{word.confidence:.2f}", word.start, word.end) for word in result.words]
            tiers = spans_of(result.words, tones) | {"confidence": sure} | result.hidden
            for key, spans in tiers.items():
                yield key, intervals_of(spans, self.whole * utterance.start)

    def _kept(self) -> TextGrid:
        try:
            return read_textgrid(self.source) if self.source else TextGrid(0.0, 0.0, [])
        except InputError as error:
            log.warning("%s; its tiers are not copied", error)
            return TextGrid(0.0, 0.0, [])


def plan(utterances: Sequence[Utterance], out: Path, by_recording: bool, suffix: str) -> list[Grid]:
    """The files to write in `out`."""
    finder, grids = TextGridFinder(), dict[tuple[str, str | Path], Grid]()
    files = list(dict.fromkeys(u.audio for u in utterances)) if by_recording else []
    ids = {recording.path: as_id(recording.id) for recording in find_recordings(files)}
    for utterance in utterances:
        key: tuple[str, str | Path] = ("utterance", utterance.id)
        name, whole = utterance.id, utterance.start == 0 and utterance.end is None
        if utterance.recording:
            key, name, whole = ("recording", utterance.audio), utterance.recording, True
        elif utterance.audio in ids:
            key, name, whole = ("recording", utterance.audio), ids[utterance.audio], True
        source = finder.beside(utterance.audio) if whole else None
        grid = grids.setdefault(key, Grid(file_name(name, suffix), [], whole, source))
        grid.utterances.append(utterance)

    for name, times in Counter(grid.name for grid in grids.values()).items():
        if times > 1:
            raise InputError(f"two recordings would both be written as {name}; rename one", out)
    targets = {(out / grid.name).resolve() for grid in grids.values()}
    for key, grid in grids.items():
        source = None if grid.utterances[0].recording else grid.source
        if source and source.resolve() in targets and _is_only_ours(source):
            grids[key] = grid._replace(source=None)
    return list(grids.values())


def problem_table(problems: Sequence[Problem]) -> str:
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow(Problem._fields)
    for problem in problems:
        times = ("" if time is None else f"{time:.2f}" for time in (problem.start, problem.end))
        file, name, text = map(as_cell, (problem.file, problem.utterance, problem.text))
        writer.writerow((file, name, *times, problem.kind, text))
    return table.getvalue()


def _is_only_ours(path: Path) -> bool:
    """Whether it is what an earlier run left beside the audio, with no tier added since."""
    try:
        names = (tier.name.split(" - ")[-1] for tier in read_textgrid(path).tiers)
        return all(name in _TIERS or name.startswith("chunk.") for name in names)
    except InputError:
        return False


def _marked(mismatch: Mismatch, aligned: Aligned) -> Span:
    start, end, has_speech, unsaid = mismatch
    if end - start < _LEAST_MARK:
        start = max(end - _LEAST_MARK, 0)
        end = min(start + _LEAST_MARK, max(int(FRAMES_PER_SECOND * aligned.duration), 1))
    if has_speech:
        return "other words said" if unsaid else "speech not in the text", start, end
    return "text not said", start, end


def _speaker(utterance: Utterance) -> str:
    if utterance.tier is not None:
        return utterance.tier
    return "" if utterance.speaker == utterance.id else utterance.speaker


def _lanes(utterances: Sequence[Utterance]) -> dict[str, list[Utterance]]:
    """By speaker, in order of time. A tier cannot hold overlaps, so those go to a further one."""
    speakers: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        speakers.setdefault(_speaker(utterance) or "speaker", []).append(utterance)
    lanes: dict[str, list[Utterance]] = {}
    for speaker, own in speakers.items():
        for utterance in sorted(own, key=lambda utterance: utterance.start):
            for number in count(1):
                lane = lanes.setdefault(speaker if number == 1 else f"{speaker} ({number})", [])
                if not lane or (lane[-1].end or float("inf")) <= utterance.start + 1e-3:
                    lane.append(utterance)
                    break
    return lanes


def _until(end: float, intervals: list[Interval]) -> list[Interval]:
    return [interval._replace(end=min(interval.end, end)) for interval in intervals]
