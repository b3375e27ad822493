"""Tonal-syllable classification by the eight systems of Huang and Halidan (2009).

Each finished cell is saved, so a killed run resumes.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
from console import print_table, recipe_parser
from threadpoolctl import threadpool_limits
from tone_data import Aligned, Corpus, aligned_by_gmm, split
from trainers import hcrf_f0 as f0
from trainers.hcrf_sgd import SgdConfig, train_hcrf
from trainers.hcrf_shortlist import Inventory, classify, shortlist, with_labels
from trainers.hmm_ebw import extended_baum_welch

from wfst_asr.chinese import phones as mandarin
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import finish
from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.errors import InputError, require
from wfst_asr.tone.hcrf import Hcrf, Segments
from wfst_asr.tone.hmm import Hmm, moments, train_ml
from wfst_asr.tone.threads import share
from wfst_asr.train.data import digest

log = logging.getLogger(__name__)

MIXTURES = (1, 2, 4, 8)
FEATURES = FeatureConfig(voicing=True)
SPECTRUM, PITCH, VOICING = (FEATURES.streams[name] for name in ("spectrum", "pitch", "voicing"))
_LIMIT = 5  # standard deviations
_STEPS = ((0, 1), (2, 1), (9, 1), (1, 3), (3, 4), (4, 5), (5, 6), (6, 7), (1, 7), (8, 7), (3, 7))


class System(NamedTuple):
    name: str
    training: str
    features: str
    paper: tuple[float, ...]


SYSTEMS = (
    System("ML HMM, MFCC", "ml", "mfcc", (70.7, 66.3, 62.4, 58.0)),
    System("ML HMM, interpolated F0", "ml", "interpolated", (64.3, 59.7, 53.6, 49.8)),
    System("ML HMM, zero-filled F0", "ml", "zero-filled", (65.4, 60.3, 54.0, 50.4)),
    System("EBW HMM, interpolated F0", "ebw", "interpolated", (54.2, 49.5, 46.0, 43.4)),
    System("HCRF, interpolated F0, no prior", "free", "interpolated", (53.6, 48.0, 45.6, 43.0)),
    System("HCRF, interpolated F0", "sgd", "interpolated", (52.0, 46.6, 43.9, 41.7)),
    System("HCRF, type I", "sgd", "type I", (49.7, 44.8, 42.3, 40.2)),
    System("HCRF, type II", "sgd", "type II", (48.8, 44.1, 41.8, 39.7)),
    # Two controls. The paper mentions no class priors, and its zero may be 0 Hz, not the mean.
    System(
        "ML HMM, interpolated F0, no class priors", "flat", "interpolated", (64.3, 59.7, 53.6, 49.8)
    ),
    System("ML HMM, gaps in F0 filled far below the voice", "ml", "low", (65.4, 60.3, 54.0, 50.4)),
)


@dataclass(frozen=True)
class Settings:
    scale: float = 0.1
    ebw_iterations: int = 3
    sgd: SgdConfig = SgdConfig(epochs=3, prior_variance=0.4)


class Cuts(NamedTuple):
    """Syllables' phones and frames, and the number of the utterance that each came from."""

    phones: list[tuple[str, ...]]
    segments: Segments
    utterances: np.ndarray


def cut(aligned: Iterable[Aligned], most: int | None = None) -> Cuts:
    """With `most`, a seeded random sample of the syllables."""
    found = []
    for number, (raw, words) in enumerate(aligned):
        features = finish(raw, FEATURES)
        for word in words:
            names = tuple(phone.name for phone in word.phones)
            for span in mandarin.syllables(names):
                frames = features[word.phones[span[0]].start : word.phones[span[-1]].end]
                found.append((names[span.start : span.stop], frames, number))
    require(found, "a part of the corpus has no Mandarin syllable that could be aligned")
    kept = np.sort(np.random.default_rng(0).permutation(len(found))[:most])
    phones, pieces, utterances = zip(*(found[i] for i in kept), strict=True)
    return Cuts(list(phones), Segments.join(pieces, np.zeros(len(kept))), np.array(utterances))


