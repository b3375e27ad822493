"""`wfst-asr rescore`: the second pass over a decode folder or Kaldi's lattices."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from wfst_asr.cli import options
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.progress import progress
from wfst_asr.lattice.hypothesis import TONE
from wfst_asr.lattice.nbest import MAX_NBEST, check_size
from wfst_asr.lm.arpa import read_lm
from wfst_asr.recognition.corpus.folder import DecodeFolder, Span
from wfst_asr.recognition.corpus.lists import json_line
from wfst_asr.recognition.corpus.rescore import Choices, Pieces, Ranked, Rescoring, ranked
from wfst_asr.recognition.corpus.scores import with_scores
from wfst_asr.recognition.corpus.writer import corpus_origins, folder_outputs, writing
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.runtime.executor import make_executor
from wfst_asr.tools.kaldi_rescoring import KaldiLattices, kaldi_archives

log = logging.getLogger(__name__)


def command(
    decoded: Annotated[
        Path, typer.Argument(help="A folder from `decode` or `rescore`, or Kaldi's lattices.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for `text`, `nbest.jsonl` and lattices.")],
    nbest: Annotated[
        int | None, typer.Option(help="Re-rank this many hypotheses. By default, whole lattices.")
    ] = None,
    listed: Annotated[int, typer.Option(help="How many to list from a whole lattice.")] = 20,
    lm: Annotated[Path | None, typer.Option(help="By default, the model's large LMs.")] = None,
    scores: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE", help="Lines `ID-RANK COST` for the listed hypotheses."),
    ] = None,
    mbr: Annotated[
        bool | None, typer.Option(help="Pick the sentence with the fewest expected errors.")
    ] = None,
    weight: Annotated[
        list[str] | None, typer.Option(metavar="NAME=X", help="A rescorer's weight; 0 is off.")
    ] = None,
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
    overwrite: options.Overwrite = False,
) -> None:
    """Re-rank decoded results with larger LMs, tones, or another program's scores."""
    check_size(listed := listed if nbest is None else nbest)
    archives = kaldi_archives(decoded)
    in_place = not archives and out.resolve() == decoded.resolve()
    # A first pass's folder keeps its lattices, and stays one for `decode` to renew.
    keep_lattices = in_place and not DecodeFolder.load(decoded).rescored
    owner = "decode" if keep_lattices else "rescore"
    made_from = corpus_origins(archives[0] if len(archives) == 1 else decoded)
    outputs = folder_outputs(owner, out, made_from, overwrite)
    choices = Choices(lm_weight, insertion_penalty, _weights(weight or [], tone_weight))
    require(archives or not (old_lm or words), "--old-lm and --words are only for Kaldi lattices")
    work: Iterable[tuple[Utterance, Callable[[], Pieces]]]
    unread: list[Path] = []
    if scores:
        alone = "--scores re-ranks the lists of a folder from `rescore`, with no other rescorer"
        require(not (archives or lm or model or nbest), alone)
        folder, listed = DecodeFolder.load(decoded).upgraded(), MAX_NBEST
        if not folder.rescored:  # Its lists have the costs of rescorers that need not run again.
            folder = replace(folder, rescored_by=folder.model, own_lm=False)
        found = with_scores(folder, options.slot_files(scores, "--scores"), choices)
        first = next(found, None)
        if first is None:
            raise InputError("lists no hypotheses", decoded)
        weights = first[1].weights
        rescoring = Rescoring(folder, SecondPass((), weights))
        log.info("re-ranking with %s", ", ".join(f"{n}={weights.of(n):g}" for n in first[1].costs))
        work = ((u, partial(list, [(Span(), own)])) for u, own in chain([first], found))
    elif archives:
        require(lm, "Kaldi lattices need --lm, the LM to rescore them with")
        kaldi = KaldiLattices(archives, words)
        (weights, sample), unread = kaldi.prepare(old_lm, choices), kaldi.unread
        folder = DecodeFolder(decoded, [], weights=weights)
        rescoring = Rescoring.of(folder, model, choices, read_lm(lm) if lm else None, nbest)
        rescoring.check(sample, choices, lm)
        work = ((u, partial(_of_kaldi, rescoring, u, read)) for u, read in kaldi)
    else:
        folder = DecodeFolder.load(decoded)
        rescoring = Rescoring.of(folder, model, choices, read_lm(lm) if lm else None, nbest)
        rescoring.check(rescoring.folder.sample(), choices, lm)
        work = ((u, partial(rescoring.rescored, u)) for u in folder.utterances)

    names, mbr = [], rescoring.prefers_mbr if mbr is None else mbr
    if keep_lattices:
        log.info("the first pass's lattices stay; give another --out to keep the new ones")
    with writing(rescoring.result(out, mbr, lm), outputs) as writer:
        rank = partial(ranked, listed=listed, mbr=mbr, store=writer.store)
        results = make_executor(jobs).map(_attempt, rank, work)
        for utterance, result in progress(results, len(folder.utterances), "rescoring"):
            names.append(utterance.id)
            if utterance.id in writer:
                log.error(
                    "%s: an earlier archive has this id too, and its result is kept", utterance.id
                )
            elif isinstance(result, InputError):
                log.error("%s: %s", utterance.id, result)
            else:
                writer.add(utterance, result.parts, json_line(utterance.id, result.entries))
        writer.commit(keep_lattices)
    options.exit_if_any_failed(len(names) - len(writer) + len(unread), [*names, *unread])


def _attempt(rank: Callable[[Pieces], Ranked], item: Any) -> tuple[Utterance, Ranked | InputError]:
    utterance, pieces = item
    try:
        return utterance, rank(pieces())
    except InputError as error:
        return utterance, error


def _of_kaldi(rescoring: Rescoring, utterance: Utterance, read: Callable[[], Any]) -> Pieces:
    return rescoring.rescored(utterance, [(Span(), read())])


def _weights(pairs: list[str], tone_weight: float | None) -> tuple[tuple[str, float], ...]:
    weights = [] if tone_weight is None else [(TONE, tone_weight)]
    weights += [("contour", 0)] if tone_weight == 0 else []
    for name, _, value in (pair.partition("=") for pair in pairs):
        try:
            weights.append((name, float(value)))
        except ValueError:
            raise InputError(f"--weight takes a name and a number, as in {name}=0.5") from None
    return tuple(weights)
