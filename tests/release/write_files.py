"""Has the release write the small files in `files`, and record the results that it gets from them.

    PYTHONPATH=CHECKOUT_OF_d5cd7ad:. python tests/release/write_files.py CHECKOUT_OF_ba6c029

The files stand for those that users hold, so never write them again to make a test pass.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from wfst_asr.pipeline.model import Model
from wfst_asr.pipeline.recipe import Recipe, train_model
from wfst_asr.train.executor import LocalExecutor
from wfst_asr.train.tone_hcrf import untrained_model

import wfst_asr
from tests import toy
from tests.release import observe
from tests.release.observe import run
from tests.train import beeps
from wfst_asr.acoustic.dnn import Shape
from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.corpus.read import read_corpus
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.tone.sandhi import Syllable
from wfst_asr.train.dnn.config import DnnConfig

FILES = Path(__file__).absolute().parent / "files"

# The chords pass for Mandarin finals, so that pitch and tones take part. 阿哦 is a homophone.
WORDS = {"ab": "啊哦", "ca": "饿啊", "bc": "哦饿"}
LEXICON = "啊哦 a1 o2\n阿哦 a1 o2\n饿啊 e4 a1\n哦饿 o2 e4\n"
SENTENCES = "阿哦 饿啊\n阿哦 哦饿 饿啊\n哦饿 阿哦\n饿啊 阿哦 阿哦\n啊哦 哦饿\n"
TRAINING = {
    "gmm": "--stage mono --gaussians 24",
    "adaptive": "--stage sat --gaussians 24 --states 16",
    "discrete": "--type discrete --codewords 16",
    "dbn": "--template auxiliary --stage mono --gaussians 24",
}
# Each part is parsed, and then written by the older commit's own code.
AS_VERSION_1 = """
import json, zipfile
from wfst_asr.pipeline.model import Model, ModelSettings
archive = zipfile.ZipFile("rescoring.model")
members = dict(acoustic="acoustic.safetensors", lexicon="lexicon.txt.gz", lm="first-pass.lm",
               rescoring_lm="rescoring.lm", tone="tone.safetensors")
read = Model({name: archive.read(member) for name, member in members.items()})
settings = ModelSettings.from_json(json.loads(archive.read("model.json"))["settings"])
parts = {name: getattr(read, name) for name in members}
Model({}, settings).with_parts(**parts).save("version-1.model")
"""


def check_commit(checkout, commit):
    found = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)
    if not found.startswith(commit):
        raise SystemExit(f"{checkout} is not a checkout of {commit}")


def write_inputs(work):
    for text in beeps.write_corpus(work / "corpus", 40).glob("*.txt"):
        text.write_text(" ".join(WORDS[word] for word in text.read_text().split()))
    (work / "lexicon").write_text(LEXICON)
    (work / "sentences").write_text(SENTENCES)
    parts = sorted(beeps.write_corpus(work / "unseen", 5, seed=1).glob("*.wav"))
    Path("clip").mkdir()
    soundfile.write(observe.CLIP, np.concatenate([soundfile.read(p)[0] for p in parts]), 16000)


def write_models(work):
    for name, options in TRAINING.items():
        common = f"--lexicon {work}/lexicon --passes 7 --jobs 1 --work {work}/{name}"
        run(f"train {work}/corpus {common} {options} --out {name}.model")
    small = DnnConfig(Shape(24, 8, ((-1, 1), (-2, 1))), epochs=30)
    recipe = Recipe("dnn", last_stage="mono", passes=7, dnn=small)
    inputs = read_corpus(work / "corpus"), Lexicon.read(work / "lexicon")
    train_model(*inputs, None, recipe, work / "dnn", LocalExecutor(1)).save("dnn.model")
    run(f"train {work}/corpus --init dnn.model --epochs 1 --jobs 1 --out {work}/second")
    model, second = Model.load("dnn.model"), Model.load(work / "second")
    both = Ensemble((model.acoustic.scorer, second.acoustic.scorer), ((0, 1), (-1,)))
    model.with_parts(acoustic=replace(model.acoustic, scorer=both)).save("ensemble.model")

    run(f"lm train {work}/sentences --lexicon {work}/lexicon --out compact.lm")
    random = np.random.default_rng(0)
    tone = untrained_model([Syllable(0, 9, (t,)) for t in range(1, 6)], 6, random)
    for part in tone.hcrf:
        part += random.normal(0, 0.2, part.shape)
    model = Model.load("gmm.model").with_parts(
        rescoring_lm=read_lm("compact.lm"), neural_lm=toy.lstm("啊阿哦饿"), tone=tone
    )
    weights = replace(model.settings.rescoring, tone_weight=0.3)
    settings = replace(model.settings, rescoring=weights, tone_beam=8.0)
    model.with_settings(settings).save("rescoring.model")


def write_graph_and_lattices():
    run("graph --model gmm.model --lm compact.lm --out graph")
    run("decode clip --model rescoring.model --jobs 1 --out decoded")
    index = Path("decoded/decode.json")  # its paths are absolute, and must hold in any checkout
    index.write_text(index.read_text().replace(f"{Path.cwd()}/", ""))


def rounded(value):
    return json.loads(json.dumps(value), parse_float=lambda text: round(float(text), 4))


def main(older):
    check_commit(Path(wfst_asr.__file__).parent, "d5cd7ad")
    check_commit(older, "ba6c029")
    shutil.rmtree(FILES, ignore_errors=True)
    FILES.mkdir()
    os.chdir(FILES)
    with tempfile.TemporaryDirectory() as work:
        os.environ["WFST_ASR_CACHE"] = f"{work}/cache"
        write_inputs(Path(work))
        write_models(Path(work))
        write_graph_and_lattices()
        environment = os.environ | {"PYTHONPATH": str(older)}
        subprocess.run([sys.executable, "-c", AS_VERSION_1], env=environment, check=True)
        results = {name: observe.model(name) for name in observe.MODELS}
        results |= {name: ask() for name, ask in observe.OTHERS.items()}
    lines = (f'"{k}": {json.dumps(rounded(v), ensure_ascii=False)}' for k, v in results.items())
    Path("results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
