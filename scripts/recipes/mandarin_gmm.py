"""Train the Mandarin GMM-HMMs, and report the CER of the stages and of the second pass."""

import logging
import time

from console import recipe_parser
from mandarin_data import gmm_config, training_data
from mandarin_results import GMM_SEARCH, Results

from wfst_asr.train.gmm import STAGES, train_gmm

NAMES = {
    "mono": "monophones",
    "tri": "triphones",
    "lda": "triphones with LDA and MLLT",
    "sat": "speaker-adaptive training",
}


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--stages", choices=STAGES, nargs="+", default=["mono", "tri", "sat"])
    args = parser.parse_args()
    started = time.perf_counter()
    data = training_data(args.data, args.exp, args.jobs)
    stages = train_gmm(data, gmm_config(data, max(args.stages, key=STAGES.index)))
    logging.info("features and training took %.1f minutes", (time.perf_counter() - started) / 60)
    results = Results(args.data, args.exp, args.jobs)
    for name in args.stages:
        model = results.evaluate(NAMES[name], stages[name].model, GMM_SEARCH, name != "mono")
        model.save(args.exp / "mandarin" / f"{name}.model")


if __name__ == "__main__":
    main()
