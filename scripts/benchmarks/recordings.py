"""Measurements for docs/recordings.md: confidences, long audio, calls and streaming.

The long recordings are Common Voice test clips end to end, with a second of silence after each.
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile
from delays import listen
from sounds import RATE, sound

from wfst_asr import Recognizer, Transcript
from wfst_asr.corpus.error_rate import score, tokenise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.turns import by_channel, text_of
from wfst_asr.models.archive import Model
from wfst_asr.train.calibration import are_right, calibration_error, fit_calibration


@dataclass(frozen=True)
class Bench:
    data: Path
    model: Path | None
    every: int
    refit: bool
    hours: Sequence[float]

    @cached_property
    def recognizer(self) -> Recognizer:
        return Recognizer(Model.load(self.model), check_language=False)

    def corpus(self, part: str) -> list[Utterance]:
        return read_corpus(self.data / "commonvoice-zh" / f"{part}.tsv")[:: self.every]

    @cached_property
    def test(self) -> list[Utterance]:
        return self.corpus("test")

    @cached_property
    def recording(self) -> np.ndarray:
        return np.concatenate([np.pad(clip.samples(), (0, RATE)) for clip in self.test])

    def report(self, name: str, texts: Sequence[str]) -> None:
        said = " ".join(clip.text for clip in self.test)
        counts = score({"all": said}, {"all": " ".join(texts)}, "char")
        print(f"{name}: CER {counts.error_rate:.1%} of {counts.reference_length} characters")


def confidence(bench: Bench) -> None:
    recognizer, weights = bench.recognizer, bench.recognizer.second_pass.weights
    calibrations = {"raw posteriors": Calibration(), "model": recognizer.model.settings.calibration}
    if bench.refit:
        dev = bench.corpus("dev")
        lattices = {clip.id: recognizer.lattice(clip.samples()) for clip in dev}
        references = {clip.id: tokenise(clip.text) for clip in dev}
        calibrations["fitted on dev"] = fit_calibration(lattices, references, "char", weights)
        print(calibrations["fitted on dev"])
    rows = {name: [] for name in calibrations}
    for clip in bench.test:
        samples = clip.samples()
        lattice = recognizer.lattice(samples)
        for name, calibration in calibrations.items():
            words = Transcript.of_lattice(lattice, weights, calibration, len(samples) / RATE).words
            right = are_right(words, tokenise(clip.text), "char")
            rows[name] += zip((word.confidence for word in words), right, strict=True)
    for name, pairs in rows.items():
        values, right = np.array(pairs).T
        area = (1 + np.sign(values[right == 1, None] - values[right == 0]).mean()) / 2
        print(
            f"{name}: calibration error {calibration_error(values, right):.3f}, area under ROC "
            f"{area:.3f}; {right.mean():.1%} of {len(right)} test words are right"
        )


def streaming(bench: Bench) -> None:
    recognizer, samples = bench.recognizer, bench.recording
    bench.report("clip by clip", [recognizer.transcribe(c.samples()).text for c in bench.test])
    bench.report("one long file", [recognizer.transcribe(samples).text])

    heard = listen(recognizer, samples)
    bench.report("stream, last partial results", heard.last_partials)
    bench.report("stream, final results", heard.finals)
    print(f"{len(heard.finals)} final results for {len(bench.test)} clips")


def calls(bench: Bench) -> None:
    """Pairs of clips at one level. The second speaker starts when the first is half done."""
    layouts = {
        "call": lambda a, b: (a, b),
        "call, one side 35 dB fainter": lambda a, b: (a, b / 56),
        "call, crosstalk at -20 dB": lambda a, b: (a + b / 10, b + a / 10),
        "call, echo at -14 dB": lambda a, b: (a + np.roll(b, 3200) / 5, b + np.roll(a, 3200) / 5),
        "one speaker, delayed": lambda a, _: (a, np.roll(a, 3200)),
        "one speaker, beside noise": lambda a, _: (
            a,
            np.random.default_rng(0).normal(0, 0.05, len(a)),
        ),
    }
    pairs = list(zip(bench.test[:40], bench.test[::-1], strict=False))
    for name, layout in layouts.items():
        speakers = 2 if name.startswith("call") else 1
        said, heard, mixed, right = {}, {}, {}, 0
        for pair in pairs:
            a, b = (0.05 * (samples := clip.samples()) / samples.std() for clip in pair)
            sides = np.pad(a, (0, len(b))), np.pad(b, (len(a) // 2, len(a) - len(a) // 2))
            soundfile.write(
                file := io.BytesIO(), np.column_stack(layout(*sides)), RATE, format="WAV"
            )
            result, id = bench.recognizer.transcribe(file.getvalue()), pair[0].id
            channels = by_channel(result.words)
            said[id] = " ".join(clip.text for clip in pair[:speakers])
            heard[id] = " ".join(map(text_of, channels.values()))
            mixed[id] = bench.recognizer.transcribe(file.getvalue(), channel="mix").text
            right += len(channels) == speakers
        ours, mix = (score(said, texts, "char").error_rate for texts in (heard, mixed))
        print(f"{name}: speakers right in {right} of {len(pairs)}, CER {ours:.1%}, mixed {mix:.1%}")


def memory(bench: Bench) -> None:
    """The whole command's peak. Each hour starts with the same two clips; the rest is noise."""
    noise = sound("pink noise", 60, level=0.003)
    first = np.concatenate([*(clip.samples() for clip in bench.test[:2]), noise])
    minutes = [first[: len(noise)], *[noise] * 59]
    model = ["--model", str(bench.model)] if bench.model else []
    for hours in bench.hours:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "long.wav"
            with soundfile.SoundFile(path, "w", RATE, 1) as file:
                for minute in range(round(60 * hours)):
                    file.write(minutes[minute % 60])
            command = [sys.executable, "-m", "wfst_asr", "transcribe", path, "--jobs", "1", *model]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("transcribe failed")
        print(f"{hours:g} h: peak {usage.ru_maxrss / 1024:.0f} MB, {usage.ru_utime:.0f} s of CPU")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (confidence, streaming, calls, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("data", type=Path, help="the folder with commonvoice-zh/ and hsk-words/")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--every", type=int, default=1, help="use only every n-th clip")
    parser.add_argument("--refit", action="store_true", help="also fit a calibration on dev")
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 10])
    given = vars(parser.parse_args())
    parts[given.pop("part")](Bench(**given))
