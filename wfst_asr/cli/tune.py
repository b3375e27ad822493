"""`wfst-asr tune`: the weights of the second pass that suit a decoded corpus."""

import logging
from dataclasses import replace
from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.io.errors import require
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.progress import progress
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import Model, output_path
from wfst_asr.recognition.corpus.folder import DecodeFolder
from wfst_asr.recognition.corpus.rescore import Rescoring
from wfst_asr.recognition.corpus.writer import corpus_origins
from wfst_asr.recognition.references import References
from wfst_asr.runtime.executor import make_executor
from wfst_asr.train.calibration import fit_calibration
from wfst_asr.train.tuning import Judge, Lattices

log = logging.getLogger(__name__)

_ENOUGH_TO_CALIBRATE = 2000  # tokens


def command(
    ref: Annotated[Path, typer.Argument(help="A corpus, or a file of `id word word` lines.")],
    decoded: Annotated[Path, typer.Argument(help="A folder from `decode` or `rescore`.")],
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Store them in a copy of the model.")
    ] = None,
    lm: Annotated[Path | None, typer.Option(help="By default, the model's large LMs.")] = None,
    model: Annotated[Path | None, typer.Option(help="By default, the one that decoded.")] = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the weights with the fewest errors. Each rescorer runs once."""
    folder = DecodeFolder.load(decoded)
    refs = References.for_folder(ref, decoded, [utterance.id for utterance in folder.utterances])
    # A rescorer that `rescore` was told to leave out stays out.
    large = read_lm(lm) if lm else None
    rescoring = Rescoring.of(folder, model, lm=large, tuning=not folder.rescored)
    loaded = rescoring.model
    require(loaded or not out, "Kaldi's lattices have no model to store weights in")
    own = {member.name for member in rescoring.second_pass.members} | rescoring.stale
    is_foreign = lm or folder.lm or any(lattice.costs.keys() - own for lattice in folder.sample())
    require(
        not (out and is_foreign),
        "a model does not store --lm or --scores; give `rescore` the weights instead",
    )
    inputs = [loaded.path] if loaded else []
    outputs = Outputs("tune", corpus_origins(decoded), overwrite=overwrite, inputs=inputs)
    if out:
        outputs.check(output_path(out))

    dev = [replace(u, text=refs.texts[u.id]) for u in folder.utterances if u.id in refs.texts]
    found = make_executor(jobs).map(Rescoring.lattice, rescoring, dev)
    lattices = dict(zip((u.id for u in dev), progress(found, len(dev), "rescoring"), strict=True))
    judge, start = Judge(dev, refs), next(iter(lattices.values())).weights
    tuned = judge.tune_all(lattices, start)
    _print_table(judge, lattices, start, tuned)
    if out and loaded:
        outputs.write(output_path(out), _with_weights(loaded, tuned, judge, lattices).to_bytes())
        log.info("wrote %s; measure it on other speech than it was tuned on", out)


def _print_table(judge: Judge, lattices: Lattices, start: Weights, tuned: Weights) -> None:
    def rate(weights: Weights) -> str:
        return f"{judge.errors(lattices, weights).error_rate:.2%}"

    names = dict.fromkeys(name for lattice in lattices.values() for name in lattice.costs)
    unit = "WER" if judge.unit == "word" else "CER"
    rows = [
        ("", "before", "tuned", f"{unit} without it"),
        ("LM weight", f"{start.lm_weight:g}", f"{tuned.lm_weight:g}", ""),
        ("insertion penalty", f"{start.insertion_penalty:g}", f"{tuned.insertion_penalty:g}", ""),
        *((n, f"{start.of(n):g}", f"{tuned.of(n):g}", rate(tuned.having(n, 0))) for n in names),
        (unit, rate(start), rate(tuned), ""),
    ]
    for row in rows:
        print("{:18}{:>9}{:>9}{:>16}".format(*row).rstrip())
    flags = f"--lm-weight {tuned.lm_weight:g} --insertion-penalty {tuned.insertion_penalty:g}"
    print("\nfor rescore:", flags, *(f"--weight {quote(f'{n}={tuned.of(n):g}')}" for n in names))


def _with_weights(model: Model, weights: Weights, judge: Judge, lattices: Lattices) -> Model:
    settings = replace(model.settings, rescoring=weights)
    if not any(lattice.costs for lattice in lattices.values()):  # The first pass is all there is.
        first = Weights(weights.lm_weight, weights.insertion_penalty)
        settings = replace(settings, search=replace(settings.search, weights=first))
    if sum(map(len, judge.references.values())) >= _ENOUGH_TO_CALIBRATE:
        calibration = fit_calibration(lattices, judge.references, judge.unit, weights)
        settings = replace(settings, calibration=calibration)
    return model.with_settings(settings)
