"""What is asked of each stored file: once by the release, and now by the tests.

It uses documented names wherever they reach far enough. Run each in the folder of its files.
"""

import json
import tempfile
from pathlib import Path

from wfst_asr import Recognizer, Sound
from wfst_asr.cli.main import main
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.archive import Model

CLIP = "clip/beeps.flac"
LIGHT = "../../../../examples/light.flac"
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


def heard(recognizer, clip=CLIP):
    words = recognizer.transcribe(clip).words
    return {
        "words": [[word.text, word.start, word.end] for word in words],
        "confidences": [word.confidence for word in words],
        "nbest": hypotheses(recognizer.nbest(clip, 3)),
    }


def model(name):
    acoustic = Model.load(f"{name}.model").acoustic
    scores = acoustic.scores(Sound(read_audio(CLIP)))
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


def language_model():
    recognizer = Recognizer.load("language.model", speech_only=False)
    added = recognizer.with_grammar(["sásạ"], reject=False).transcribe("language.flac").text
    costs = recognizer.nbest("language.flac")[0].costs
    return heard(recognizer, "language.flac") | {
        "costs": {name: costs[name] for name in ("duration", "contour")},
        "tones": list(recognizer.model.language.tones.names),
        "added": added,
    }


def imported_model():
    recognizer = Recognizer.load("imported.model", speech_only=False)
    intent = recognizer.transcribe("imported.flac").intent
    return heard(recognizer, "imported.flac") | {"intent": intent}


def encoder_model():
    """Processors round 8-bit networks differently, so it gives no costs but whose they are."""
    entries = Recognizer.load("encoder.model", speech_only=False).nbest("encoder.flac", 2)
    return {
        "texts": sorted(" ".join(entry.tokens) for entry in entries),
        "costs": sorted({name for entry in entries for name, c in entry.costs.items() if c}),
    }


def default_graph():
    recognizer = Recognizer.load(graph="default-graph")
    return {"words": [word.text for word in recognizer.transcribe(LIGHT).words]}


def rescored(folder):
    with tempfile.TemporaryDirectory() as out:
        run(f"rescore {folder} --jobs 1 --out {out}")
        lines = map(json.loads, Path(out, "nbest.jsonl").read_bytes().splitlines())
        best = {line["id"]: line["hypotheses"][0] for line in lines}
    return {
        name: [own["text"], own["acoustic_cost"], own["tone_cost"], sorted(own["rescorers"])]
        for name, own in best.items()
    }


def default_decode_folder():
    return rescored("default-decoded")


def decode_folder_of_channels():
    return rescored("channels")


_OF_MODELS = (language_model, imported_model, encoder_model)
_OF_FOLDERS = (default_graph, default_decode_folder, decode_folder_of_channels)
SINCE_0_2 = {own.__name__: own for own in _OF_MODELS + _OF_FOLDERS}
