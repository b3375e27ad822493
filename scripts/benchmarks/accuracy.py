"""The bundled models beside Whisper small and a release: errors, speed and memory, on one core.

Each measurement runs in its own process, so that its memory is its own. Accuracy is kept under
EXP for each system and corpus, so a killed run resumes. Speed is always measured afresh.
With `english` among the systems, the corpora and the timed clips are English.
"""

import argparse
import hashlib
import json
import logging
import os
import re
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.atomic import write_text
from wfst_asr.io.audio import SAMPLE_RATE

WHISPER, RELEASED = "whisper-small", "released-"
OURS, PLAIN = ("default", "accurate"), "-without-proposals"
EVERYDAY = ("calls", "car", "video")
CORPORA = {
    "dev": "commonvoice-zh/dev.tsv",
    "test": "commonvoice-zh/test.tsv",
    "commands-dev": "commands-dev",
    "demos": "demos",
} | {name: f"everyday-dev/{name}" for name in EVERYDAY}
ENGLISH = "english"
ENGLISH_CORPORA = {name: f"english-dev/{name}" for name in ("books", "voices")}
WITH_ENGLISH, SPLICED = "commands-with-english", "english-spliced-in"
FILLERS = str.maketrans("", "", "嗯呃")
TONE_RESCORERS = ("tone", "contour")
TIMED_EVERY, TURNS = {"test": 15, "books": 4}, 3
MARGIN = SAMPLE_RATE // 10


class Spliced(NamedTuple):
    """Clips one after another, without their silent ends."""

    id: str
    text: str
    speaker: str
    clips: tuple

    def samples(self) -> np.ndarray:
        parts = []
        for samples in (clip.samples() for clip in self.clips):
            loud = np.flatnonzero(np.abs(samples) > 0.1 * np.abs(samples).max())
            kept = samples[max(loud[0] - MARGIN, 0) : loud[-1] + MARGIN]
            parts.append(0.05 * kept / kept.std())
        return np.concatenate(parts)


def utterances_of(corpus: str, data: Path) -> list:
    if path := (CORPORA | ENGLISH_CORPORA).get(corpus):
        return read_corpus(data / path)
    commands = read_corpus(data / CORPORA["commands-dev"])
    mixed = [u for u in commands if re.search("[A-Za-z]", u.text)]
    if corpus == WITH_ENGLISH:
        return mixed
    # The shortest English clips, each between two Mandarin commands.
    english = sorted(read_corpus(data / "english-dev/voices"), key=lambda u: len(u.text))[:15]
    short = [u for u in commands if u not in mixed and len(u.text) <= 8]
    triples = zip(short[::2], english, short[1::2], strict=False)
    return [Spliced(t[1].id, " ".join(u.text for u in t), t[1].id, t) for t in triples]


def load_whisper(folder: Path, language: str = "zh"):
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
    greedy["condition_on_previous_text"] = False  # On a long recording, that is its quickest way.

    def transcribe(samples):
        segments, _ = model.transcribe(samples, language, no_speech_threshold=None, **greedy)
        return "".join(segment.text for segment in segments)

    return transcribe


def load(system: str, exp: Path, corpus: str):
    if system == WHISPER:
        return load_whisper(exp / "whisper" / WHISPER, "en" if corpus in ENGLISH_CORPORA else "zh")
    from wfst_asr import InputError, Recognizer

    options = {"proposals": False} if system.endswith(PLAIN) else {}
    recognizer = Recognizer.load(system.removeprefix(RELEASED).removesuffix(PLAIN), **options)

    def text(samples):
        try:
            return recognizer.transcribe(samples).text
        except InputError:  # It was taken for another language, and all its words are lost.
            return ""

    return text


def timing(system: str, corpus: str, args) -> dict:
    """Memory is the peak after the first clip."""
    clips = [u.samples() for u in utterances_of(corpus, args.data)[:: TIMED_EVERY[corpus]]]
    transcribe = load(system, args.exp, corpus)
    transcribe(clips[0])
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, time.process_time()
    for samples in clips:
        transcribe(samples)
    seconds = time.process_time() - start
    return {"speed": sum(map(len, clips)) / SAMPLE_RATE / seconds, "memory": memory}


