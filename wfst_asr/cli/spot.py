"""`wfst-asr spot`: where phrases are said in recordings."""

import json
import logging
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.corpus.channels import Side, read_choice, sides
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.io.errors import InputError, require
from wfst_asr.recognition.keywords.spotter import DEFAULT_THRESHOLD, Hit, Spotter
from wfst_asr.runtime.executor import LocalExecutor, available_cores

log = logging.getLogger(__name__)


def command(
    audio: options.Recordings,
    keywords: Annotated[Path, typer.Option(help="Phrases to find, one a line.")],
    threshold: options.KeywordThreshold = DEFAULT_THRESHOLD,
    model: options.ModelPath = None,
    speech_only: options.SpeechOnly = True,
    jobs: options.Jobs = None,
    channel: options.Channels = None,
) -> None:
    """Find phrases in recordings, and print a JSON object for each hit."""
    require(Path("-") not in audio, "`wfst-asr stream --keywords` reads from standard input")
    recordings = sides(find_recordings(audio), read_choice(channel))
    spotter = Spotter.load(keywords, model, threshold=threshold, speech_only=speech_only)
    jobs = jobs or available_cores()
    task = partial(_spot, jobs=max(jobs // len(recordings), 1))
    results, failed = LocalExecutor(jobs).map(task, spotter, recordings), 0
    for recording, hits in zip(recordings, results, strict=True):
        if isinstance(hits, InputError):
            log.error("%s", hits)
            failed += 1
            continue
        where = {"id": recording.id} | ({"channel": recording.number} if recording.number else {})
        for hit in hits:
            print(json.dumps(where | options.hit_record(hit), ensure_ascii=False), flush=True)
    options.exit_if_any_failed(failed, recordings)


def _spot(spotter: Spotter, recording: Side, jobs: int) -> list[Hit] | InputError:
    try:
        return spotter.spot(recording.path, jobs, channel=recording.channel)
    except InputError as error:
        return error
