"""Transcripts by a teacher: the stretches of recordings that it is sure of, as clips on disk."""

import io
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from wfst_asr.corpus.channels import Side
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.extract import lift_quiet
from wfst_asr.io import origins
from wfst_asr.io.atomic import write_bytes, write_text
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.recognition.batch import transcribe_batch
from wfst_asr.recognition.corpus.audio import SpanReader
from wfst_asr.recognition.corpus.folder import Span
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer

log = logging.getLogger(__name__)

_VERSION, _INDEX = 1, "labels.json"
_SURE = 0.6  # the mean confidence of the words between two pauses
_LONGEST, _PAUSE, _LONG_PAUSE, _MARGIN = 1200, 15, 100, 100  # frames


@dataclass(frozen=True)
class Teacher:
    """It labels on so many cores, or on the workers of a Dask scheduler."""

    recognizer: Recognizer
    jobs: int = 1
    scheduler: str | None = None

    def labelled(self, utterances: Sequence[Utterance], work: Path) -> list[Utterance]:
        """Each of `utterances` has one speaker. Those that are in `work` are not heard again."""
        model, hotwords = self.recognizer.model, self.recognizer.hotwords
        own = origins.digest(_VERSION, model.identity, hotwords and hotwords.listed.lines)
        folders = {u.id: work.absolute() / "labels" / _key(own, u) for u in utterances}
        left = [u for u in utterances if not _stored(folders[u.id])]
        log.info("the teacher has %d of %d recordings left to label", len(left), len(utterances))
        sides = list(map(Side.of, left))
        results = transcribe_batch(self.recognizer.pipeline, sides, self.jobs, self.scheduler)
        for utterance, (_, heard) in zip(left, results, strict=True):
            if isinstance(heard, InputError):
                log.warning("left out: %s", heard)
            else:
                _store(utterance, heard, folders[utterance.id])
        clips, seconds = list[Utterance](), np.zeros(3)
        for whole in utterances:
            if stored := _stored(folder := folders[whole.id]):
                seconds += stored["seconds"]
                for name, text in stored["texts"].items():
                    clips.append(
                        Utterance(f"{whole.id}+{name}", folder / name, text, whole.speaker)
                    )
        message = "kept %d stretches, with %.1f of the %.1f minutes of words in %.1f of audio"
        log.info(message, len(clips), *seconds / 60)
        return clips


def sure_stretches(words: Sequence[Word]) -> Iterator[slice]:
    """They are cut at their longest pause while they are long, or hold an unsure phrase."""
    if not words:
        return
    pauses = np.array([after.start - before.end for before, after in pairwise(words)])
    confidences, pending = np.array([word.confidence for word in words]), [(0, len(words))]
    while pending:
        start, end = pending.pop()
        own = pauses[start : end - 1]
        longest = own.max(initial=0)
        is_long = longest >= _LONG_PAUSE or words[end - 1].end - words[start].start > _LONGEST
        phrases = (
            () if is_long else np.split(confidences[start:end], np.where(own >= _PAUSE)[0] + 1)
        )
        if phrases and min(map(np.mean, phrases)) >= _SURE:
            yield slice(start, end)
        elif len(own) and (is_long or longest >= _PAUSE):
            # Of equal pauses, the one nearest to the middle is taken.
            cut = start + 1 + int((own - np.abs(np.linspace(-0.5, 0.5, len(own)))).argmax())
            pending += [(cut, end), (start, cut)]


def _key(teacher: str, utterance: Utterance) -> str:
    audio, part = utterance.audio, (utterance.start, utterance.end, utterance.channel)
    return origins.digest(teacher, origins.of_recording(audio), origins.date(audio), part)


def _store(utterance: Utterance, heard: Transcript, folder: Path) -> None:
    """Each clip is a file, since reaching the middle of a recording may mean decoding half."""
    words, reader, texts, kept = heard.words, SpanReader(utterance), {}, list[Word]()
    for own in sure_stretches(words):
        first, last = words[own.start].start, words[own.stop - 1].end
        before = (words[own.start - 1].end + first) // 2 if own.start else 0
        after = (last + words[own.stop].start) // 2 if own.stop < len(words) else last + _MARGIN
        end = min(min(after, last + _MARGIN) * FRAME_SHIFT, int(heard.duration * SAMPLE_RATE))
        samples = reader.read(Span(max(before, first - _MARGIN) * FRAME_SHIFT, end))
        soundfile.write(data := io.BytesIO(), lift_quiet(samples), SAMPLE_RATE, format="FLAC")
        write_bytes(folder / (name := f"{first}.flac"), data.getvalue())
        texts[name] = " ".join(word.text for word in words[own])
        kept += words[own]
    spoken = [sum(word.end_seconds - word.start_seconds for word in own) for own in (kept, words)]
    index = {"seconds": [*spoken, heard.duration], "texts": texts}
    write_text(folder / _INDEX, json.dumps(index, ensure_ascii=False))


def _stored(folder: Path) -> dict | None:
    with suppress(OSError, ValueError):
        index = json.loads((folder / _INDEX).read_bytes())
        if all((folder / name).exists() for name in index["texts"]):
            return index
    return None
