"""Options and habits that several commands share."""

import logging
import os
from collections.abc import Sized
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfst_asr.io.errors import require

if TYPE_CHECKING:
    from wfst_asr.recognition.keywords.spotter import Hit

log = logging.getLogger(__name__)


class Script(StrEnum):
    simplified = "simplified"
    traditional = "traditional"


Corpus = Annotated[
    Path,
    typer.Argument(help="A Kaldi directory, Common Voice TSV, JSON Lines manifest or folder."),
]
Recordings = Annotated[
    list[Path],
    # One file that may not be read is named in its turn, and does not stop the others.
    typer.Argument(help="Audio or video files of any length, or folders of them.", readable=False),
]
Channels = Annotated[
    str | None,
    typer.Option(
        "--channel",
        metavar="N|each|mix",
        help="Hear one channel (counted from 1, on through the tracks), each, or their mix. "
        "Without this, the speakers of a call are heard apart.",
    ),
]
OneChannel = Annotated[
    str | None,
    typer.Option("--channel", metavar="N|mix", help="Hear this, where the corpus names none."),
]
Streams = Annotated[
    list[str] | None,
    typer.Option("--stream", help="NAME=FOLDER: a stream of your own for a DBN, as ID.npy files."),
]
ModelPath = Annotated[
    Path | None,
    typer.Option("--model", help="A model's file, or default, accurate, english or gmm."),
]
GraphPath = Annotated[
    Path | None, typer.Option("--graph", help="From `wfst-asr graph`. By default, the model's own.")
]
Grammar = Annotated[
    Path | None, typer.Option(help="JSGF, a phrase on each line, or Home Assistant's templates.")
]
Depth = Annotated[int | None, typer.Option(help="How deep a grammar's rules may embed themselves.")]
Slots = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=FILE", help="Fill a rule of the grammar with a file's lines."),
]
KeywordThreshold = Annotated[
    float, typer.Option(help="The least confidence of a keyword. Lower finds more.")
]
HotwordsPath = Annotated[Path | None, typer.Option(help="Phrases to favour, one a line.")]
Reject = Annotated[
    bool | None,
    typer.Option(
        "--reject/--no-reject",
        help="A grammar gives no words for other speech, unless --no-reject forces a choice.",
    ),
]
Fallback = Annotated[
    bool, typer.Option("--fallback", help="Transcribe speech outside the grammar freely.")
]
RejectThreshold = Annotated[
    float | None, typer.Option(help="Lower rejects more. By default, the model's own.")
]
SpeechOnly = Annotated[
    bool, typer.Option("--speech-only/--all-audio", help="Skip noise, music and other languages.")
]
Written = Annotated[
    bool, typer.Option("--written", help="Add punctuation, and write numbers in digits.")
]
Proposals = Annotated[
    bool, typer.Option(help="Let the accurate model write words that its search did not find.")
]
Fillers = Annotated[bool, typer.Option(help="Keep hesitations, such as 嗯 and 呃, and stutters.")]
ScriptOption = Annotated[Script, typer.Option("--script", help="Which Chinese characters to use.")]
LineLength = Annotated[
    int | None,
    typer.Option(help="Characters in a subtitle's line. By default 42, or 21 Chinese ones."),
]
Lines = Annotated[int | None, typer.Option(help="Lines in a subtitle. By default 1.")]
CueSeconds = Annotated[float | None, typer.Option(help="The longest subtitle. By default 7.")]
LAYOUT_NEEDS_SUBTITLES = "--line-length, --lines and --cue-seconds need --format srt or vtt"
Jobs = Annotated[int | None, typer.Option(min=1, help="Threads. By default, one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace files even if they are others' or were edited.")
]
LmWeight = Annotated[float | None, typer.Option(help="Acoustic costs are divided by this.")]
InsertionPenalty = Annotated[float | None, typer.Option(help="The cost added for each word.")]


def slot_files(options: list[str] | None, flag: str = "--slot") -> dict[str, Path]:
    files: dict[str, Path] = {}
    for option in options or ():
        name, _, file = option.partition("=")
        name = name.strip(" <>")
        require(name and file, f"{flag} takes NAME=FILE, not {option}")
        require(name not in files, f"{flag} {name} is given twice")
        # A shell leaves a ~ after = as it is.
        files[name] = Path(os.path.expanduser(file))  # noqa: PTH111 (pathlib's can raise)
    return files


def check_rejection(reject: bool | None, threshold: float | None, fallback: bool = False) -> None:
    require(reject is not False or not fallback, "--no-reject leaves no speech for --fallback")
    require(reject is not False or threshold is None, "--no-reject takes no --reject-threshold")


def hit_record(hit: "Hit") -> dict[str, Any]:
    record = {key: value for key, value in hit._asdict().items() if value is not None}
    return record | {"confidence": round(hit.confidence, 4)}


def exit_if_any_failed(failed: int, inputs: Sized) -> None:
    """For after the good inputs are done and the bad ones have been named."""
    if failed:
        if len(inputs) > 1:
            log.error("%d of %d inputs failed", failed, len(inputs))
        raise typer.Exit(2)
