"""Build the accurate model on the bundled one, train both models' contour tones, and calibrate."""

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from console import recipe_parser
from trainers.tone_contour import train_contours
from trainers.tone_rivals import tone_examples, with_rivals

from wfst_asr.acoustic.encoder import EncoderScorer
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.atomic import write_bytes
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED
from wfst_asr.pretrained.networks.bert import Bert
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.recognizer import Recognizer
from wfst_asr.rescore.attention import AttentionRescorer
from wfst_asr.rescore.contour import ContourRescorer
from wfst_asr.rescore.masked import MaskedLmRescorer
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.train.calibration import fit_calibration
from wfst_asr.train.data import prepare
from wfst_asr.train.encoder.config import HEAD, EncoderConfig
from wfst_asr.train.encoder.head import fit_head
from wfst_asr.train.encoder.states import encoded
from wfst_asr.train.stage import stage_folder
from wfst_asr.train.tuning import Judge

ENCODER, MASKED_LM = "openai/whisper-small", "google-bert/bert-base-chinese"
CONFIG = EncoderConfig(copies=2)
SCOUT = EncoderConfig(replace(HEAD, epochs=3), copies=1)
"""A head that never hears a third of the speakers, and so makes honest mistakes on them."""

LATTICES = 2400
STRANGERS = ("aishell3", "hsk-words")
SEARCH = SearchConfig(beam=11, lattice_beam=7, max_active=4000, weights=Weights(0.9))

# Chosen on dev and `commands-dev`, whose digit strings were also decoded under their grammar.
# The HCRF tone model adds nothing to the contours, so its weight is zero.
DEFAULT_WEIGHTS = Weights(1.0, -0.5, 0, (("neural", 1.25), ("duration", 0.75), ("contour", 0.5)))
ACCURATE_WEIGHTS = Weights(
    0.85,
    0.25,
    0,
    (("neural", 0.8), ("duration", 1.25), ("contour", 0.5), ("masked", 1.0), ("attention", 0.4)),
)


def training_corpus(data: Path):
    """Of the isolated words, three in ten: they are all by one speaker."""
    words = [u for i, u in enumerate(read_corpus(data / "hsk-words")) if i % 10 in (3, 6, 8)]
    return (
        read_corpus(data / "commonvoice-zh" / "train.tsv") + read_corpus(data / "aishell3") + words
    )


def is_held_out(clip) -> bool:
    return zlib.crc32(clip.speaker.encode()) % 3 == 0


def contour_models(copies, base: Model, scout, strangers: set[str]):
    """For the bundled model, then for the accurate one. `strangers` are the speakers whom the
    bundled networks have not heard; of the others they have not heard the perturbed copies."""
    acoustic, rng = base.acoustic, np.random.default_rng(0)
    clips = [clip for own in copies for clip in own]
    examples = tone_examples(clips, acoustic.units.phones)

    def trained(is_unseen, score, encoder):
        own = examples if encoder else [example._replace(states=None) for example in examples]
        unseen = [i for i, clip in enumerate(clips) if is_unseen(i, clip)]
        chosen = sorted(rng.permutation(unseen)[:LATTICES])
        rivals = with_rivals([(clips[i], own[i]) for i in chosen], base, score)
        known = [own[i] for i in sorted(set(range(len(own))) - set(chosen))]
        return ContourRescorer(train_contours(known, rivals, base.settings.search.weights, encoder))

    yield trained(
        lambda i, clip: clip.speaker in strangers or (i >= len(copies[0]) and is_held_out(clip)),
        lambda clip: acoustic.live.scores(clip.features),
        None,
    )
    yield trained(
        lambda _, clip: is_held_out(clip),
        lambda clip: scout.score(clip.features, clip.states),
        scout.encoder,
    )


def trained_parts(base: Model, args):
    """The head, and the two contour rescorers. Every step resumes."""
    work, corpus = args.exp / "accurate", training_corpus(args.data)[:: args.every]
    executor, costs = LocalExecutor(args.jobs), base.lm.unigram_costs()
    data = prepare(corpus, base.lexicon, FeatureConfig(), work, executor, costs, keep_audio=True)
    acoustic, encoder = base.acoustic, Encoder(Source.named(ENCODER))
    copies = [encoded(data, acoustic.live, encoder, copy) for copy in range(CONFIG.copies)]

    def head(clips, config):
        return fit_head(
            clips, acoustic, encoder, config, stage_folder(data, "head", config), args.jobs
        )

    paths = [
        stage_folder(data, "contour", CONFIG, SCOUT) / name for name in ("default", "accurate")
    ]
    if not all(path.exists() for path in paths):
        scout = head([[clip for clip in copies[0] if not is_held_out(clip)]], SCOUT)
        strangers = {u.speaker for name in STRANGERS for u in read_corpus(args.data / name)}
        for path, own in zip(paths, contour_models(copies, base, scout, strangers), strict=True):
            write_bytes(path, own.to_bytes())
    return head(copies, CONFIG), *(ContourRescorer.from_bytes(p.read_bytes(), p) for p in paths)


def default_model(base: Model, contour: ContourRescorer) -> Model:
    return base.with_rescorer(contour).with_settings(
        replace(base.settings, rescoring=DEFAULT_WEIGHTS)
    )


def accurate_model(default: Model, head, contour: ContourRescorer) -> Model:
    acoustic = default.acoustic
    model = default.with_parts(
        acoustic=replace(acoustic, scorer=EncoderScorer(acoustic.scorer, acoustic.features, head))
    )
    masked = MaskedLmRescorer(Bert(Source.named(MASKED_LM)))
    for rescorer in (contour, masked, AttentionRescorer.of(head.encoder, "zh")):
        model = model.with_rescorer(rescorer)
    own = {"search": SEARCH, "rescoring": ACCURATE_WEIGHTS, "neural_beam": 6.0}
    return model.with_settings(replace(default.settings, **own))


def calibrated(model: Model, data: Path, jobs: int, every: int = 1) -> Model:
    dev = read_corpus(data / "commonvoice-zh" / "dev.tsv") + read_corpus(data / "commands-dev")
    dev, weights = dev[::every], model.settings.rescoring
    found = LocalExecutor(jobs).map(
        Recognizer.lattice, Recognizer(model, check_language=False), map(Utterance.samples, dev)
    )
    lattices, judge = dict(zip((u.id for u in dev), found, strict=True)), Judge(dev)
    print(f"CER on both dev sets: {100 * judge.errors(lattices, weights).error_rate:.2f}")
    calibration = fit_calibration(lattices, judge.references, judge.unit, weights)
    return model.with_settings(replace(model.settings, calibration=calibration))


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--bundle", action="store_true", help="replace the package's models")
    parser.add_argument("--every", type=int, default=1, help="rehearse on one clip in this many")
    args = parser.parse_args()
    base = Model.load()
    head, plain_contour, contour = trained_parts(base, args)
    default = default_model(base, plain_contour)
    models = {"default": default, "accurate": accurate_model(default, head, contour)}
    for name, model in models.items():
        model = calibrated(model, args.data, args.jobs, args.every)
        model.save(args.exp / "accurate" / f"{name}.model")
        if args.bundle:
            model.unpack(NAMED[name], share_bundled=name != "default")


if __name__ == "__main__":
    main()
