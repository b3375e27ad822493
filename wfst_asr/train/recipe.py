"""From a corpus to a whole model, for each kind of acoustic model."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.encoder import EncoderHead
from wfst_asr.acoustic.inputs import has_speakers, stream_widths
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.settings import overridden
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.matching import respelled
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model
from wfst_asr.models.history import History
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.rescore.stored import stored_kinds
from wfst_asr.runtime.executor import Executor
from wfst_asr.train.assemble import assemble
from wfst_asr.train.cutting import cut_long
from wfst_asr.train.data import Dataset, prepare
from wfst_asr.train.dbn import dbn_features, train_dbn
from wfst_asr.train.discrete import DiscreteConfig, train_discrete
from wfst_asr.train.dnn.config import DnnConfig
from wfst_asr.train.encoder.config import EncoderConfig
from wfst_asr.train.gmm import GmmConfig, train_gmm
from wfst_asr.train.heard import without_garbage
from wfst_asr.train.questions import PhoneSets
from wfst_asr.train.stage import Stage
from wfst_asr.train.whole_word import train_words, word_lexicon, word_units

log = logging.getLogger(__name__)

NETWORKS = ("dnn", "ensemble")
KINDS = ("gmm", "discrete", "dnn", "dbn")


@dataclass(frozen=True)
class Recipe:
    """What to train. Sizes left at None suit themselves to the corpus.

    With `word_states`, each word is one HMM of that many states, and there is no lexicon. `init`
    is a GMM to start a DBN from, a discrete model whose codebooks and units to share, or a network
    to fine-tune. `encoder` is the hub name or folder of a pretrained one, on which a second network
    is trained as `head` says. Without `pitch`, pitch features are used for tone languages alone.
    Without `language`, the lexicon says what it is. `places` lets a GMM's tree ask about a phone's
    place in its word. `held_out` utterances show a network's loss. The model records `command`.
    """

    kind: str = "gmm"
    features: str = "mfcc"
    last_stage: str | None = None
    states: int | None = None
    gaussians: int | None = None
    passes: int | None = None
    baum_welch: bool = False
    questions: PhoneSets = ()
    word_states: int | None = None
    templates: TemplateChoice | None = None
    discrete: DiscreteConfig = field(default_factory=DiscreteConfig)
    dnn: DnnConfig = field(default_factory=DnnConfig)
    init: Model | None = None
    tones: bool = True
    encoder: str | None = None
    head: EncoderConfig = field(default_factory=EncoderConfig)
    pitch: bool | None = None
    language: Language | None = None
    places: bool = True
    kmeans: bool = False
    held_out: int | None = None
    command: str = "train"

    def __post_init__(self) -> None:
        kind = self.kind
        require(kind in KINDS, f"the type is one of {', '.join(KINDS)}, not {kind}")
        require((kind == "dbn") == bool(self.templates), "--type dbn and --template go together")
        require(not self.init or kind != "gmm", "--init needs --type dnn, dbn or discrete")
        if self.init and kind == "discrete":
            require(self.init.acoustic.scorer.kind == kind, "--init needs a discrete model here")
        if self.init and kind == "dnn":
            scorer = self.init.acoustic.scorer.without_head
            other = (
                "`wfst-asr adapt`" if scorer.has_counts else "`wfst-asr add-words` for its words"
            )
            message = (
                f"only a network of ours can be fine-tuned; for {scorer.kind} models, use {other}"
            )
            require(scorer.kind in NETWORKS, message)
        require(not self.kmeans or kind in ("gmm", "dnn"), f"--type {kind} has no --kmeans")
        require(self.word_states is None or kind != "dnn", "a network needs --lexicon")
        require(not self.encoder or kind == "dnn", f"--encoder does not go with --type {kind}")
        require(self.pitch is None or not self.init, "with --init, the pitch features are its own")
        self.gmm_config(GmmConfig())  # so that a bad size is refused before any long work

    def gmm_config(self, sized: GmmConfig) -> GmmConfig:
        monophones = self.last_stage == "mono" or self.word_states is not None
        return overridden(
            sized,
            last_stage=self.last_stage,
            gaussians=self.gaussians,
            mono_gaussians=self.gaussians if monophones else None,
            passes=self.passes,
            mono_passes=self.passes,
            baum_welch=self.baum_welch,
            kmeans=self.kmeans,
            tree=overridden(
                sized.tree, leaves=self.states, questions=self.questions, places=self.places
            ),
        )


def train_model(
    corpus: Sequence[Utterance],
    lexicon: Lexicon | None,
    lm: NgramModel | None,
    recipe: Recipe,
    work: Path,
    executor: Executor,
    jobs: int = 1,
) -> Model:
    """Resumes from what is in `work`. A fine-tuned model keeps all else that `recipe.init` had."""
    hybrid = import_hybrid() if recipe.kind == "dnn" else None
    start = None if recipe.kind == "dbn" else recipe.init
    encoder = _encoder(recipe)
    words, language = _words_and_language(corpus, lexicon, recipe, start)
    lm = respelled(lm, words.entries) if lm else None
    pricing = lm or (start.lm if start else None)
    costs = pricing.unigram_costs() if pricing else None
    features = _features(recipe, corpus, words, language)
    data = prepare(
        corpus, words, features, work, executor, costs, bool(hybrid), language, garbage=True
    )
    if recipe.init:
        lm_weight = recipe.init.settings.search.weights.lm_weight
        data = without_garbage(data, recipe.init.acoustic, lm_weight)
    else:
        data = cut_long(data, bool(hybrid))
    if not start and (unsaid := words.phones_lacking_in(data.lexicon.entries)):
        log.warning(
            "no transcript has these phones, so they cannot be learnt: %s", " ".join(unsaid)
        )
    for_network = data.holding_out(recipe.held_out) if hybrid else data
    earlier = recipe.init.history if recipe.init else History()
    history = earlier.then(recipe.command, for_network.describe())
    if hybrid and start:
        base = start.with_parts(encoder=None).acoustic
        tuned = hybrid.fine_tune(for_network, base, recipe.dnn, jobs)
        old = start.acoustic.scorer.head
        tuned = _with_head(for_network, tuned, encoder, recipe, jobs, old)
        parts: dict[str, Any] = {"acoustic": tuned, "history": history}
        parts |= {"lexicon": lexicon} if lexicon else {}
        parts |= {"language": recipe.language} if recipe.language else {}
        parts |= {"lm": lm, "rescoring_lm": None, "neural_lm": None} if lm else {}
        return start.with_parts(**parts)

    config = recipe.gmm_config(GmmConfig.for_corpus(data))
    stage, network = _train_hmms(data, recipe, config), None
    if hybrid:
        dnn = recipe.dnn.for_corpus(sum(item.frames for item in data.items), config.tree.leaves)
        network = hybrid.train_dnn(for_network, stage, dnn, jobs, recipe.questions)
        network = _with_head(for_network, network, encoder, recipe, jobs)
    model = assemble(data, stage, words, lm, recipe.tones, jobs, network, recipe.dnn.seed)
    return model.with_parts(history=history)


def _words_and_language(
    corpus: Sequence[Utterance], lexicon: Lexicon | None, recipe: Recipe, start: Model | None
) -> tuple[Lexicon, Language]:
    language = recipe.language or (start.language if start else None)
    lexicon = lexicon or (start.lexicon if start else None)
    if lexicon is None:
        language = language or Language.of_texts([utterance.text or "" for utterance in corpus])
        return word_lexicon(corpus, language), language
    language = language or Language.of(lexicon)
    tones = " ".join(language.tones.names) or "none"
    log.info("language: %s; tones: %s", language.name or "as in the model", tones)
    return language.with_phonetic_words(lexicon, (u.text or "" for u in corpus)), language


def _encoder(recipe: Recipe) -> Encoder | None:
    """It is opened first, so that a wrong name is refused before any long work."""
    head = recipe.init.acoustic.scorer.head if recipe.init else None
    encoder = Encoder(Source.named(recipe.encoder)) if recipe.encoder else head and head.encoder
    if recipe.init and head and encoder and encoder.source.checksum != head.encoder.source.checksum:
        _require_no_rescorer_needs(head.encoder.source, recipe.init.rescorer_parts)
    if encoder:
        encoder.open()
    return encoder


def _require_no_rescorer_needs(old: Source, parts: dict[str, bytes]) -> None:
    stored = (kind.from_bytes(parts[kind.name], "--init") for kind in stored_kinds(parts, "--init"))
    names = [r.name for r in stored if any(n.source.checksum == old.checksum for n in r.pretrained)]
    require(
        not names,
        f"the rescorers of --init ({', '.join(names)}) were made for {old.name}, and cannot follow "
        "another encoder; give --init default with --encoder",
    )


def _with_head(
    data: Dataset,
    network: AcousticModel,
    encoder: Encoder | None,
    recipe: Recipe,
    jobs: int,
    old: EncoderHead | None = None,
) -> AcousticModel:
    if encoder is None:
        return network
    from wfst_asr.train.encoder.head import train_head

    if old and old.encoder.source.checksum == encoder.source.checksum:
        return train_head(data, network, encoder, replace(recipe.head, dnn=recipe.dnn), jobs, old)
    return train_head(data, network, encoder, recipe.head, jobs)


def _features(
    recipe: Recipe, corpus: Sequence[Utterance], lexicon: Lexicon, language: Language
) -> FeatureConfig:
    streams = stream_widths(corpus)
    require(recipe.templates or not streams, "only a DBN's --template can observe a --stream")
    if recipe.init and recipe.kind == "discrete":
        return recipe.init.acoustic.features
    whole_words = recipe.word_states is not None
    tonal = has_han("".join(lexicon.entries)) if whole_words else bool(language.tones)
    # One "speaker" may be just a folder's name, and a model of one gains nothing by their mean.
    by_speaker = has_speakers(corpus) and len({utterance.speaker for utterance in corpus}) > 1
    features = FeatureConfig(
        recipe.features,
        # A network learns to do without the speaker, from perturbed copies of single utterances.
        normalise="speaker" if by_speaker and recipe.kind != "dnn" else "utterance",
        pitch=tonal if recipe.pitch is None else recipe.pitch,
        user_streams=streams,
    )
    # In the last stage fMLLR does the same. Tones would mislead a warp that follows the pitch.
    can_warp = features.by_speaker and features.kind == "mfcc" and not tonal and not whole_words
    if can_warp and recipe.kind == "gmm" and recipe.last_stage in ("tri", "lda"):
        return replace(features, normalise="vtln")
    if recipe.templates:
        start = recipe.init.acoustic if recipe.init else None
        return dbn_features(recipe.templates, features, lexicon.phones, start)
    return features


def _train_hmms(data: Dataset, recipe: Recipe, config: GmmConfig) -> Stage:
    units = None if recipe.word_states is None else word_units(data.phones, recipe.word_states)
    start = recipe.init.acoustic if recipe.init else None
    if recipe.kind == "discrete":
        return train_discrete(data, overridden(recipe.discrete, passes=recipe.passes), units, start)
    if recipe.templates:
        if units is not None:  # Words have no context, and the short utterances may lack some.
            config = replace(config, last_stage="mono", mono_utterances=len(data.items))
        return train_dbn(data, recipe.templates, config, start)
    if units is not None:
        return train_words(data, config, units)
    return train_gmm(data, config)[config.last_stage]


def import_hybrid() -> ModuleType:
    try:
        from wfst_asr.train.dnn import hybrid
    except ModuleNotFoundError as error:
        raise InputError("training a network needs torch: pip install '.[dnn]'") from error
    return hybrid
