"""Has release 0.2 write the small files in `files/0.2`, and record what it gets from them.

    PYTHONPATH=CHECKOUT_OF_3b14b6b python -P tests/release/write_files.py

The imports are that release's. Start from this script when a release adds or raises a format, and
give it a folder of its own. The files stand for those that users hold: never write them again.
"""

import json
import os
import runpy
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from wfst_asr.pretrained._checkpoint import Checkpoint
from wfst_asr.pretrained.bert import Bert
from wfst_asr.pretrained.encoder import Encoder

from tests.importing.exports import Speaker
from tests.pretrained import tiny
from tests.train import beeps
from wfst_asr import Recognizer
from wfst_asr.acoustic.encoder import EncoderScorer
from wfst_asr.models.archive import Model
from wfst_asr.pretrained.source import Source
from wfst_asr.rescore.attention import AttentionRescorer
from wfst_asr.rescore.contour import ContourRescorer
from wfst_asr.rescore.duration import DurationRescorer
from wfst_asr.rescore.masked import MaskedLmRescorer
from wfst_asr.tone.contour import ContourModel, contours, frame_inputs
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.train import assemble

HERE = Path(__file__).absolute().parent
OBSERVE = runpy.run_path(HERE / "observe.py")
run = OBSERVE["run"]
random = np.random.default_rng(0)


def write_language_model(work):
    """A tone language from its spelling: places in the word, a tone set, and added words."""
    words = ["sa", "sà", "sá", "sả", "sã", "sạ"]
    pitches = [(150, 150), (120, 100), (150, 230), (200, 110), (100, 170), (230, 220)]
    (work / "speech").mkdir()
    for number in range(17):
        tones, parts = random.permutation(6), [np.zeros(2400)]
        for tone in tones:
            phase = np.cumsum(np.linspace(*pitches[tone], 3200)) * 2 * np.pi / 16000
            vowel = sum(np.sin(k * phase) / k for k in range(1, 9)) / 10
            parts += [random.normal(0, 0.03, 1200), vowel]
        samples = np.concatenate([*parts, np.zeros(2400)])
        samples += random.normal(0, 0.002, len(samples))
        soundfile.write(work / f"speech/{number}.wav", samples, 16000)
        (work / f"speech/{number}.txt").write_text(" ".join(words[tone] for tone in tones))
    soundfile.write("language.flac", samples, 16000)
    assemble._MIN_TONE_UTTERANCES = 10
    run(f"train {work}/speech --spelling --stage tri --passes 5 --gaussians 30 --out {work}/tones")
    (work / "new").write_text("Sásạ\n")
    run(f"add-words --model {work}/tones --words {work}/new --out {work}/more")

    model = Model.load(work / "more")
    recognizer = Recognizer(model, speech_only=False)
    heard = [recognizer.transcribe(clip).words for clip in sorted(work.glob("speech/*.wav"))]
    raw = OBSERVE["Sound"](samples.astype("f4")).analysed(ANALYSIS)
    sizes = [contours(frame_inputs(raw), np.array([[0, 9]])).shape[1], 4, 4, 6]
    arrays = {"priors": np.full(6, 1 / 6, "f4")}
    for layer in range(3):
        arrays[f"weight{layer}"] = random.normal(0, 0.2, sizes[layer : layer + 2]).astype("f4")
        arrays[f"bias{layer}"] = random.normal(0, 0.2, sizes[layer + 1]).astype("f4")
    contour = ContourRescorer(ContourModel(arrays, tones=model.language.tones))
    model = model.with_rescorer(DurationRescorer.train(heard)).with_rescorer(contour)
    weights = replace(model.settings.rescoring, tone_weight=0.3)
    model.with_settings(replace(model.settings, rescoring=weights)).save("language.model")

    Path("stereo").mkdir()
    other = soundfile.read(work / "speech/0.wav")[0]
    soundfile.write("stereo/call.flac", np.column_stack([samples, other]), 16000)
    run("decode stereo --model language.model --channel each --jobs 1 --out channels")


def write_imported_model(work):
    speaker = Speaker([*"打开关灯"])
    export = speaker.export(work / "export", "wenet", [*"打开关灯"])
    (work / "g.jsgf").write_text("#JSGF V1.0; grammar g; public <light> = (打开 | 关) 灯;")
    run(f"import {export} --grammar {work}/g.jsgf --out imported.model")
    soundfile.write("imported.flac", speaker.said("打开灯"), 16000)


def write_encoder_model(work):
    """A head and both pretrained rescorers, on tiny networks with random weights."""
    tiny.whisper_with_text(Path("whisper"))[0].half().save_pretrained("whisper")
    tiny.bert(Path("bert"))[0].half().save_pretrained("bert")
    whisper, bert = (Source(name, Checkpoint(Path(name)).checksum) for name in ("whisper", "bert"))
    words = {"ab": "我想", "ca": "买书", "bc": "今天"}
    for text in beeps.write_corpus(work / "beeps", 40).glob("*.txt"):
        text.write_text(" ".join(words[word] for word in text.read_text().split()))
    (work / "lexicon").write_text("我想 a b\n买书 c a\n卖书 c a\n今天 b c\n")
    (work / "sentences").write_text("我想 买书\n我想 卖书\n今天 买书 今天\n")
    run(f"lm train {work}/sentences --lexicon {work}/lexicon --out {work}/lm")
    flags = f"--lm {work}/lm --encoder whisper --stage mono --epochs 15 --width 16 --copies 1"
    run(f"train {work}/beeps --lexicon {work}/lexicon {flags} --jobs 1 --out {work}/head")
    clip = next(p for p in sorted(work.glob("beeps/*.txt")) if "我想 买书" in p.read_text())
    soundfile.write("encoder.flac", *soundfile.read(clip.with_suffix(".wav")))

    model = Model.load(work / "head")
    old = model.acoustic.scorer  # Its encoder's path is absolute, and must hold in any checkout.
    scorer = EncoderScorer(old.base, old.features, replace(old.head, encoder=Encoder(whisper)))
    model = model.with_parts(acoustic=replace(model.acoustic, scorer=scorer))
    model = model.with_rescorer(MaskedLmRescorer(Bert(bert)))
    model.with_rescorer(AttentionRescorer.of(Encoder(whisper), "zh")).save("encoder.model")


def write_for_the_default_model(work):
    (work / "few").write_text("请 打开 客厅 的 灯\n请 关闭 卧室 的 灯\n")
    run(f"lm train {work}/few --out {work}/few.lm")
    run(f"graph --lm {work}/few.lm --out default-graph")
    (work / "list.jsonl").write_text(json.dumps({"audio": str(Path(OBSERVE["LIGHT"]).resolve())}))
    run(f"decode {work}/list.jsonl --jobs 1 --out default-decoded")


def main():
    (HERE / "files" / "0.2").mkdir()
    os.chdir(HERE / "files" / "0.2")
    with tempfile.TemporaryDirectory() as work:
        write_language_model(Path(work))
        write_imported_model(Path(work))
        write_encoder_model(Path(work))
        write_for_the_default_model(Path(work))
    for index in Path().glob("*/decode.json"):  # Their paths must hold in any checkout too.
        text = index.read_text().replace(f"{Path.cwd()}/", "")
        index.write_text(text.replace(str(HERE.parent.parent), "../../../.."))
    results = {name: ask() for name, ask in OBSERVE["SINCE_0_2"].items()}
    results = json.loads(json.dumps(results), parse_float=lambda text: round(float(text), 4))
    lines = (f'"{name}": {json.dumps(own, ensure_ascii=False)}' for name, own in results.items())
    Path("results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