def recognition(system: str, corpus: str, args) -> dict:
    utterances = utterances_of(corpus, args.data)
    if system not in OURS or corpus == "demos":
        transcribe = load(system, args.exp, corpus)
        return {"texts": {u.id: transcribe(u.samples()) for u in utterances}}

    from wfst_asr import Recognizer, Sound, Transcript
    from wfst_asr.corpus.error_rate import tokenise
    from wfst_asr.models.archive import Model
    from wfst_asr.train.calibration import are_right

    model = Model.load(system)
    weights = settings = model.settings.rescoring
    for name in TONE_RESCORERS:
        weights = weights.having(name, 0)
    whole = Recognizer(model, check_language=False)
    toneless = Recognizer(
        model.with_settings(replace(model.settings, rescoring=weights)), check_language=False
    )
    result = {"texts": {}, "toneless": {}, "words": []}
    for u in utterances:
        # As `transcribe` does for a short clip, but with one run of the encoder for both.
        sound = Sound(u.samples())
        how = (model.settings.calibration, len(sound) / SAMPLE_RATE)
        heard = Transcript.of_lattice(whole.lattice(sound), settings, *how)
        result["texts"][u.id] = heard.text
        if corpus == "test":
            without = Transcript.of_lattice(toneless.lattice(sound), weights, *how)
            result["toneless"][u.id] = without.text
        right = are_right(heard.words, tokenise(u.text), "char")
        result["words"] += zip((word.confidence for word in heard.words), right, strict=True)
    return result


def digit_strings(system: str, args) -> dict:
    from digits import digit_strings

    right, total = digit_strings(system, args.data)
    return {"digit strings right": [True] * right + [False] * (total - right)}


def other_sounds(system: str, args) -> dict:
    from sounds import lost_clips, stretches_with_words

    from wfst_asr import Recognizer

    logging.disable(logging.WARNING)  # of each stretch that is skipped
    given = replace(Recognizer.load(system), check_language=False), args.data
    return {
        "clips lost in real rooms, or after music": list(map(bool, lost_clips(*given))),
        "music, noise or tones that give words": list(map(bool, stretches_with_words(*given))),
    }


def lone_syllables(system: str, args) -> dict:
    from tones import checked, gcin_sample, under_grammar

    clips = gcin_sample(args.data / "gcin-voice")
    heard, told = under_grammar(system, clips), checked(system, clips)
    rows = {
        "lone syllables right under a grammar": heard[True],
        "the same without tone rescoring": heard[False],
        "lone syllables right in `tones`": told,
        "the same, third tones": [result for result in told if result.tone == 3],
    }
    return {name: [bool(result.is_right) for result in own] for name, own in rows.items()}


CHECKS = {"digits": digit_strings, "sounds": other_sounds, "syllables": lone_syllables}
"""Each gives rows of outcomes, which are true or false."""


def measured(system: str, what: str, args) -> dict:
    """By a process of its own. The release runs from its own folder."""
    path = None
    if not what.startswith("timing-"):
        path = args.exp / "accuracy" / f"{system}-{fingerprint(system)}-{what}.json"
        if path.exists():
            return json.loads(path.read_text())
    print(f"measuring {system}: {what}", file=sys.stderr)
    folder = args.release if system.startswith(RELEASED) else Path(__file__).parents[2]
    environment = os.environ | {"PYTHONPATH": str(folder.absolute()), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, args.data, args.exp, "--measure", system, what]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    if path:
        write_text(path, output.decode())
    return json.loads(output)


def fingerprint(system: str) -> str:
    """Of the bundled models and the code, either of which can change a transcript."""
    total, package = hashlib.sha256(), Path(__file__).parents[2] / "wfst_asr"
    if system.removesuffix(PLAIN) in (*OURS, ENGLISH):
        total.update(os.environ.get("WFST_ASR_FLOAT", "").encode())
        for file in sorted([*package.rglob("*.py"), *package.rglob("model.json")]):
            total.update(file.read_bytes())
    return total.hexdigest()[:8]


