"""Written form: numbers and punctuation on held-out text and recognised speech, and their cost."""

import argparse
import os
import re
import subprocess
import sys
import time
from collections import Counter
from decimal import Decimal
from pathlib import Path

import cn2an
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "recipes"))

from console import print_table
from punctuation_pauses import clips, recognised, reference
from punctuation_text import text_parts
from trainers.punctuation_examples import Example, example
from trainers.punctuation_pauses import marks_after

from wfst_asr import Recognizer
from wfst_asr.chinese.numbers.spoken import slots
from wfst_asr.chinese.text import fold, has_han, spell_numbers
from wfst_asr.chinese.text_network import MARKS
from wfst_asr.corpus.normalise import join_words, normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.atomic import write_text
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.models.writer import BUNDLED, load_writer
from wfst_asr.recognition.written import WrittenForm, delivery_of, pauses_of

NUMBER = re.compile(
    r"([0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)(\.[0-9]+)?(万亿|千亿|百亿|千万|百万|[万亿]|千(?![克米瓦卡])|百(?!分))?"
)
SCALES = {
    "": 1,
    "百": 100,
    "千": 1000,
    "万": 10**4,
    "百万": 10**6,
    "千万": 10**7,
    "亿": 10**8,
    "百亿": 10**10,
    "千亿": 10**11,
    "万亿": 10**12,
}
MOST_LINES = 1000  # of a source, so that laws and meetings do not decide a figure


def held_out(args, kinds=("talk", "prose"), most=MOST_LINES) -> list[str]:
    sources = text_parts(args.data)[args.part].items()
    return [line for name, lines in sources if name.startswith(kinds) for line in lines[:most]]


def values(text: str) -> Counter:
    """A telephone number is one value, however it is grouped, and 2:00 is two o'clock."""
    text = re.sub(
        r"\b0[0-9]{2,3}-[0-9]{7,8}|1[0-9]{2}-[0-9]{4}-[0-9]{4}",
        lambda m: m[0].replace("-", ""),
        text,
        flags=re.A,
    )
    found = NUMBER.findall(re.sub(r"(?<=[0-9]):00(?![0-9])", "", text))
    return Counter(Decimal(a.replace(",", "") + b) * SCALES[scale] for a, b, scale in found)


def fates_of(line: str, written: str):
    """Each value in `line`: it comes back in digits, is left as it was read out, or neither."""
    back = values(written)
    unconverted = [
        s for s in slots(line) if join_words(normalise(s.readings[0]).split()) in written
    ]
    left = Counter(
        figures for slot in unconverted for figures in re.findall("[0-9.]+", slot.written)
    )
    for value in values(line).elements():
        as_read = any(
            Decimal(f) * k == value
            for f in left
            if re.fullmatch(r"[0-9]+(\.[0-9]+)?", f)
            for k in SCALES.values()
        )
        yield value, "digits" if back[value] > 0 else "characters" if as_read else "wrong"
        back[value] -= 1


def numbers(args, writer) -> None:
    lines = [line for line in held_out(args, most=None) if has_han(line)]
    plain = [line for line in lines if not re.search("[0-9]", fold(line))]
    with_digits = [fold(line) for line in lines if re.search("[0-9]", fold(line))]
    changed = [new for line in plain if (new := writer.line(line, False)) != line]
    path = args.exp / "punctuation" / f"changed-{args.part}.txt"
    write_text(path, "".join(f"{line}\n" for line in changed))
    print(f"{len(changed)} of {len(plain)} lines without digits get some; read them in {path}\n")
    rows, faults = [], []
    forms = {"kept": spell_numbers, "taken out": lambda t: "".join(normalise(t).split())}
    for name, speak in forms.items():
        fates: Counter[str] = Counter()
        for line in with_digits:
            written = writer.line(speak(line), False)
            for number, fate in fates_of(line, written):
                fates[fate] += 1
                if fate != "digits":
                    faults.append(f"{fate}\t{name}\t{number}\t{line}\t{written}\n")
        shares = [f"{fates[f] / fates.total():.1%}" for f in ("digits", "characters", "wrong")]
        rows.append([name, fates.total(), *shares])
    write_text(path.with_name(f"not-back-{args.part}.tsv"), "".join(faults))
    print_table(
        ["punctuation", "numbers", "same value in digits", "left in characters", "other"], rows
    )


