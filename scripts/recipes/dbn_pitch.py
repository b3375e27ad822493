"""Discontinuous F0 beside interpolated F0, in a decoder trained on a share of Common Voice."""

from dataclasses import replace
from pathlib import Path

from console import recipe_parser
from dbn_table import SCHEDULE, Experiment, analysed, decode_in_turn, report
from mandarin_data import training_data

from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.dbn.read import parse_template, read_template
from wfst_asr.train.gmm import GmmConfig, train_gmm


def main(data: Path, exp: Path, jobs: int, every: int) -> None:
    train, clips, words = (
        training_data(data, exp, jobs, every),
        data / "commonvoice-zh",
        data / "lm",
    )
    config = replace(GmmConfig.for_corpus(train), last_stage="tri")
    experiment = Experiment(
        train,
        train_gmm(train, config)["tri"],
        replace(SCHEDULE, gaussians=config.gaussians),
        words / "lexicon.txt",
        words / "general-small.arpa.gz",
        analysed(clips / "dev.tsv"),
    )
    text = read_template("discontinuous").text
    texts = {"interpolated": text.replace('when = "voicing"', ""), "discontinuous": text}
    systems = {
        name: experiment.system(TemplateChoice((("*", parse_template(text, name)),)))
        for name, text in texts.items()
    }
    test = analysed(clips / "test.tsv")
    decode_in_turn(list(systems.values()), test)
    print(*report(systems, test), sep="\n")


if __name__ == "__main__":
    parser = recipe_parser(__doc__)
    parser.add_argument("--every", type=int, default=5, help="train on one clip in so many")
    main(**vars(parser.parse_args()))