def counts_of(system: str, corpora, args, kind: str = "texts"):
    """Scoring simplifies characters and reads out digits. Punctuation and fillers do not count."""
    from wfst_asr.lexicon.language import Language
    from wfst_asr.recognition.references import References

    said, speakers, heard = {}, {}, {}
    for corpus in corpora:
        for u in utterances_of(corpus, args.data):
            said[u.id], speakers[u.id] = u.text.translate(FILLERS), u.speaker
        heard |= measured(system, corpus, args)[kind]
    # One speaker has most of the everyday speech, so there only utterances can be resampled.
    speakers = None if corpora[0] in EVERYDAY else speakers
    normaliser = Language.named(ENGLISH).normaliser() if corpora[0] in ENGLISH_CORPORA else None
    references = References.of(said, normaliser, speakers=speakers)
    return references, {key: references.errors(key, heard[key].translate(FILLERS)) for key in said}


def shown(estimate, scale: float = 100) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(*(scale * value for value in estimate[:3]))


def share(outcomes) -> str:
    """In percent, with Wilson's interval, which suits shares near none or all."""
    from scipy.stats import binomtest

    test = binomtest(int(np.sum(outcomes)), len(outcomes))
    return shown((test.statistic, *test.proportion_ci(method="wilson")))


def removed(references, before, after) -> str:
    return shown(references.rate(before, less=after), 100 / references.rate(before).value)


def column(system: str, args) -> dict[str, str]:
    from wfst_asr.train.calibration import calibration_error

    cells, groups = {}, {name: [name] for name in args.corpora}
    groups |= {"calls, car and video": EVERYDAY} if set(EVERYDAY) <= set(groups) else {}
    for name, corpora in groups.items():
        references, counts = counts_of(system, corpora, args)
        cells[f"{'WER' if name in ENGLISH_CORPORA else 'CER'}, {name}"] = shown(
            references.rate(counts)
        )
        if system in OURS and args.release and name not in ("dev", *EVERYDAY):
            before = counts_of(RELEASED + system, corpora, args)[1]
            cells[f"release's errors removed, {name}"] = removed(references, before, counts)
    if system in OURS and "test" in groups:
        references, counts = counts_of(system, ["test"], args)
        before = counts_of(system, ["test"], args, "toneless")[1]
        cells["errors removed by tones, test"] = removed(references, before, counts)
        words = np.array(measured(system, "test", args)["words"])
        cells["calibration error, test"] = f"{calibration_error(*words.T):.3f}"
    for what in args.checks if system in OURS else ():
        cells |= {name: share(own) for name, own in measured(system, what, args).items()}
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--release", type=Path, help="a folder with an earlier release, to compare")
    parser.add_argument("--systems", nargs="+", default=[*OURS, f"accurate{PLAIN}", WHISPER])
    parser.add_argument("--corpora", nargs="*")
    parser.add_argument("--checks", nargs="*", default=list(CHECKS))
    parser.add_argument("--no-timing", action="store_true")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        system, what = args.measure
        run = timing if what.startswith("timing-") else recognition
        corpus, check = what.removeprefix("timing-"), CHECKS.get(what)
        print(json.dumps(check(system, args) if check else run(system, corpus, args)))
        return
    is_english = any(system.startswith(ENGLISH) for system in args.systems)
    if args.corpora is None:
        args.corpora = [*ENGLISH_CORPORA] if is_english else [*CORPORA, WITH_ENGLISH, SPLICED]
    columns = {system: column(system, args) for system in args.systems}
    columns |= {RELEASED + name: {} for name in OURS if args.release and name in columns}
    if not args.no_timing:
        # In turns, so that a drift in the machine's speed falls on all alike.
        timed = "timing-books" if is_english else "timing-test"
        turns = [{name: measured(name, timed, args) for name in columns} for _ in range(TURNS)]
        for name, cells in columns.items():
            cells["times real time"] = f"{np.median([turn[name]['speed'] for turn in turns]):.1f}"
            cells["memory for one clip"] = f"{np.median([t[name]['memory'] for t in turns]):.0f} MB"
    print("| |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for row in dict.fromkeys(row for cells in columns.values() for row in cells):
        print(f"| {row} |", " | ".join(cells.get(row, "") for cells in columns.values()), "|")


if __name__ == "__main__":
    main()