class Experiment:
    def __init__(self, train: Cuts, settings: Settings, jobs: int) -> None:
        self.train, self.settings, self.jobs = train, settings, jobs
        self.inventory = Inventory.of(train.phones, settings.scale)
        self.spread = train.segments.features.std(axis=0)
        self.ml_models = cache(self._ml_models)

    def segments(self, cuts: Cuts, kind: str) -> Segments:
        """A syllable that training never saw gets the label -1, and so counts as an error."""
        frames = np.clip(cuts.segments.features / self.spread, -_LIMIT, _LIMIT)
        spectrum, pitch, voiced = (
            frames[:, SPECTRUM],
            frames[:, PITCH],
            frames[:, VOICING.start] > 0,
        )
        if kind == "mfcc":
            features = moments(spectrum)
        elif kind in ("zero-filled", "low"):
            filled = pitch * voiced[:, None]
            filled[~voiced, 0] = -_LIMIT if kind == "low" else 0
            features = moments(np.hstack([spectrum, filled]))
        else:
            features = f0.features(kind, spectrum, pitch, voiced)
        ids = {syllable: i for i, syllable in enumerate(self.inventory.syllables)}
        return Segments(
            features, cuts.segments.spans, np.array([ids.get(s, -1) for s in cuts.phones])
        )

    def models(self, system: System, mixtures: int) -> Iterator[Hcrf]:
        """The model after each iteration of its training."""
        if system.training in ("ml", "flat"):
            yield self.ml_models(system.features)[mixtures].to_hcrf()
            return
        hmm = self.ml_models("interpolated")[mixtures]
        segments = self.segments(self.train, system.features)
        if system.training == "ebw":
            yield from self._ebw(hmm, segments)
            return
        config = self.settings.sgd
        if system.training == "free":
            config = replace(config, prior_variance=np.inf)
        start = f0.from_hmm(system.features, hmm, SPECTRUM.stop)
        yield from train_hcrf(start, self.inventory, segments, config, self.jobs)

    def wrong(self, model: Hcrf, cuts: Cuts, kind: str, priors: bool = True) -> np.ndarray:
        """Two rows of flags: the tonal syllable is wrong; its tone is wrong."""
        segments, inventory = self.segments(cuts, kind), self.inventory
        if not priors:
            flat = inventory.classes._replace(log_priors=np.zeros(len(inventory.syllables)))
            inventory = inventory._replace(classes=flat)
        guesses = classify(model, inventory, segments)
        tones = np.array([syllable[-1][-1] for syllable in inventory.syllables])[guesses]
        return np.array([guesses != segments.labels, tones != [s[-1][-1] for s in cuts.phones]])

    def _ml_models(self, kind: str) -> dict[int, Hmm]:
        segments = self.segments(self.train, kind)
        models = train_ml(self.inventory.classes, segments, MIXTURES[-1], jobs=self.jobs)
        return dict(zip(MIXTURES, models, strict=True))

    def _ebw(self, hmm: Hmm, segments: Segments) -> Iterator[Hcrf]:
        search = partial(shortlist, hmm.to_hcrf(), self.inventory, size=20)
        rows = np.arange(len(segments.labels))
        best = np.vstack(share(lambda part: search(segments.select(part)), rows, self.jobs))
        rivals = with_labels(best, segments.labels)
        for _ in range(self.settings.ebw_iterations):
            hmm = extended_baum_welch(hmm, self.inventory.classes, segments, rivals, jobs=self.jobs)
            yield hmm.to_hcrf()


def cell(
    experiment: Experiment, system: System, mixtures: int, dev: Cuts, test: Cuts, folder: Path
) -> np.ndarray:
    """Which test syllables are wrong, for the iteration that does best on dev."""
    path = folder / f"{system.training}-{system.features}-{mixtures}.safetensors".replace(" ", "-")
    if not path.exists():
        models = list(experiment.models(system, mixtures))
        wrong_in = partial(experiment.wrong, kind=system.features, priors=system.training != "flat")
        errors = [float(wrong_in(model, dev)[0].mean()) for model in models]
        wrong = wrong_in(models[np.argmin(errors)], test)
        write_bytes(path, pack("table cell", 1, {"dev": errors}, {"wrong": wrong}))
    settings, arrays = map_file(path, "table cell", 1)
    log.info("%s, %d: dev %s", system.name, mixtures, np.round(100 * np.array(settings["dev"]), 1))
    return arrays["wrong"]


def print_steps(wrong: list[np.ndarray], utterances: np.ndarray) -> None:
    """Relative gains in the error averaged over mixtures, with a bootstrap over utterances."""
    errors = np.array([np.bincount(utterances, cells.mean(axis=0)) for cells in wrong])
    draws = np.random.default_rng(0).integers(errors.shape[1], size=(2000, errors.shape[1]))
    resampled, rows = errors[:, draws].sum(axis=2), []
    for old, new in _STEPS:
        low, high = 100 * np.quantile(1 - resampled[new] / resampled[old], [0.025, 0.975])
        ours = 100 * (1 - errors[new].sum() / errors[old].sum())
        paper = 100 * (1 - sum(SYSTEMS[new].paper) / sum(SYSTEMS[old].paper))
        gain = f"{ours:.1f}% ({low:.1f} to {high:.1f})"
        rows.append([SYSTEMS[old].name, SYSTEMS[new].name, gain, f"{paper:.1f}%"])
    print_table(["from", "to", "errors removed (95% interval)", "paper"], rows)


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--syllables", type=int, help="train on a random sample of this many")
    parser.add_argument(
        "--corpus",
        type=Path,
        nargs="+",
        help="in place of Common Voice: one corpus to split, or three to train, tune and test on",
    )
    args = parser.parse_args()
    try:
        if args.corpus:
            parts = [aligned_by_gmm(part, args.jobs) for part in split(args.corpus)]
        else:
            corpus = Corpus(args.data, args.exp, args.jobs)
            parts = [corpus.train(), corpus.held_out("dev"), corpus.held_out("test")]
        train, dev, test = cut(parts[0], args.syllables), cut(parts[1]), cut(parts[2])
    except InputError as error:
        parser.exit(2, f"{error}\n")
    experiment = Experiment(train, Settings(), args.jobs)
    key = digest(Settings(), [(c.phones, crc32(c.segments.features)) for c in (train, dev, test)])
    folder = args.exp / "tone" / f"table-{key}"
    with threadpool_limits(1):
        wrong = [
            np.array([cell(experiment, system, size, dev, test, folder) for size in MIXTURES])
            for system in SYSTEMS
        ]
    classes = len(experiment.inventory.syllables)
    print(f"{len(train.phones)} training syllables of {classes} kinds; {len(test.phones)} tested\n")
    rows = []
    for system, own in zip(SYSTEMS, wrong, strict=True):
        errors = 100 * own.mean(axis=2)
        cells = [
            f"{ours:.1f} ({paper})" for ours, paper in zip(errors[:, 0], system.paper, strict=True)
        ]
        rows.append([system.name, *cells, f"{errors[:, 1].mean():.1f}"])
    print_table(["error in % (paper)", *map(str, MIXTURES), "tone alone"], rows)
    print_steps([own[:, 0] for own in wrong], test.utterances)


if __name__ == "__main__":
    main()
