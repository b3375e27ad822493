"""Train the Mandarin network on the GMMs' alignments, report its CER, and bundle it."""

from dataclasses import fields, replace

import numpy as np
from console import recipe_parser
from mandarin_data import gmm_config, training_data, with_readings
from mandarin_durations import with_durations
from mandarin_results import GMM_SEARCH, Results

from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.archive import read_bytes
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.lstm import LstmLm
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED
from wfst_asr.models.graphs import own_graph
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.train.dnn.config import FIRST_ROUND, DnnConfig
from wfst_asr.train.dnn.hybrid import train_again, train_dnn
from wfst_asr.train.dnn.memory import keep_freed_memory
from wfst_asr.train.gmm import train_gmm
from wfst_asr.train.tuning import tune_model

SEARCH = SearchConfig(beam=10, lattice_beam=6, max_active=4000, weights=Weights(1.1))
BEAMS = {"tone_beam": 4.0, "neural_beam": 4.5}
SECOND_ROUND = DnnConfig(
    epochs=19, learning_rate=2e-3, weight_decay=0.2, batch_steps=1600, harder=True, lanes=2
)


def report_pipeline(model: Model, results: Results) -> None:
    """What `transcribe` gives, from the audio files, in all and by gender."""
    recognizer, executor = Recognizer(model, check_language=False), LocalExecutor(results.jobs)
    words = read_corpus(results.data / "hsk-words")[::10]
    parts = {"dev": results.dev, "test": results.test, "every tenth of hsk-words": words}
    print("\n| speech | speakers | clips | CER |\n|---|---|---|---|")
    for name, corpus in parts.items():
        found = executor.map(Recognizer.transcribe, recognizer, [u.audio for u in corpus])
        texts = {u.id: transcript.text for u, transcript in zip(corpus, found, strict=True)}
        groups = {name: corpus}
        if any(u.gender for u in corpus):
            for gender in ("female", "male", None):
                groups[f"... {gender or 'not stated'}"] = [u for u in corpus if u.gender == gender]
        for label, own in groups.items():
            counts = score({u.id: u.text for u in own}, {u.id: texts[u.id] for u in own})
            rate = f"{100 * counts.error_rate:.1f}" if own else "none"
            speakers = len({u.speaker for u in own})
            print(f"| {label} | {speakers} | {len(own)} | {rate} |", flush=True)


def both_rounds(first: AcousticModel, second: AcousticModel) -> AcousticModel:
    """One run at each of the three frames of a step, two of them by the better network."""
    return replace(second, scorer=Ensemble((second.scorer, first.scorer), ((-1, 1), (0,))))


def small_gmm(model: Model) -> Model:
    """In single precision and without a second pass, to keep the package small."""

    def single(mixtures: Mixtures) -> Mixtures:
        names = [field.name for field in fields(mixtures) if field.name != "offsets"]
        return replace(mixtures, **{n: getattr(mixtures, n).astype(np.float32) for n in names})

    scorer = model.acoustic.scorer
    scorer = replace(scorer, mixtures=single(scorer.mixtures), canonical=single(scorer.canonical))
    acoustic = replace(model.acoustic, scorer=scorer)
    settings = replace(model.settings, rescoring=model.settings.search.weights)
    return model.with_parts(acoustic=acoustic, rescoring_lm=None, tone=None).with_settings(settings)


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--epochs", type=int, default=FIRST_ROUND.epochs)
    parser.add_argument("--second-epochs", type=int, default=SECOND_ROUND.epochs, help="0 for none")
    parser.add_argument("--bundle", action="store_true", help="replace the package's models")
    parser.add_argument("--train-only", action="store_true", help="a later run reports the CER")
    args = parser.parse_args()
    keep_freed_memory()
    data = training_data(args.data, args.exp, args.jobs)
    gmm = gmm_config(data)
    stage, config = train_gmm(data, gmm)["sat"], replace(FIRST_ROUND, epochs=args.epochs)
    network = train_dnn(data, stage, config, args.jobs, gmm.tree.questions)
    if args.second_epochs:
        data = with_readings(data, Lexicon.read(args.exp / "lm" / "lexicon.txt"))
        again = replace(SECOND_ROUND, epochs=args.second_epochs)
        network = both_rounds(network, train_again(data, network, again, args.jobs))
    if args.train_only:
        return

    path = args.exp / "lm" / "neural.safetensors"
    results = Results(args.data, args.exp, args.jobs, LstmLm.from_bytes(read_bytes(path), path))
    results.evaluate("speaker-adaptive GMM", stage.model, GMM_SEARCH, rescore=True)
    model = results.evaluate("network", network, SEARCH, rescore=True)
    model = model.with_settings(replace(model.settings, **BEAMS))
    model = with_durations(model, args.data, args.jobs)
    model = tune_model(model, own_graph(model), results.dev, LocalExecutor(args.jobs))
    model.save(args.exp / "mandarin" / "dnn.model")
    if args.bundle:
        model.unpack(NAMED["default"])
        small_gmm(Model.load(args.exp / "mandarin" / "sat.model")).unpack(
            NAMED["gmm"], share_bundled=True
        )
    report_pipeline(model, results)


if __name__ == "__main__":
    main()
