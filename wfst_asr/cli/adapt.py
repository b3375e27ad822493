"""`wfst-asr adapt`: a model and a corpus to a model of the same structure."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.acoustic.inputs import with_streams
from wfst_asr.cli import options
from wfst_asr.cli.history import command_line
from wfst_asr.corpus.channels import read_choice
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io import origins
from wfst_asr.io.outputs import Outputs
from wfst_asr.models.archive import Model, output_path
from wfst_asr.recognition.calls import without_garbled_calls
from wfst_asr.runtime.executor import make_executor
from wfst_asr.train.adapt import AdaptConfig, adapt, check_adaptable
from wfst_asr.train.data import prepare, require_transcripts

log = logging.getLogger(__name__)


def command(
    context: typer.Context,
    corpus: options.Corpus,
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    model: Annotated[
        Path | None, typer.Option(help="Discrete, GMM or DBN. By default, `gmm`.")
    ] = None,
    prior_frames: Annotated[
        float, typer.Option(help="What each old state is worth; 0 makes a share for `merge`.")
    ] = AdaptConfig.prior_frames,
    passes: Annotated[int, typer.Option(help="Baum-Welch passes.")] = AdaptConfig.passes,
    work: Annotated[Path | None, typer.Option(help="For features. By default, OUT.work.")] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    channel: options.OneChannel = None,
    stream: options.Streams = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Re-estimate a model on a new voice, or on one site's share of the data."""
    target, config = output_path(out), AdaptConfig(prior_frames, passes)
    listed = without_garbled_calls(read_corpus(corpus), read_choice(channel, may_be_each=False))
    utterances, loaded = with_streams(listed, stream), Model.load(model or "gmm")
    made_from = [origins.of_corpus(corpus, utterances)]
    outputs = Outputs("adapt", made_from, overwrite=overwrite, inputs=[loaded.path])
    outputs.check(target)
    require_transcripts(utterances)
    check_adaptable(loaded.acoustic)
    work = work or target.with_name(target.name + ".work")
    executor, costs = make_executor(jobs, scheduler), loaded.lm.unigram_costs()
    words, features = loaded.lexicon, loaded.acoustic.features
    data = prepare(utterances, words, features, work, executor, costs, language=loaded.language)
    history = loaded.history.then(command_line(context), data.describe())
    adapted = loaded.with_parts(acoustic=adapt(data, loaded.acoustic, config), history=history)
    outputs.write(target, adapted.to_bytes())
    log.info("wrote %s; %s is no longer needed", target, work)
