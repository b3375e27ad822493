"""`wfst-asr export`: lattices, or a corpus's features and targets, for other toolkits."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io import origins
from wfst_asr.io.errors import require
from wfst_asr.io.outputs import Outputs
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.writer import corpus_origins
from wfst_asr.runtime.executor import make_executor
from wfst_asr.tools.exchange import Lattices, export_lattices

log = logging.getLogger(__name__)


def command(
    decoded: Annotated[
        Path,
        typer.Argument(help="A folder from `decode` or `rescore`, or one lattice; or a corpus."),
    ],
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    format: Annotated[
        str,
        typer.Option(help="kaldi (text), slf (HTK), fst (OpenFst) or ctm; or a corpus's features."),
    ] = "kaldi",
    lm_weight: options.LmWeight = None,
    insertion_penalty: options.InsertionPenalty = None,
    model: Annotated[
        Path | None, typer.Option(help="For features: the model that gives them and the targets.")
    ] = None,
    channel: options.OneChannel = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write lattices as Kaldi text, HTK SLF or OpenFst, or their best words as CTM.

    With --format features, write a corpus's features and the emission id of each frame.
    """
    if format == "features":
        from wfst_asr.corpus.channels import read_choice
        from wfst_asr.corpus.read import read_corpus
        from wfst_asr.recognition.calls import without_garbled_calls
        from wfst_asr.tools.targets import export_targets

        utterances: Sequence[Utterance] = read_corpus(decoded)
        made_from = [origins.of_corpus(decoded, utterances)]
        outputs = Outputs("export", made_from, overwrite=overwrite)
        choice = read_choice(channel, may_be_each=False)
        heard: Sequence[Utterance] = without_garbled_calls(utterances, choice)
        errors = export_targets(Model.load(model), heard, out, outputs, make_executor(jobs))
    else:
        require(not (model or channel), "--model and --channel go with --format features")
        lattices = Lattices.at(decoded, lm_weight, insertion_penalty)
        outputs = Outputs("export", corpus_origins(decoded), overwrite=overwrite)
        errors = export_lattices(lattices, format, out, outputs)
        heard = utterances = lattices.folder.utterances
    for error in errors:
        log.error("%s", error)
    options.exit_if_any_failed(len(errors) + len(utterances) - len(heard), utterances)
