"""What is asked of each stored file: once by the release, and now by the tests.

It uses only what the release had, by the paths that it had. Run it in the folder `files`.
"""

import json
import tempfile
from pathlib import Path

from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.features.extract import compute_features
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import Model

CLIP = "clip/beeps.flac"
MODELS = ("gmm", "adaptive", "discrete", "dbn", "dnn", "ensemble", "rescoring", "version-1")


def run(line):
    try:
        main(line.split())
    except SystemExit as end:
        assert not end.code, line


def hypotheses(entries):
    """Only the best one's words, since the others tie."""
    costs = [[entry.graph_cost, entry.acoustic_cost, entry.tone_cost] for entry in entries]
    return {"best": " ".join(entries[0].tokens), "costs": costs}


def heard(recognizer):
    words = recognizer.transcribe(CLIP).words
    return {
        "words": [[word.text, word.start, word.end] for word in words],
        "confidences": [word.confidence for word in words],
        "nbest": hypotheses(recognizer.nbest(CLIP, 3)),
    }


def model(name):
    acoustic = Model.load(f"{name}.model").acoustic
    scores = acoustic.scorer.score(compute_features(read_audio(CLIP), acoustic.features))
    return heard(Recognizer.load(f"{name}.model", speech_only=False)) | {
        "fingerprint": acoustic.units.fingerprint,
        "shape": list(scores.shape),
        "scores": scores.mean(axis=0)[:8].tolist(),
    }


def compact_lm():
    lm = read_lm("compact.lm")
    sentences = (["啊哦"], ["哦饿", "饿啊", "阿哦"], ["饿啊", "饿啊", "啊哦", "哦饿"])
    return {"counts": lm.counts, "costs": [lm.word_costs(words) for words in sentences]}


def graph():
    return heard(Recognizer.load("gmm.model", graph="graph", speech_only=False))


def lattice():
    stored = Lattice.load(next(Path("decoded/lattices").iterdir()))
    entries = nbest(stored, Weights(), 3)
    phones = [list(phone) for word in entries[0].words for phone in word.phones]
    return {"arcs": stored.num_arcs, "nbest": hypotheses(entries), "phones": phones}


def decode_folder():
    results, keys = {}, ("graph_cost", "lm_cost", "acoustic_cost", "tone_cost", "total")
    for name, options in {"lattices": "", "nbest": "--nbest 5", "lm": "--lm compact.lm"}.items():
        with tempfile.TemporaryDirectory() as out:
            run(f"rescore decoded {options} --jobs 1 --out {out}")
            entries = json.loads(Path(out, "nbest.jsonl").read_bytes())["hypotheses"][:3]
        costs = [[entry[key] for key in keys] for entry in entries]
        results[name] = {"best": entries[0]["text"], "costs": costs}
    return results


OTHERS = {own.__name__: own for own in (compact_lm, graph, lattice, decode_folder)}
