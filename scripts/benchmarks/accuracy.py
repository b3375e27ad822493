"""Both Mandarin models beside Whisper small: errors, speed and memory, on one core.

Each measurement runs in its own process, so that its memory is its own. Accuracy is kept under
EXP for each system and corpus, so a killed run resumes. Speed is always measured afresh.
"""

import argparse
import hashlib
import json
import os
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.corpus.error_rate import bootstrap_gain, score, tokenise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.atomic import write_text
from wfst_asr.io.audio import SAMPLE_RATE

WHISPER, RELEASE = "whisper-small", "release"
OURS = ("default", "accurate")
CORPORA = {
    "dev": "commonvoice-zh/dev.tsv",
    "test": "commonvoice-zh/test.tsv",
    "commands-dev": "commands-dev",
    "demos": "demos",
}
TONE_RESCORERS = ("tone", "contour")
TIMED_EVERY, TURNS = 15, 2


def load_whisper(folder: Path):
    if not (folder / "model.bin").exists():
        # To 8-bit weights for CTranslate2, which is how Whisper runs fastest on a CPU.
        command = ["--model", f"openai/{WHISPER}", "--output_dir", folder, "--quantization", "int8"]
        command += ["--copy_files", "tokenizer.json", "--force"]
        converter = [sys.executable, "-m", "ctranslate2.converters.transformers"]
        subprocess.run([*converter, *command], check=True, stdout=sys.stderr)
    # CTranslate2 imports these if it can, and their memory would count against Whisper.
    sys.modules["torch"] = sys.modules["transformers"] = None
    from faster_whisper import WhisperModel

    model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=1)
    greedy = {"beam_size": 1, "temperature": 0, "without_timestamps": True, "max_new_tokens": 200}

    def transcribe(samples):
        segments, _ = model.transcribe(samples, "zh", no_speech_threshold=None, **greedy)
        return "".join(segment.text for segment in segments)

    return transcribe


def load(system: str, exp: Path):
    if system == WHISPER:
        return load_whisper(exp / "whisper" / WHISPER)
    from wfst_asr import Recognizer

    recognizer = Recognizer.load(None if system in ("default", RELEASE) else system)
    return lambda samples: recognizer.transcribe(samples).text


def timing(system: str, args) -> dict:
    """Memory is the peak after the first clip."""
    clips = [u.samples() for u in read_corpus(args.data / CORPORA["test"])[::TIMED_EVERY]]
    transcribe = load(system, args.exp)
    transcribe(clips[0])
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, time.process_time()
    for samples in clips:
        transcribe(samples)
    seconds = time.process_time() - start
    return {"speed": sum(map(len, clips)) / SAMPLE_RATE / seconds, "memory": memory}


def recognition(system: str, corpus: str, args) -> dict:
    utterances = read_corpus(args.data / CORPORA[corpus])
    if system == WHISPER or corpus == "demos":
        transcribe = load(system, args.exp)
        return {"texts": {u.id: transcribe(u.samples()) for u in utterances}}

    from wfst_asr import Recognizer, Sound, Transcript
    from wfst_asr.models.archive import Model
    from wfst_asr.train.calibration import are_right

    model = Model.load(system)
    weights = settings = model.settings.rescoring
    for name in TONE_RESCORERS:
        weights = weights.having(name, 0)
    whole = Recognizer(model)
    toneless = Recognizer(model.with_settings(replace(model.settings, rescoring=weights)))
    result = {"texts": {}, "toneless": {}, "words": []}
    for u in utterances:
        # As `transcribe` does for a short clip, but with one run of the encoder for both.
        sound = Sound(u.samples())
        how = (model.settings.calibration, len(sound) / SAMPLE_RATE)
        heard = Transcript.of_lattice(whole.lattice(sound), settings, *how)
        result["texts"][u.id] = heard.text
        result["toneless"][u.id] = Transcript.of_lattice(
            toneless.lattice(sound), weights, *how
        ).text
        right = are_right(heard.words, tokenise(u.text), "char")
        result["words"] += zip((word.confidence for word in heard.words), right, strict=True)
    return result