def forms(marked: str) -> list[str]:
    """The ways in which `{said}` or `{said=written/written}` may rightly be written in digits."""
    said, _, given = marked.partition("=")
    if given:
        return given.split("/")
    if said.startswith("百分之"):
        return [f"{form}%" for form in forms(said[3:])]
    if said.startswith("千分之"):
        return [f"{form}‰" for form in forms(said[3:])]
    if "分之" in said:
        return ["/".join(forms(part)[0] for part in reversed(said.split("分之")))]
    if price := re.fullmatch("(.+)块(.)", said):
        return ["块".join(forms(part)[0] for part in price.groups())]
    if re.fullmatch("[零幺一二三四五六七八九]+", said):
        return [said.translate(str.maketrans("零幺一二三四五六七八九", "01123456789"))]
    value = Decimal(str(cn2an.cn2an(said, "smart"))).normalize()
    return [f"{(value / SCALES[unit]).normalize():f}{unit}" for unit in ("", "万", "亿", "万亿")]


def judged(line: str, writer) -> tuple[str, bool, int]:
    """What is written for a marked sentence, whether it means the same, and its numbers in digits.

    A number is right as it was said or as one of its forms, and digits anywhere else are wrong.
    """
    parts = re.split("[{}]", line)
    said = [part.partition("=")[0] for part in parts]
    written = writer.line("".join(said))
    pattern = "".join(
        f"(?:{said[n]}|(?<![0-9])({'|'.join(map(re.escape, forms(part)))})(?![0-9]))[ ，。？、]?"
        if n % 2
        else "".join(f"{character}[，。？、]?" for character in part)
        for n, part in enumerate(parts)
    )
    match = re.fullmatch(pattern, re.sub("(?<![0-9])[，。？、]|[，。？、](?![0-9])", "", written))
    return written, bool(match), sum(map(bool, match.groups())) if match else 0


def boundaries(args, writer) -> None:
    """Sentences in which a number touches another numeral."""
    lines = (
        Path(__file__).with_name(f"number_boundaries_{args.part}.txt").read_text("utf-8").split()
    )
    results = [judged(line, writer) for line in lines]
    wrong = [written for written, is_right, _ in results if not is_right]
    print(*wrong, sep="\n")
    digits = sum(count for *_, count in results) / sum(line.count("{") for line in lines)
    row = [len(lines), len(wrong), f"{len(wrong) / len(lines):.1%}", f"{digits:.0%}"]
    print_table(["sentences", "changed", "share", "numbers in digits"], [row])


class Tally:
    """Marks inside a text, by kind and of any kind."""

    def __init__(self):
        self.pairs: Counter[tuple[str, str]] = Counter()
        self.last: Counter[tuple[str, str]] = Counter()

    def add(self, writer, words: list[str], said: Example, pauses=None, delivery=None) -> None:
        truth, lost = marks_after(words, said)
        chosen = [""] * len(words)
        for piece in writer.words(words, pauses, (), delivery):
            chosen[piece.end - 1] = piece.mark
        pairs = [(MARKS[mark], mine) for mark, mine in zip(truth, chosen, strict=True)]
        self.pairs.update(pairs[:-1] + [(MARKS[mark], "") for mark in lost])
        self.last.update(pairs[-1:])

    def row(self, name: str) -> list[object]:
        def rates(pairs, marks):
            right = sum(n for (a, b), n in pairs.items() if a in marks and b in marks)
            true, given = (sum(n for p, n in pairs.items() if p[i] in marks) for i in (0, 1))
            return (
                right / max(given, 1),
                right / max(true, 1),
                2 * right / max(true + given, 1),
                true,
            )

        def cell(pairs, marks):
            precision, recall, _, count = rates(pairs, marks)
            return f"{precision:.2f} / {recall:.2f} ({count})" if count else "none"

        each = [cell(self.pairs, [mark]) for mark in MARKS[1:]]
        place = [cell(self.pairs, MARKS[1:]), f"{rates(self.pairs, MARKS[1:])[2]:.3f}"]
        return [name, *each, *place, cell(self.last, ["？"])]


