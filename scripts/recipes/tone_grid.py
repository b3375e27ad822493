"""CER of triphone first passes without and with pitch, each without and with tone rescoring.

Weights are tuned on dev for every cell. Lattices are kept, so a killed run resumes.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

from console import print_table, recipe_parser
from mandarin_data import gmm_config
from mandarin_results import GMM_SEARCH, kept_lattices
from tone_data import Corpus

from wfst_asr.corpus.error_rate import bootstrap_gain, score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import read_bytes
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import best
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import own_graph
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.rescore.tone import ToneRescorer
from wfst_asr.tone.model import ToneModel
from wfst_asr.train.gmm import train_gmm, train_triphones
from wfst_asr.train.tuning import Judge, Lattices

_TIMED = 10  # utterances


def triphone_models(corpus: Corpus) -> dict[str, Model]:
    """Both start from the same monophone alignments, and differ only in their features."""
    data, folder = corpus.training, corpus.exp / "lm"
    monophones = train_gmm(data, gmm_config(data, "mono"))["mono"]
    plain = data.with_config(replace(data.config, pitch=False))
    stages = {
        "without pitch": train_triphones(plain, monophones, gmm_config(data)),
        "with pitch": corpus.stage,
    }
    lexicon, lm = Lexicon.read(folder / "lexicon.txt"), read_lm(folder / "small.lm")
    return {name: Model.create(stage.model, lexicon, lm) for name, stage in stages.items()}


def tuned_texts(lattices: Lattices, dev: Sequence[Utterance]) -> tuple[Weights, dict[str, str]]:
    weights = Judge(dev).tune({u.id: lattices[u.id] for u in dev}, GMM_SEARCH.weights)
    return weights, {name: " ".join(best(own, weights).tokens) for name, own in lattices.items()}


def cells(before: dict[str, str], after: dict[str, str], corpus: Sequence[Utterance]) -> list[str]:
    """The CER, and the share of the first pass's errors that is removed."""
    references = {u.id: u.text or "" for u in corpus}
    before, after = ({name: texts[name] for name in references} for texts in (before, after))
    old, new = (score(references, texts, "char").error_rate for texts in (before, after))
    gain, low, high = (100 * x / old for x in bootstrap_gain(references, before, after))
    return [f"{100 * new:.1f}", f"{gain:.1f}% ({low:.1f} to {high:.1f})" if old != new else ""]


def time_share(first: FirstPass, rescorer: ToneRescorer, corpus: Sequence[Utterance]) -> float:
    """The CPU time of rescoring over that of the first pass, both from samples."""
    clips = [utterance.samples() for utterance in corpus[:_TIMED]]
    rescorer.rescore(first.lattice(clips[0]), Sound(clips[0]), Weights())  # compiles
    start = time.process_time()
    lattices = [first.lattice(samples) for samples in clips]
    middle = time.process_time()
    for lattice, samples in zip(lattices, clips, strict=True):
        rescorer.rescore(lattice, Sound(samples), Weights())
    return (time.process_time() - middle) / (middle - start)


def main() -> None:
    args = recipe_parser(__doc__).parse_args()
    dev, test = (read_corpus(args.data / "commonvoice-zh" / f"{s}.tsv") for s in ("dev", "test"))
    paths = [args.exp / "tone" / f"{name}.safetensors" for name in ("tone-hmm", "tone")]
    rescorers = [ToneRescorer(ToneModel.from_bytes(read_bytes(path), path)) for path in paths]
    samples, rows = {u.id: u.samples() for u in dev + test}, []
    for name, model in triphone_models(Corpus(args.data, args.exp, args.jobs)).items():
        first = FirstPass(model.acoustic, own_graph(model), GMM_SEARCH)
        lattices = kept_lattices(model, GMM_SEARCH, dev + test, args.exp, args.jobs)
        _, plain = tuned_texts(lattices, dev)
        rows.append([name, "none", "", cells(plain, plain, dev)[0], *cells(plain, plain, test), ""])
        for rescorer in rescorers:
            scored = {
                i: rescorer.rescore(own, Sound(samples[i]), own.weights)
                for i, own in lattices.items()
            }
            weights, texts = tuned_texts(scored, dev)
            results = [cells(plain, texts, dev)[0], *cells(plain, texts, test)]
            share = f"{time_share(first, rescorer, dev):.0%}"
            rows.append([name, rescorer.model.kind.upper(), weights.tone_weight, *results, share])
    header = ["first pass", "tone model", "weight", "dev CER", "test CER"]
    print_table([*header, "test errors removed (95% interval)", "added CPU time"], rows)


if __name__ == "__main__":
    main()
