"""`wfst-asr train`: a corpus and a lexicon to a model."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.cli import options
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import KINDS, FeatureConfig
from wfst_asr.io.chinese import has_han
from wfst_asr.io.errors import require
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.mandarin import is_mandarin
from wfst_asr.lm.arpa import read_lm
from wfst_asr.pipeline.graphs import own_graph
from wfst_asr.pipeline.model import Model, output_path
from wfst_asr.pipeline.training import assemble
from wfst_asr.pipeline.tuning import tune_model
from wfst_asr.train.data import prepare
from wfst_asr.train.dbn import dbn_features, train_dbn
from wfst_asr.train.discrete import DiscreteConfig, train_discrete
from wfst_asr.train.executor import available_cores, make_executor
from wfst_asr.train.gmm import STAGES, GmmConfig, train_gmm
from wfst_asr.train.questions import read_questions
from wfst_asr.train.whole_word import DEFAULT_STATES, train_words, word_lexicon, word_units

log = logging.getLogger(__name__)


class Kind(StrEnum):
    gmm = "gmm"
    discrete = "discrete"
    dbn = "dbn"


def command(
    corpus: options.Corpus,
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    lexicon: Annotated[
        Path | None, typer.Option(help="A word and its phones on each line.")
    ] = None,
    whole_word: Annotated[
        bool, typer.Option("--whole-word", help="An HMM for each word, with no lexicon.")
    ] = False,
    word_states: Annotated[int, typer.Option(help="States in a whole word.")] = DEFAULT_STATES,
    feature_kind: Annotated[str, typer.Option("--features", help=" or ".join(KINDS))] = "mfcc",
    codewords: Annotated[int | None, typer.Option(help="In each discrete codebook.")] = None,
    kind: Annotated[Kind, typer.Option("--type", help="The acoustic model.")] = Kind.gmm,
    template: Annotated[
        list[str] | None, typer.Option(help="A DBN template, or PHONES=TEMPLATE for some units.")
    ] = None,
    init: Annotated[Path | None, typer.Option(help="A GMM model to start a DBN from.")] = None,
    lm: Annotated[Path | None, typer.Option(help="By default, from the transcripts.")] = None,
    dev: Annotated[Path | None, typer.Option(help="A corpus to tune the weights on.")] = None,
    stage: Annotated[str | None, typer.Option(help=f"Stop after {' or '.join(STAGES)}.")] = None,
    states: Annotated[int | None, typer.Option(help="The most tied states.")] = None,
    gaussians: Annotated[int | None, typer.Option(help="The most Gaussians in all.")] = None,
    passes: Annotated[int | None, typer.Option(help="EM passes in each stage.")] = None,
    baum_welch: Annotated[
        bool, typer.Option("--baum-welch", help="Sum over all paths in every pass.")
    ] = False,
    questions: Annotated[Path | None, typer.Option(help="More phone sets for the tree.")] = None,
    tones: Annotated[bool, typer.Option(help="Train a tone model too, for Mandarin.")] = True,
    work: Annotated[
        Path | None, typer.Option(help="For features and checkpoints. By default, OUT.work.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Train a model on a corpus. Run it again to resume after an interruption."""
    target = output_path(out)
    require(bool(lexicon) != whole_word, "give either --lexicon or --whole-word")
    require(kind == Kind.dbn or not (template or init), "--template and --init need --type dbn")
    require(kind != Kind.dbn or not whole_word, "a DBN needs --lexicon, not --whole-word")
    templates = TemplateChoice.read(template or []) if kind == Kind.dbn else None
    start = Model.load(init).acoustic if init else None
    utterances = read_corpus(corpus)
    words = Lexicon.read(lexicon) if lexicon else word_lexicon(utterances)
    units = word_units(words.phones, word_states) if whole_word else None
    discrete = options.overridden(DiscreteConfig(), codewords=codewords, passes=passes)
    language = read_lm(lm) if lm else None
    held_out = read_corpus(dev) if dev else None
    sets = read_questions(questions, words.phones) if questions else None
    jobs = jobs or available_cores()
    executor = make_executor(jobs, scheduler)
    tonal = is_mandarin(words.phones) or (whole_word and has_han("".join(words.entries)))
    features = FeatureConfig(feature_kind, pitch=tonal)
    if templates:
        features = dbn_features(templates, features, words.phones, start)
    costs = language.unigram_costs() if language else None
    work = work or target.with_name(target.name + ".work")
    data = prepare(utterances, words, features, work, executor, costs)

    config = GmmConfig.for_corpus(data)
    config = options.overridden(
        config,
        last_stage=stage,
        gaussians=gaussians,
        mono_gaussians=gaussians if stage == "mono" or whole_word else None,
        passes=passes,
        mono_passes=passes,
        baum_welch=baum_welch,
        tree=options.overridden(config.tree, leaves=states, questions=sets),
    )
    if kind == Kind.discrete:
        trained = train_discrete(data, discrete, units)
    elif templates:
        trained = train_dbn(data, templates, config, start)
    elif units is not None:
        trained = train_words(data, config, units)
    else:
        trained = train_gmm(data, config)[config.last_stage]

    model: Model = assemble(data, trained, words, language, tones, jobs)
    model.save(out)
    if held_out:
        model = tune_model(model, own_graph(model), held_out, executor)
        model.save(out)
    log.info("wrote %s; %s is needed only to resume", target, work)