def in_float(system: str, args) -> dict:
    """Dev, with the encoder's states computed in 32 bits instead of 8."""
    from wfst_asr import Recognizer, Sound
    from wfst_asr.acoustic.encoder import states_of
    from wfst_asr.pretrained.networks.encoder import Encoder

    recognizer, texts = Recognizer.load(system), {}
    encoder = Encoder(recognizer.model.acoustic.scorer.head.encoder.source, eight_bits=False)
    for u in read_corpus(args.data / CORPORA["dev"]):
        sound = Sound(u.samples())
        states_of(sound, encoder)  # The recogniser then finds them already there.
        texts[u.id] = " ".join(recognizer.nbest(sound, 1)[0].tokens)
    return texts


def digit_strings(system: str, args) -> dict:
    from digits import digit_strings

    return dict(zip(("right", "total"), digit_strings(system, args.data), strict=True))


def measured(system: str, what: str, args) -> dict:
    """By a process of its own. The release runs from its own folder."""
    path = None
    if what != "timing":
        path = args.exp / "accuracy" / f"{system}-{fingerprint(system)}-{what}.json"
        if path.exists():
            return json.loads(path.read_text())
    print(f"measuring {system}: {what}", file=sys.stderr)
    folder = args.release if system == RELEASE else Path(__file__).parents[2]
    environment = os.environ | {"PYTHONPATH": str(folder.absolute()), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, args.data, args.exp, "--measure", system, what]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    if path:
        write_text(path, output.decode())
    return json.loads(output)


def fingerprint(system: str) -> str:
    """Of the bundled models and the code, either of which can change a transcript."""
    total, package = hashlib.sha256(), Path(__file__).parents[2] / "wfst_asr"
    if system != WHISPER:
        total.update(os.environ.get("WFST_ASR_FLOAT", "").encode())
        for file in sorted([*package.rglob("*.py"), *package.rglob("model.json")]):
            total.update(file.read_bytes())
    return total.hexdigest()[:8]


def column(system: str, args) -> dict[str, str]:
    from wfst_asr.train.calibration import calibration_error

    cells, said, found = {}, {}, {}
    for corpus, path in CORPORA.items():
        if system in OURS or corpus != "dev":
            said[corpus] = {u.id: u.text for u in read_corpus(args.data / path)}
            found[corpus] = measured(system, corpus, args)
            # Scoring converts to simplified characters, reads out digits and drops punctuation.
            rate = score(said[corpus], found[corpus]["texts"]).error_rate
            cells[f"CER, {corpus}"] = f"{100 * rate:.1f}"
    if system == "accurate":
        rate = score(said["dev"], measured(system, "float", args)).error_rate
        cells["CER, dev, with the encoder in 32 bits"] = f"{100 * rate:.1f}"
    if system in OURS:
        cells["digit strings right"] = "{right} of {total}".format(
            **measured(system, "digits", args)
        )
        pooled = [corpus for corpus in CORPORA if corpus != "demos"]
        references = {key: text for corpus in pooled for key, text in said[corpus].items()}
        before, after = (
            {key: text for corpus in pooled for key, text in found[corpus][kind].items()}
            for kind in ("toneless", "texts")
        )
        rate = score(references, before).error_rate
        gain, low, high = (100 * x / rate for x in bootstrap_gain(references, before, after))
        cells["errors removed by tones"] = f"{gain:.1f}% ({low:.1f} to {high:.1f})"
        cells["calibration error, test"] = (
            f"{calibration_error(*np.array(found['test']['words']).T):.3f}"
        )
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--release", type=Path, help="a folder with an earlier release, to time")
    parser.add_argument("--systems", nargs="+", default=[*OURS, WHISPER])
    parser.add_argument("--no-timing", action="store_true")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        system, what = args.measure
        special = {"timing": timing, "digits": digit_strings, "float": in_float}.get(what)
        print(json.dumps(special(system, args) if special else recognition(system, what, args)))
        return
    columns = {system: column(system, args) for system in args.systems}
    columns |= {RELEASE: {}} if args.release else {}
    if not args.no_timing:
        # In turns, so that a drift in the machine's speed falls on all alike.
        turns = [{name: measured(name, "timing", args) for name in columns} for _ in range(TURNS)]
        for name, cells in columns.items():
            cells["times real time"] = f"{max(turn[name]['speed'] for turn in turns):.1f}"
            cells["memory for one clip"] = f"{turns[-1][name]['memory']:.0f} MB"
    print("| |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for row in dict.fromkeys(row for cells in columns.values() for row in cells):
        print(f"| {row} |", " | ".join(cells.get(row, "") for cells in columns.values()), "|")


if __name__ == "__main__":
    main()
