"""The bundled contour model where tones decide: under a grammar, and in words said alone."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tests.rescore.test_tone import make_lattice
from wfst_asr import Recognizer, Sound, ToneListener
from wfst_asr.cli.main import main
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import nbest
from wfst_asr.models.archive import Model
from wfst_asr.rescore.contour import ContourRescorer
from wfst_asr.tone.contour import ContourModel


def costs(rescorer, samples):
    lattice = make_lattice([0, 1, 1, 2], [1, 2, 2, 3], [1, 2, 3, 4])
    return rescorer.rescore(lattice, Sound(samples), Weights()).costs["contour"]


def test_it_counts_for_more_under_a_grammar_and_in_short_speech(examples, monkeypatch):
    heard = lambda _, raw, *rest: np.tile([0.1, 0.1, 0.6, 0.1, 0.1], (len(rest[-1]), 1))  # noqa: E731
    monkeypatch.setattr(ContourModel, "posteriors", heard)
    monkeypatch.setattr(ContourModel, "posteriors_by_shape", heard)
    samples, rescorer = read_audio(examples / "buy.flac"), ContourRescorer(ContourModel.bundled())
    usual = costs(rescorer, np.tile(samples, 2))
    assert usual[1] < 0 < usual[2]
    only_sell = np.array([0, 0, usual[2] - usual[1], 0])  # 我 and 书 have no rival in tone.
    assert costs(rescorer, samples[:9000]) == pytest.approx(usual + 2 * only_sell)
    assert costs(rescorer.under_grammar(), np.tile(samples, 2)) == pytest.approx(usual + only_sell)

    arrays = {k: a for k, a in rescorer.model.arrays.items() if k != "shape_weight"}
    older = ContourRescorer(ContourModel(arrays)).under_grammar()
    assert costs(older, samples[:9000]) == pytest.approx(usual)


def test_decode_and_rescore_weigh_a_grammars_tones_as_transcribe_does(examples, tmp_path):
    (tmp_path / "clips").mkdir()
    samples = read_audio(examples / "buy.flac")
    soundfile.write(tmp_path / "clips" / "buy.flac", samples, 16000)
    grammar = tmp_path / "g.jsgf"
    grammar.write_text("#JSGF V1.0; grammar g; public <s> = 我想 (买 | 卖) 一本中文书;")
    for command in (
        f"graph --grammar {grammar} --out {tmp_path}/graph",
        f"decode {tmp_path}/clips --graph {tmp_path}/graph --jobs 1 --out {tmp_path}/first"
        " --beam 40 --lattice-beam 30",
        f"rescore {tmp_path}/first --jobs 1 --out {tmp_path}/second",
    ):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        assert not stop.value.code
    wide = replace(Model.load().settings.search, beam=40, lattice_beam=30)
    stored = json.loads((tmp_path / "second" / "nbest.jsonl").read_bytes())["hypotheses"][1]
    direct = Recognizer.load(grammar=grammar, search=wide).nbest(samples)[1]
    assert stored["rescorers"]["contour"] == pytest.approx(direct.costs["contour"], rel=0.05)


def test_a_word_said_alone_keeps_rivals_from_beyond_the_lattice_beam(examples):
    samples = read_audio(examples / "sell.flac")
    said = ToneListener.load().check(samples, "我想卖一本中文书").syllables[2]
    alone = np.pad(samples[int(16000 * said.start) : int(16000 * said.end)], 3000)
    first_pass = Recognizer.load(grammar=["买", "卖"]).first_pass

    def totals(lattice_beam):
        config = replace(first_pass.config, beam=200, lattice_beam=lattice_beam)
        lattice = replace(first_pass, config=config).lattice(alone)
        return [entry.total(config.weights) for entry in nbest(lattice, config.weights, 2)]

    first, second = totals(100)
    assert totals((second - first) / 2) == pytest.approx([first, second])
