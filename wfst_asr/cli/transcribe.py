"""`wfst-asr transcribe`: recordings to text."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import Depth, Grammar, GraphPath, Jobs, ModelPath, exit_if_any_failed
from wfst_asr.io.errors import InputError, require
from wfst_asr.lattice.formats import FORMATS, render
from wfst_asr.recognizer import Recognizer, Transcript
from wfst_asr.train.executor import LocalExecutor, available_cores

log = logging.getLogger(__name__)


def command(
    audio: Annotated[list[Path], typer.Argument(help="Audio or video files.")],
    model: ModelPath = None,
    graph: GraphPath = None,
    grammar: Grammar = None,
    depth: Depth = None,
    reject: Annotated[
        bool, typer.Option("--reject", help="Print nothing for speech outside the grammar.")
    ] = False,
    reject_threshold: Annotated[float | None, typer.Option(help="Lower rejects more.")] = None,
    hotwords: Annotated[Path | None, typer.Option(help="Phrases to favour, one a line.")] = None,
    format: Annotated[str, typer.Option(help=f"One of {', '.join(FORMATS)}.")] = "text",
    jobs: Jobs = None,
) -> None:
    """Turn recordings into text."""
    require(format in FORMATS, f"--format is one of {', '.join(FORMATS)}, not {format}")
    require(len(audio) == 1 or FORMATS[format].joinable, f"--format {format} takes one file")
    recognizer = Recognizer.load(
        model,
        graph=graph,
        grammar=grammar,
        depth=depth,
        hotwords=hotwords,
        reject=reject,
        reject_threshold=reject_threshold,
    )
    results = LocalExecutor(jobs or available_cores()).map(_transcribe, recognizer, audio)
    failed = 0
    for path, result in zip(audio, results, strict=True):
        if isinstance(result, InputError):
            log.error("%s", result)
            failed += 1
            continue
        if recognizer.rejector and not result.words:
            log.warning("%s: rejected as outside the grammar", path)
        if result.words and not result.complete:
            log.warning("%s: no path reached the end of the graph; this is the best part", path)
        name = f"{path.stem}\t" if format == "text" and len(audio) > 1 else ""
        print(name + render(format, path.stem, result.words, result.duration), end="", flush=True)
    exit_if_any_failed(failed, audio)


def _transcribe(recognizer: Recognizer, path: Path) -> Transcript | InputError:
    try:
        return recognizer.transcribe(path)
    except InputError as error:
        return error
