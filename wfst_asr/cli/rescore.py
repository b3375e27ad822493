"""`wfst-asr rescore`: the second pass over a decode folder."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.progress import progress
from wfst_asr.lattice.nbest import check_size
from wfst_asr.lm.arpa import read_lm
from wfst_asr.pipeline.batch import DecodeFolder, check_output
from wfst_asr.pipeline.model import Model
from wfst_asr.pipeline.rescore import RescoreJob, write_nbest
from wfst_asr.pipeline.second_pass import SecondPass
from wfst_asr.train.executor import LocalExecutor, available_cores

log = logging.getLogger(__name__)


def command(
    decoded: Annotated[Path, typer.Argument(help="A folder from `wfst-asr decode`.")],
    out: Annotated[Path, typer.Option(help="The folder for `text` and `nbest.jsonl`.")],
    nbest: Annotated[
        int | None, typer.Option(help="Re-rank this many hypotheses. By default, whole lattices.")
    ] = None,
    lm: Annotated[Path | None, typer.Option(help="By default, the model's large LM.")] = None,
    tone_weight: Annotated[float | None, typer.Option(help="0 turns tones off.")] = None,
    lm_weight: options.LmWeight = None,
    insertion_penalty: options.InsertionPenalty = None,
    model: Annotated[Path | None, typer.Option(help="By default, the one that decoded.")] = None,
    jobs: options.Jobs = None,
) -> None:
    """Re-rank decoded results with a larger LM and the tone model."""
    if nbest is not None:
        check_size(nbest)
    check_output(out)
    folder = DecodeFolder.load(decoded)
    loaded = Model.load(model or folder.model)
    require(not tone_weight or loaded.tone, "--tone-weight needs a model with a tone model")
    weights = options.overridden(
        loaded.settings.rescoring,
        tone_weight=tone_weight,
        lm_weight=lm_weight,
        insertion_penalty=insertion_penalty,
    )
    large = read_lm(lm) if lm else loaded.rescoring_lm if folder.own_lm else None
    second_pass = SecondPass.of(loaded, large, weights)
    job = RescoreJob(folder, second_pass, loaded.settings.search.weights, nbest)

    lists, utterances = {}, folder.utterances
    results = LocalExecutor(jobs or available_cores()).map(RescoreJob.run, job, utterances)
    for utterance, result in zip(
        utterances, progress(results, len(utterances), "rescoring"), strict=True
    ):
        if isinstance(result, InputError):
            log.error("%s: %s", utterance.id, result)
        else:
            lists[utterance.id] = result
    write_nbest(out, lists, weights)
    options.exit_if_any_failed(len(utterances) - len(lists), utterances)
