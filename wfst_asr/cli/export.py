"""`wfst-asr export`: lattices for other toolkits."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.io.outputs import Outputs
from wfst_asr.recognition.corpus.writer import corpus_origins
from wfst_asr.tools.exchange import Lattices, export_lattices

log = logging.getLogger(__name__)


def command(
    decoded: Annotated[
        Path, typer.Argument(help="A folder from `decode` or `rescore`, or one lattice.")
    ],
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    format: Annotated[
        str, typer.Option(help="kaldi (text), slf (HTK), fst (OpenFst) or ctm.")
    ] = "kaldi",
    lm_weight: options.LmWeight = None,
    insertion_penalty: options.InsertionPenalty = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write lattices as Kaldi text, HTK SLF or OpenFst, or their best words as CTM."""
    lattices = Lattices.at(decoded, lm_weight, insertion_penalty)
    outputs = Outputs("export", corpus_origins(decoded), overwrite=overwrite)
    errors = export_lattices(lattices, format, out, outputs)
    for error in errors:
        log.error("%s", error)
    options.exit_if_any_failed(len(errors), lattices.folder.utterances)
