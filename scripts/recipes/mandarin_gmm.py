"""Train the Mandarin GMM-HMMs, and report the CER of each stage and of the second pass."""

from mandarin_data import gmm_config, training_data
from mandarin_results import GMM_SEARCH, Results
from tone_data import recipe_parser

from wfst_asr.train.gmm import STAGES, train_gmm

NAMES = {
    "mono": "monophones",
    "tri": "triphones",
    "lda": "triphones with LDA and MLLT",
    "sat": "speaker-adaptive training",
}


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--stage", choices=STAGES, default="sat", help="the last one")
    args = parser.parse_args()
    data = training_data(args.data, args.exp, args.jobs)
    stages = train_gmm(data, gmm_config(data, args.stage))
    results = Results(args.data, args.exp, args.jobs)
    for name, stage in stages.items():
        model = results.evaluate(NAMES[name], stage.model, GMM_SEARCH, name in ("tri", "sat"))
        model.save(args.exp / "mandarin" / f"{name}.model")


if __name__ == "__main__":
    main()
