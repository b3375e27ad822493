"""`wfst-asr train`: a corpus and a lexicon to a model."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.dnn import Shape
from wfst_asr.acoustic.inputs import with_streams
from wfst_asr.cli import options
from wfst_asr.cli.history import command_line
from wfst_asr.corpus.channels import read_choice
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import KINDS as FEATURE_KINDS
from wfst_asr.io import origins
from wfst_asr.io.errors import require
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.settings import overridden
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import Model, output_path
from wfst_asr.models.graphs import own_graph
from wfst_asr.recognition.calls import split_calls, without_garbled_calls
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import available_cores, make_executor
from wfst_asr.train.data import require_transcripts
from wfst_asr.train.discrete import DiscreteConfig
from wfst_asr.train.dnn.config import FINE_TUNING, FIRST_ROUND, OBJECTIVES
from wfst_asr.train.encoder.config import HEAD, EncoderConfig
from wfst_asr.train.gmm import STAGES
from wfst_asr.train.labels import Teacher
from wfst_asr.train.questions import read_questions
from wfst_asr.train.recipe import KINDS, Recipe, train_model
from wfst_asr.train.student import report_agreement, train_student
from wfst_asr.train.tuning import tune_model
from wfst_asr.train.whole_word import DEFAULT_STATES
from wfst_asr.train.words import spelled_lexicon

log = logging.getLogger(__name__)


def _hmm(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="HMMs")


def _network(help: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Networks", **limits)


def _language(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Language")


def command(
    context: typer.Context,
    corpus: options.Corpus,
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    lexicon: Annotated[Path | None, typer.Option(help="A word and its phones a line.")] = None,
    kind: Annotated[
        str | None, typer.Option("--type", help=f"{', '.join(KINDS)}. By default, gmm.")
    ] = None,
    init: Annotated[
        Path | None,
        typer.Option(
            help="A network to fine-tune (`default` for ours), a GMM to start a DBN, "
            "or a discrete model whose codebooks to share."
        ),
    ] = None,
    teacher: Annotated[
        Path | None, typer.Option(help="With --init, a model that labels what has no transcript.")
    ] = None,
    hotwords: Annotated[
        Path | None, typer.Option(help="Phrases for the teacher to favour.")
    ] = None,
    lm: Annotated[Path | None, typer.Option(help="By default, from the transcripts.")] = None,
    dev: Annotated[Path | None, typer.Option(help="A corpus to tune the weights on.")] = None,
    tones: Annotated[bool, typer.Option(help="Train a tone model too, if there are tones.")] = True,
    work: Annotated[
        Path | None, typer.Option(help="For features and checkpoints. By default, OUT.work.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    features: Annotated[str, _hmm(f"One of {', '.join(FEATURE_KINDS)}.")] = "mfcc",
    stage: Annotated[str | None, _hmm(f"The last stage: {', '.join(STAGES)}.")] = None,
    states: Annotated[int | None, _hmm("The most tied states.")] = None,
    gaussians: Annotated[int | None, _hmm("The most Gaussians in all.")] = None,
    passes: Annotated[int | None, _hmm("EM passes in each stage.")] = None,
    baum_welch: Annotated[bool, _hmm("Sum over all paths in every pass.", "--baum-welch")] = False,
    kmeans: Annotated[bool, _hmm("Segmental k-means in the first stage.", "--kmeans")] = False,
    questions: Annotated[Path | None, _hmm("More phone sets for the tree.")] = None,
    whole_word: Annotated[bool, _hmm("An HMM a word, with no lexicon.", "--whole-word")] = False,
    word_states: Annotated[int, _hmm("States in a whole word.")] = DEFAULT_STATES,
    codewords: Annotated[int | None, _hmm("In each discrete codebook.")] = None,
    template: Annotated[
        list[str] | None, _hmm("A DBN template, or PHONES=TEMPLATE for some units.")
    ] = None,
    epochs: Annotated[int | None, _network("Passes over the corpus.")] = None,
    objective: Annotated[str | None, _network(f"{' or '.join(OBJECTIVES)}.")] = None,
    layers: Annotated[int | None, _network("Hidden layers.", min=1)] = None,
    width: Annotated[int | None, _network("Units in a hidden layer.")] = None,
    bottleneck: Annotated[int | None, _network("Units in a layer's narrow part.", min=1)] = None,
    seed: Annotated[int, _network("For all that is random.", min=0, max=2**32 - 1)] = 0,
    held_out: Annotated[
        int | None, _network("Utterances that only show the loss. By default, 1 in 50.", min=0)
    ] = None,
    plain: Annotated[bool, _network("Feed-forward layers, with no time delay.", "--plain")] = False,
    pretrain: Annotated[bool, _network("Start plain layers as RBMs.", "--pretrain")] = False,
    realign: Annotated[bool, _network("Align again half-way through.", "--realign")] = False,
    augment: Annotated[bool, _network("Perturb the speech.")] = True,
    encoder: Annotated[
        str | None, _network("A pretrained Whisper or wav2vec2 to build on: a hub name or folder.")
    ] = None,
    copies: Annotated[
        int | None, _network("How many versions of the corpus the encoder hears. By default, 3.")
    ] = None,
    pitch: Annotated[
        bool | None, typer.Option(help="Pitch features. By default, for tone languages.")
    ] = None,
    places: Annotated[bool, _hmm("Tell phones apart by their place in the word.")] = True,
    language: Annotated[
        str | None, _language("mandarin, or any other name. By default, the lexicon tells.")
    ] = None,
    spelling: Annotated[
        bool, _language("Make a lexicon in which each letter is a phone.", "--spelling")
    ] = False,
    tone_marks: Annotated[
        str | None, _language("With --spelling, the accents that are tones, as in àá; or none.")
    ] = None,
    tone_pattern: Annotated[
        str | None, _language("A regular expression for the tone in a phone's name; or none.")
    ] = None,
    sandhi: Annotated[
        Path | None, _language("A file of tone changes, such as `3 3 -> 2`; or none.")
    ] = None,
    channel: options.OneChannel = None,
    stream: options.Streams = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Train a model on a corpus. Run it again to resume after an interruption."""
    target = output_path(out)
    kind = kind or ("dbn" if template else "dnn" if init or encoder else "gmm")
    fine_tuning = kind == "dnn" and init is not None
    require(not teacher or fine_tuning, "--teacher needs a network to teach, as in --init default")
    require(not (teacher and (lexicon or lm)), "with --teacher, the lexicon and LM are --init's")
    require(
        teacher or not hotwords, "--hotwords are for a --teacher; `wfst-asr add-words` keeps some"
    )
    require(
        (init and kind != "dbn") or bool(lexicon or spelling) != whole_word,
        "give either --lexicon or --whole-word, or --spelling to make a lexicon; or fine-tune "
        "with --init default, and --teacher accurate if there are no transcripts",
    )
    require(not (init and codewords), "with --init, the codebooks are its own")
    require(
        not (layers or width or bottleneck) or (kind == "dnn" and (encoder or not init)),
        "--layers, --width and --bottleneck size a new network: give --type dnn, without --init",
    )
    require(spelling or tone_marks is None, "--tone-marks needs --spelling")
    require(not (spelling and init), "with --init, the phones are its own; leave out --spelling")
    require(not (whole_word and (tone_pattern or sandhi)), "whole words have no tones")
    start = Model.load(init) if init else None
    words = None
    if lexicon:
        words = Lexicon.read(lexicon, start.acoustic.units.phones if start else None)
    choice = read_choice(channel, may_be_each=False)

    def read(path: Path) -> list[Utterance]:
        return with_streams(without_garbled_calls(read_corpus(path), choice), stream)

    if teacher:  # It hears the sides of a call apart.
        listed = read_corpus(corpus)
        utterances = split_calls([u for u in listed if u.text is None], choice)
        if transcribed := [u for u in listed if u.text is not None]:
            utterances += without_garbled_calls(transcribed, choice)
    else:
        require_transcripts(utterances := read(corpus))
    made_from = [origins.of_corpus(corpus, utterances)]
    inputs = [start.path] if start else []
    outputs = Outputs("train", made_from, overwrite=overwrite, inputs=inputs)
    outputs.check(target)
    dev_set = read(dev) if dev else None
    ngrams, letters = read_lm(lm) if lm else None, None
    if spelling:
        words, letters = spelled_lexicon(utterances, words, ngrams, tone_marks)
    stated = Language.named(language) if language else None
    if start and fine_tuning:
        require(not (tone_pattern or sandhi), "with --init, the tones are its own")
        stated = start.language.renamed(language) if language else None
    elif words:
        stated = Language.of(words, language, tone_pattern, letters)
        if sandhi:
            rules = None if str(sandhi) == "none" else sandhi
            stated = replace(stated, tones=stated.tones.with_sandhi(rules))
    dnn = overridden(
        FINE_TUNING if fine_tuning else FIRST_ROUND,
        shape=(Shape.plain() if plain else Shape()).sized(layers, width, bottleneck),
        seed=seed,
        epochs=epochs,
        objective=objective,
        pretrain=pretrain,
        realign=realign,
        augment=augment,
    )
    shape = HEAD.shape.sized(layers, width, bottleneck)
    head = overridden(
        EncoderConfig(overridden(HEAD, shape=shape, epochs=epochs, augment=augment, seed=seed)),
        copies=copies if augment else 1,
    )
    tone_set = stated.tones if stated else None
    recipe = Recipe(
        kind,
        features,
        stage,
        states,
        gaussians,
        passes,
        baum_welch,
        questions=read_questions(questions, words.phones, tone_set) if questions and words else (),
        word_states=word_states if whole_word else None,
        templates=TemplateChoice.read(template or []) if kind == "dbn" or template else None,
        discrete=overridden(DiscreteConfig(), codewords=codewords),
        dnn=dnn,
        init=start,
        tones=tones,
        encoder=encoder,
        head=head,
        pitch=pitch,
        language=stated,
        places=places,
        held_out=held_out,
        command=command_line(context),
        kmeans=kmeans,
    )
    jobs, work = jobs or available_cores(), work or target.with_name(target.name + ".work")
    executor = make_executor(jobs, scheduler)

    if teacher and start:
        labeller = Teacher(Recognizer.load(teacher, hotwords=hotwords), jobs, scheduler)
        model, aside = train_student(utterances, labeller, recipe, work, executor, epochs)
        outputs.write(target, model.to_bytes())
        report_agreement(start, model, aside, jobs)
    else:
        model = train_model(utterances, words, ngrams, recipe, work, executor, jobs)
        outputs.write(target, model.to_bytes())
    if dev_set:
        outputs.write(target, tune_model(model, own_graph(model), dev_set, executor).to_bytes())
    log.info("wrote %s; %s is needed only to resume", target, work)