HEADER = ["", *MARKS[1:], "any mark", "its F1", "？ at the end"]


def joined(examples: list[Example]) -> Example:
    return Example(
        *([item for part in parts for item in part] for parts in zip(*examples, strict=True))
    )


def punctuation(args, writer) -> None:
    rows = []
    for kind in ("talk", "prose"):
        examples = [found for line in held_out(args, (kind,)) if (found := example(line))]
        for name, texts in (("lines", examples), ("run together", [joined(examples)])):
            tally = Tally()
            for text in texts:
                tally.add(writer, text.tokens, text)
            rows.append(tally.row(f"{kind}, {name}"))
    print_table(HEADER, rows)


def long_recording(args) -> tuple[np.ndarray, list]:
    part = "dev" if args.part == "tune" else "test"
    corpus = [
        u for u in read_corpus(args.data / "commonvoice-zh" / f"{part}.tsv") if reference(u.text)
    ]
    return (lambda: [np.concatenate([u.samples() for u in corpus])]), [
        reference(u.text) for u in corpus
    ]


def speech(args, writer) -> None:
    part = "dev" if args.part == "tune" else "test"
    audio, said = long_recording(args)
    (whole,) = recognised(args.exp / "punctuation" / f"{part}-joined.json", audio)
    rows = []
    for name, texts in (
        ("singly", clips(args.data, args.exp, part)),
        ("joined", [(whole, joined(said))]),
    ):
        for with_pauses in (False, True):
            tally = Tally()
            for words, truth in texts:
                heard = (pauses_of(words), delivery_of(words)) if with_pauses else ()
                tally.add(writer, [word.text for word in words], truth, *heard)
            rows.append(tally.row(f"{name}, {'with' if with_pauses else 'without'} pauses"))
    print_table(HEADER, rows)


def cost(args, writer) -> None:
    """In CPU time."""
    corpus = read_corpus(args.data / "commonvoice-zh" / "test.tsv")[:60]
    recognizer, step = Recognizer.load(), WrittenForm()
    samples = [clip.samples() for clip in corpus]
    step(recognizer.transcribe(samples[0]))
    rows = []
    for name, recordings in (("singly", samples), ("joined", [np.concatenate(samples)])):
        began = time.process_time()
        transcripts = [recognizer.transcribe(recording) for recording in recordings]
        heard = time.process_time()
        list(map(step, transcripts))
        added = (time.process_time() - heard) / (heard - began)
        rows.append(
            [name, sum(map(len, samples)) // SAMPLE_RATE, f"{heard - began:.1f}", f"{added:.1%}"]
        )
    print_table(["clips", "seconds of audio", "CPU seconds to recognise", "added"], rows)
    command = [sys.executable, "-m", "wfst_asr", "transcribe", "examples/meeting.flac"]
    times = [[cpu_seconds(command + flags) for flags in ([], ["--written"])] for _ in range(5)]
    plain, written = np.median(times, axis=0)
    print(f"a clip in a new process: {plain:.2f} s, and {written - plain:.2f} s more when written")


def cpu_seconds(command: list[str]) -> float:
    before = os.times()
    subprocess.run(command, check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    benchmarks = {f.__name__: f for f in (numbers, boundaries, punctuation, speech, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("exp", type=Path, help="the folder of recipe output")
    parser.add_argument("--part", choices=["tune", "report"], default="report")
    parser.add_argument("--model", type=Path, default=BUNDLED, help="a punctuation model's folder")
    args = parser.parse_args()
    benchmarks[args.benchmark](args, load_writer(args.model))


if __name__ == "__main__":
    main()
