"""`wfst-asr match`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import as_id
from wfst_asr.io.audio import read_audio
from wfst_asr.io.errors import InputError
from wfst_asr.tools.match import MatchConfig, Matcher

log = logging.getLogger(__name__)


def command(
    audio: Annotated[list[Path], typer.Argument(help="Recordings of one word or phrase each.")],
    templates: Annotated[Path, typer.Option(help="A corpus; each transcript is a label.")],
    threshold: Annotated[
        float, typer.Option(help='Answer "none of these" beyond this distance; inf never does.')
    ] = MatchConfig.threshold,
    max_slope: Annotated[
        float, typer.Option(help="How much faster or slower than its template a word may be.")
    ] = MatchConfig.max_slope,
    average: Annotated[bool, typer.Option(help="Average each label's templates into one.")] = False,
    distances: Annotated[bool, typer.Option(help="Add the distance as a last column.")] = False,
) -> None:
    """Recognise isolated words from example recordings, with no training.

    Where nothing matches, the transcript is empty.
    """
    matcher = Matcher.from_corpus(read_corpus(templates), MatchConfig(threshold, max_slope))
    matcher, failed = matcher.averaged() if average else matcher, False
    for path in audio:
        try:
            match = matcher.match(read_audio(path))
        except InputError as error:
            log.error("%s", error)
            failed = True
            continue
        if match.label is None:
            log.warning("%s: none of these (nearest distance %.2f)", path, match.distance)
        columns = [as_id(path.stem)] if len(audio) > 1 else []
        columns.append(match.label or "")
        print(*columns, *([f"{match.distance:.3f}"] if distances else []), sep="\t")
    if failed:
        raise typer.Exit(2)
