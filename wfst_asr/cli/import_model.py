"""`wfst-asr import`: an ordinary model from someone else's CTC network."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io import origins
from wfst_asr.io.errors import require
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.settings import overridden
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.models.archive import output_path
from wfst_asr.models.graphs import chosen_graph
from wfst_asr.runtime.executor import make_executor
from wfst_asr.tools.importing import import_model

log = logging.getLogger(__name__)


def command(
    source: Annotated[
        str, typer.Argument(help="A Hugging Face name or folder, or a sherpa-onnx export.")
    ],
    out: Annotated[Path, typer.Option(help="Where to write the model.")],
    lm: Annotated[
        Path | None, typer.Option(help="ARPA, or `default` for the bundled Mandarin LMs.")
    ] = None,
    grammar: options.Grammar = None,
    lexicon: Annotated[
        Path | None, typer.Option(help="Words as the network's tokens. By default, spelled.")
    ] = None,
    language: Annotated[
        str | None, typer.Option(help="One of a SenseVoice or MMS network's languages.")
    ] = None,
    eight_bits: Annotated[
        bool, typer.Option("--eight-bits/--float", help="8-bit weights are smaller and faster.")
    ] = True,
    dev: Annotated[Path | None, typer.Option(help="A corpus to tune the weights on.")] = None,
    lm_weight: options.LmWeight = None,
    insertion_penalty: options.InsertionPenalty = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make a model of a CTC network: wav2vec2, SenseVoice, Zipformer, WeNet or NeMo."""
    target, made_from = output_path(out), [origins.of_name(source)]
    outputs = Outputs("import", made_from, overwrite=overwrite)
    outputs.check(target)
    given = {"lm_weight": lm_weight, "insertion_penalty": insertion_penalty}
    overridden(Weights(), **given)  # checks them before any download
    held_out = read_corpus(dev) if dev else []
    require(all(u.text is not None for u in held_out), "--dev needs a transcript for each clip")
    model = import_model(
        source, lm=lm, grammar=grammar, lexicon=lexicon, language=language, eight_bits=eight_bits
    )
    settings = model.settings
    weights = overridden(settings.rescoring, **given)
    search = replace(settings.search, weights=weights)
    model = model.with_settings(replace(settings, search=search, rescoring=weights))
    if held_out:
        from wfst_asr.train.tuning import tune_model

        model = tune_model(model, chosen_graph(model, None), held_out, make_executor(jobs))
    outputs.write(target, model.to_bytes())
    tuned = model.settings.rescoring
    log.info(
        "%s: LM weight %g, insertion penalty %g", out, tuned.lm_weight, tuned.insertion_penalty
    )
