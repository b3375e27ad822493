"""`train --type dbn`, from the command line."""

import json

from wfst_asr.models.archive import Model

TRAIN = "train north --lexicon lexicon --passes 7"


def test_a_mixed_model_from_a_gmm_recognises(run):
    run(f"{TRAIN} --stage tri --out gmm")
    run(f"{TRAIN} --type dbn --init gmm --template voicing --template SIL=auxiliary --out dbn")
    networks = Model.load("dbn").acoustic.scorer.networks
    assert [network.template.name for network in networks] == ["auxiliary", "voicing"]
    run("decode test --model dbn --beam 20 --out first")
    assert json.loads(run("score test first/text --json").out)["error_rate"] == 0
