"""`wfst-asr merge`: several models to one."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.history import command_line
from wfst_asr.cli.options import Overwrite
from wfst_asr.io import origins
from wfst_asr.io.errors import require
from wfst_asr.io.outputs import Outputs
from wfst_asr.models.archive import Model, output_path
from wfst_asr.models.history import History
from wfst_asr.train.merge import merge, smooth

log = logging.getLogger(__name__)


def command(
    context: typer.Context,
    models: Annotated[list[Path], typer.Argument(help="Discrete, GMM or DBN models.")],
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    equal_weights: Annotated[
        bool, typer.Option("--equal-weights", help="Ignore the counts, for comparison.")
    ] = False,
    prior_frames: Annotated[
        float | None,
        typer.Option(
            help="Smooth the first model with the second, worth this many frames a state."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Combine models of one structure, weighting each state by its share of the counts.

    The lexicon, the language models, the tone model and the weights are the first model's.
    """
    target = output_path(out)
    loaded, names = [Model.load(path) for path in models], [str(path) for path in models]
    inputs = [model.path for model in loaded if model.path]
    outputs = Outputs("merge", [*map(origins.of_file, inputs)], overwrite=overwrite, inputs=inputs)
    outputs.check(target)
    acoustic = [model.acoustic for model in loaded]
    if prior_frames is None:
        merged = merge(acoustic, equal_weights, names)
    else:
        require(len(models) == 2, "--prior-frames takes two models: the sparse, then the robust")
        require(not equal_weights, "give --prior-frames or --equal-weights, not both")
        merged = smooth(acoustic[0], acoustic[1], prior_frames, names)
    for model, name in zip(loaded, names, strict=True):
        if any(model.parts[part] != loaded[0].parts[part] for part in ("lexicon", "lm")):
            log.warning("%s has another lexicon or LM; keeping those of %s", name, names[0])
    history = sum((model.history for model in loaded), History()).then(command_line(context))
    outputs.write(target, loaded[0].with_parts(acoustic=merged, history=history).to_bytes())
    log.info("wrote %s", target)
