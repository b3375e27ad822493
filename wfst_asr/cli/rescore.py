"""`wfst-asr rescore`: the second pass over a decode folder or Kaldi's lattices."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from wfst_asr.cli import options
from wfst_asr.formats.kaldi.reader import read_kaldi_archive
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.progress import progress
from wfst_asr.io.settings import overridden
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import check_size
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.decode import DecodeFolder, corpus_origins, folder_outputs
from wfst_asr.recognition.corpus.rescore import RescoreJob, write_nbest
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.runtime.executor import LocalExecutor, available_cores
from wfst_asr.tools.exchange import KaldiRescoreJob

log = logging.getLogger(__name__)


def command(
    decoded: Annotated[
        Path, typer.Argument(help="A folder from `wfst-asr decode`, or Kaldi's lattices.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for `text` and `nbest.jsonl`.")],
    nbest: Annotated[
        int | None, typer.Option(help="Re-rank this many hypotheses. By default, whole lattices.")
    ] = None,
    lm: Annotated[Path | None, typer.Option(help="By default, the model's large LMs.")] = None,
    tone_weight: Annotated[float | None, typer.Option(help="0 turns tones off.")] = None,
    lm_weight: options.LmWeight = None,
    insertion_penalty: options.InsertionPenalty = None,
    model: Annotated[Path | None, typer.Option(help="By default, the one that decoded.")] = None,
    old_lm: Annotated[
        Path | None, typer.Option(help="For Kaldi lattices: the LM that they were decoded with.")
    ] = None,
    words: Annotated[
        Path | None, typer.Option(help="For Kaldi lattices: words.txt, if it is not beside them.")
    ] = None,
    jobs: options.Jobs = None,
    weight: Annotated[
        list[str] | None, typer.Option(metavar="NAME=X", help="A rescorer's weight; 0 is off.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Re-rank decoded results with a larger LM and the tone model."""
    if nbest is not None:
        check_size(nbest)
    in_place = out.resolve() == decoded.resolve()  # It then stays a folder for `decode` to renew.
    outputs = folder_outputs(
        "decode" if in_place else "rescore", out, corpus_origins(decoded), overwrite
    )
    given = {"lm_weight": lm_weight, "insertion_penalty": insertion_penalty}
    job: Any
    unread: list[Path] = []
    if archives := _kaldi_archives(decoded):
        require(not (model or tone_weight), "--model and --tone-weight need a decode folder")
        require(not weight, "--weight needs a decode folder")
        weights = overridden(Weights(), **given)
        batches: Any = _readable(archives, words, unread)
        job = _kaldi_job(lm, old_lm, weights, nbest)
    else:
        folder = DecodeFolder.load(decoded)
        require(not (old_lm or words), "--old-lm and --words are only for Kaldi lattices")
        loaded = Model.load(model or folder.model)
        require(not tone_weight or loaded.tone, "--tone-weight needs a model with a tone model")
        weights = overridden(loaded.settings.rescoring, tone_weight=tone_weight, **given)
        large = read_lm(lm) if lm else None
        if tone_weight == 0:
            weights = weights.having("contour", 0)
        weights = _with_rescorers(weights, weight or [])
        second_pass = SecondPass.assemble(loaded, weights, own_language=folder.own_lm, lm=large)
        names = [member.name for member in second_pass.members] + list(second_pass.left_out)
        for name in (pair.partition("=")[0] for pair in weight or []):
            is_known = name in names
            require(
                is_known, f"--weight names {name}; the rescorers are {', '.join(names) or 'none'}"
            )
        batches = [folder.utterances]
        job = RescoreJob(folder, second_pass, loaded.settings.search.weights, nbest)

    lists, names = {}, []
    for items in batches:  # One archive is in memory at a time.
        results = LocalExecutor(jobs or available_cores()).map(type(job).run, job, items)
        for item, result in zip(items, progress(results, len(items), "rescoring"), strict=True):
            names.append(item.id)
            if item.id in lists:
                log.error("%s: an earlier archive has this id too, and its result is kept", item.id)
            elif isinstance(result, InputError):
                log.error("%s: %s", item.id, result)
            else:
                lists[item.id] = result
    write_nbest(out, lists, weights, outputs)
    options.exit_if_any_failed(len(names) - len(lists) + len(unread), [*names, *unread])


def _readable(archives: list[Path], words: Path | None, unread: list[Path]) -> Iterator[list]:
    """One job's damaged archive does not stop the others."""
    for archive in archives:
        try:
            yield read_kaldi_archive(archive, words)
        except InputError as error:
            if len(archives) == 1 or error.path != archive or "--words" in error.message:
                raise
            log.error("%s", error)
            unread.append(archive)


def _kaldi_archives(path: Path) -> list[Path]:
    """A file, or those that the jobs of Kaldi's decoding script left in a folder."""
    if path.is_file():
        return [path]
    return sorted(path.glob("lat.[0-9]*.gz"), key=lambda file: (len(file.name), file.name))


def _with_rescorers(weights: Weights, pairs: list[str]) -> Weights:
    for name, _, value in (pair.partition("=") for pair in pairs):
        try:
            number = float(value)
        except ValueError:
            raise InputError(f"--weight takes a name and a number, as in {name}=0.5") from None
        weights = weights.having(name, number)
    return weights


def _kaldi_job(
    lm: Path | None, old_lm: Path | None, weights: Weights, size: int | None
) -> KaldiRescoreJob:
    if lm is None:
        raise InputError("Kaldi lattices need --lm, the LM to rescore them with")
    if old_lm is None:
        log.warning("without --old-lm, transition and pronunciation costs go with the old LM's")
    return KaldiRescoreJob(read_lm(lm), read_lm(old_lm) if old_lm else None, weights, size)
