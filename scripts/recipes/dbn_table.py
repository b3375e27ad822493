"""Train the shipped DBN templates and a plain HMM alike on Mandarin, and print their table."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from console import recipe_parser
from mandarin_data import gmm_config, training_data

from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.error_rate import bootstrap_gain, score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FRAME_SECONDS, FeatureConfig
from wfst_asr.features.extract import analyse, finish
from wfst_asr.graph.compose import build_graph
from wfst_asr.graph.flat import Graph
from wfst_asr.io.atomic import write_text
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.lm.prune import prune
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, digest
from wfst_asr.train.dbn import Schedule, run_passes, train_tied
from wfst_asr.train.gmm import flat_start, monophone_units, train_gmm
from wfst_asr.train.stage import Stage, stage_folder
from wfst_asr.train.tuning import Judge

SYSTEMS = {
    "plain HMM": [],
    "hmm": ["hmm"],
    "auxiliary": ["auxiliary"],
    "voicing": ["voicing"],
    "transition": ["transition"],
    "multistream": ["multistream"],
    "factored": ["factored"],
    "mixed": ["spectrum", "*[1-5]=multistream"],
}
SCHEDULE = Schedule(passes=8, gaussians=16_000, soft_passes=0, realign_every=4)
SEARCH = SearchConfig(beam=11, lattice_beam=4, max_active=2000, weights=Weights(lm_weight=14))
WORDS, NGRAMS = 10_000, 20_000


@dataclass
class System:
    first_pass: FirstPass
    weights: Weights
    dev_error_rate: float
    transcripts: dict[str, str] = field(default_factory=dict)
    cpu_seconds: float = 0.0


@dataclass
class Experiment:
    """What the systems share. Everything costly is made on first use, and kept."""

    train: Dataset
    start: Stage
    schedule: Schedule
    lexicon: Path
    lm: Path
    dev: dict[Utterance, np.ndarray]

    @cached_property
    def language(self) -> tuple[Lexicon, NgramModel]:
        """Small enough for a graph to build in seconds: the commonest words, and all characters."""
        lm = prune(read_lm(self.lm), size=NGRAMS)
        costs, entries = lm.unigram_costs(), Lexicon.read(self.lexicon).entries
        ranked = sorted((word for word in lm.words if word in entries), key=costs.__getitem__)
        kept = {w: entries[w] for rank, w in enumerate(ranked) if rank < WORDS or len(w) == 1}
        return Lexicon(kept), lm

    def model(self, templates: TemplateChoice | None) -> tuple[AcousticModel, Path]:
        if templates:
            return train_tied(self.train, templates, self.schedule, self.start)

        def initial() -> AcousticModel:
            units = replace(monophone_units(self.train.phones), tying=self.start.model.units.tying)
            flat = flat_start(self.train, units)
            seeded, _ = em.step(self.train, flat, "stored", self.start.alignments)
            return replace(seeded, units=units)

        folder = stage_folder(self.train, "dbn-baseline", self.schedule, self.start.alignments.name)
        return run_passes(self.train, initial, self.schedule, folder), folder

    def system(self, templates: TemplateChoice | None) -> System:
        """Trained, with its graph, and with weights tuned on dev."""
        model, folder = self.model(templates)
        language = digest(WORDS, NGRAMS, self.lm.read_bytes())
        graph, tuned = folder / f"graph-{language}", folder / f"dev-{digest(language, SEARCH)}.json"
        if not graph.exists():
            build_graph(model.units, *self.language).save(graph)
        first_pass = FirstPass(model, Graph.load(graph), SEARCH)
        if not tuned.exists():
            lattices = {u.id: lattice_of(first_pass, raw) for u, raw in self.dev.items()}
            judge = Judge(list(self.dev))
            weights = judge.tune(lattices, SEARCH.weights)
            rate = judge.errors(lattices, weights).error_rate
            write_text(tuned, json.dumps({"weights": asdict(weights), "error_rate": rate}))
        stored = json.loads(tuned.read_bytes())
        return System(first_pass, Weights(**stored["weights"]), stored["error_rate"])


def analysed(listing: Path) -> dict[Utterance, np.ndarray]:
    return {u: analyse(u.samples(), FeatureConfig()) for u in read_corpus(listing)}


def lattice_of(first_pass: FirstPass, raw: np.ndarray) -> Lattice:
    return first_pass.search(
        next(first_pass.speaker_scores([finish(raw, first_pass.model.features)]))
    )


def decode_in_turn(systems: Sequence[System], clips: dict[Utterance, np.ndarray]) -> None:
    """The systems take turns on each clip, so that the machine's load slows them all alike."""
    for system in systems:
        lattice_of(system.first_pass, next(iter(clips.values())))  # compiles the kernels
    for utterance, raw in clips.items():
        for system in systems:
            started = time.process_time()
            lattice = lattice_of(system.first_pass, raw)
            system.cpu_seconds += time.process_time() - started
            system.transcripts[utterance.id] = " ".join(nbest(lattice, system.weights, 1)[0].tokens)


def parameters(model: AcousticModel) -> int:
    """Free parameters: means, variances, mixture weights and table entries."""
    if model.scorer.kind == "dbn":
        return model.scorer.num_parameters
    mixtures, self_loops = model.scorer.mixtures, 3 * len(model.units.phones)
    return len(mixtures.weights) * (2 * mixtures.dim + 1) - len(mixtures) + self_loops


def report(systems: dict[str, System], test: dict[Utterance, np.ndarray]) -> Iterator[str]:
    """Gains are over the first system."""
    baseline = next(iter(systems))
    references, speakers = {u.id: u.text for u in test}, {u.id: u.speaker for u in test}
    seconds = FRAME_SECONDS * sum(map(len, test.values()))
    yield "| units | dev CER | test CER | gain (95%) | parameters | graph arcs | CPU / audio time |"
    yield "|---|--:|--:|--:|--:|--:|--:|"
    for name, system in systems.items():
        before, after = systems[baseline].transcripts, system.transcripts
        gain, low, high = 100 * np.array(
            bootstrap_gain(references, before, after, "char", speakers)
        )
        cells = (
            name,
            f"{system.dev_error_rate:.1%}",
            f"{score(references, after).error_rate:.1%}",
            "" if name == baseline else f"{gain:.1f} ({low:.1f} to {high:.1f})",
            f"{parameters(system.first_pass.model):,}",
            f"{system.first_pass.graph.num_arcs:,}",
            f"{system.cpu_seconds / seconds:.4f}",
        )
        yield f"| {' | '.join(cells)} |"
    yield f"\nBest on dev: {min(systems, key=lambda name: systems[name].dev_error_rate)}"


def main(data: Path, exp: Path, jobs: int) -> None:
    train, dev = training_data(data, exp, jobs), analysed(data / "commonvoice-zh" / "dev.tsv")
    start, words = train_gmm(train, gmm_config(train, "tri"))["tri"], exp / "lm"
    experiment = Experiment(train, start, SCHEDULE, words / "lexicon.txt", words / "small.lm", dev)
    systems = {
        name: experiment.system(TemplateChoice.read(names) if names else None)
        for name, names in SYSTEMS.items()
    }
    test = analysed(data / "commonvoice-zh" / "test.tsv")
    decode_in_turn(list(systems.values()), test)
    table = "\n".join(report(systems, test))
    write_text(exp / "dbn" / "table.md", table + "\n")
    print(table)


if __name__ == "__main__":
    main(**vars(recipe_parser(__doc__).parse_args()))
