"""Measurements for docs/keywords.md: misses, false alarms, delay and CPU time.

Keywords are runs of one to three words, drawn at random from the transcripts. Each is looked for in
all the clips, and without rivalry, so that it does as it would alone. True times are from forced
alignment.
"""

import argparse
import random
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sounds import RATE, SOUNDS, sound

from wfst_asr import InputError, Recognizer, Sound
from wfst_asr.chinese.phones import syllables
from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.recognition.keywords.judge import WEIGHTS
from wfst_asr.recognition.keywords.spotter import DEFAULT_THRESHOLD, Hit, Spotter
from wfst_asr.runtime.logistic import logistic
from wfst_asr.search.alignment.forced import Aligner

CHUNK = RATE // 50
DRAWS = {2: 0.3, 3: 1.0, 4: 0.7, 5: 0.3, 6: 0.3}  # the share of clips that give each length
SLACK = 0.25  # seconds by which the middle of a hit may lie outside the phrase
THRESHOLDS = (0.2, DEFAULT_THRESHOLD, 0.9, 0.99)
STRICT = 0.95
FITTED_ALARMS = 0.2  # an hour for each keyword, at the default threshold


class Clip(NamedTuple):
    samples: np.ndarray
    text: str
    times: np.ndarray  # the start and end of each character

    def spans(self, phrase: str) -> list[tuple[float, float]]:
        places = [i for i in range(len(self.text)) if self.text.startswith(phrase, i)]
        return [(self.times[i, 0], self.times[i + len(phrase) - 1, 1]) for i in places]


class Mark(NamedTuple):
    """`span` is where the keyword was really said, or None for a false alarm."""

    hit: Hit
    span: tuple[float, float] | None
    time: float = 0.0


@dataclass(frozen=True)
class Bench:
    data: Path
    model_path: Path | None
    part: str
    every: int

    @cached_property
    def model(self) -> Model:
        return Model.load(self.model_path)

    @cached_property
    def segmenter(self) -> Segmenter:
        return Segmenter(self.model.lexicon)

    @cached_property
    def clips(self) -> list[Clip]:
        return self.aligned(read_corpus(self.data / "commonvoice-zh" / f"{self.part}.tsv"))

    def aligned(self, utterances: Sequence[Utterance]) -> list[Clip]:
        """Those that are all in Chinese characters which the lexicon has."""
        aligner, clips = Aligner(self.model.acoustic.live, self.model.lexicon), []
        for utterance in utterances[:: self.every]:
            samples, text = utterance.samples(), normalise(utterance.text).replace(" ", "")
            try:
                words = aligner.align_words(Sound(samples), self.segmenter.split(text))
            except InputError:
                continue
            phones = [phone for word in words for phone in word.phones]
            spans = syllables([phone.name for phone in phones])
            if len(spans) == len(text) and not any(map(str.isascii, text)):
                times = [(phones[span[0]].start, phones[span[-1]].end) for span in spans]
                clips.append(Clip(samples, text, np.array(times) / 100))
        return clips

    @cached_property
    def keywords(self) -> list[str]:
        choose, chosen = random.Random(0), set()
        for clip in self.clips:
            words = self.segmenter.split(clip.text)
            runs = {"".join(words[i : i + n]) for i in range(len(words)) for n in (1, 2, 3)}
            for length, share in DRAWS.items():
                fitting = sorted(run for run in runs if len(run) == length)
                if fitting and choose.random() < share:
                    chosen.add(choose.choice(fitting))
        return sorted(chosen)

    @cached_property
    def long_keywords(self) -> list[str]:
        return [keyword for keyword in self.keywords if len(keyword) >= 3]

    @cached_property
    def near_misses(self) -> dict[str, str]:
        """Keywords with one character changed at random, each with what was really said."""
        choose, everything = random.Random(0), "".join(clip.text for clip in self.clips)
        places = ((said, choose.randrange(len(said))) for said in self.long_keywords[::2])
        changed = {k[:i] + choose.choice(everything) + k[i + 1 :]: k for k, i in places}
        return {near: said for near, said in changed.items() if near not in everything}

    def spotter(self, keywords: Iterable[str], threshold: float = DEFAULT_THRESHOLD) -> Spotter:
        return Spotter(self.model, list(keywords), threshold=threshold, rivalry=False)


def hours(clips: Sequence[Clip]) -> float:
    return sum(len(clip.samples) for clip in clips) / RATE / 3600


def occurrences(clips: Sequence[Clip], keywords: Iterable[str]) -> int:
    return sum(len(clip.spans(k)) for k in keywords for clip in clips if k in clip.text)


def marked(clip: Clip, timed: Iterable[tuple[Hit, float]]) -> Iterator[Mark]:
    """Each occurrence counts once; a second hit on it is a false alarm."""
    taken = set()
    for hit, when in sorted(timed, key=lambda pair: -pair[0].confidence):
        middle = (hit.start + hit.end) / 2
        spans = (s for s in clip.spans(hit.keyword) if s[0] - SLACK <= middle <= s[1] + SLACK)
        span = next((span for span in spans if (hit.keyword, span) not in taken), None)
        taken.add((hit.keyword, span))
        yield Mark(hit, span, when)


def report(name: str, marks: Sequence[Mark], clips: Sequence[Clip], keywords: list[str]) -> None:
    listed, said = set(keywords), occurrences(clips, keywords)
    right = [mark.span is not None for mark in marks if mark.hit.keyword in listed]
    alarms = right.count(False) / hours(clips) / len(keywords)
    print(
        f"  {name:30} {len(keywords):4} keywords: {sum(right) / said:6.1%} of {said:4} found, "
        f"{alarms:.3f} false alarms an hour for each"
    )


def report_groups(bench: Bench, marks: Sequence[Mark]) -> None:
    long = bench.long_keywords
    groups = {
        "3 or more characters": long,
        **{f"{n} characters": [k for k in bench.keywords if len(k) == n] for n in (2, 3, 4)},
        "5 or 6 characters": [k for k in long if len(k) > 4],
        "3 or more, a word of the model": [k for k in long if k in bench.model.lexicon],
        "3 or more, not a word": [k for k in long if k not in bench.model.lexicon],
    }
    for name, keywords in groups.items():
        report(name, marks, bench.clips, keywords)
    report_near_misses(bench, marks)


def report_near_misses(bench: Bench, marks: Sequence[Mark]) -> None:
    near = sum(mark.hit.keyword in bench.near_misses for mark in marks)
    said = occurrences(bench.clips, bench.near_misses.values())
    print(f"    near misses: {near} false alarms, in {said} times that all but one was said")


def spot(bench: Bench) -> None:
    clips, long = bench.clips, bench.long_keywords
    spotter = bench.spotter([*bench.keywords, *bench.near_misses], min(THRESHOLDS) / 2)
    marks = [m for c in clips for m in marked(c, ((hit, 0) for hit in spotter.spot(c.samples)))]

    def above(threshold: float) -> list[Mark]:
        return [mark for mark in marks if mark.hit.confidence >= threshold]

    print(f"spot, in {len(clips)} clips of {60 * hours(clips):.1f} minutes")
    report_groups(bench, above(DEFAULT_THRESHOLD))
    for threshold in THRESHOLDS:
        report(f"threshold {threshold}", above(threshold), clips, long)
        report_near_misses(bench, above(threshold))
    wrong = sorted(m.hit.confidence for m in marks if not m.span and m.hit.keyword in long)
    lowest = wrong[-min(int(hours(clips) * len(long)), len(wrong))]
    report(f"threshold {lowest:.2f}", above(lowest), clips, long)
    errors = [np.subtract(m.hit[1:3], m.span) for m in above(DEFAULT_THRESHOLD) if m.span]
    print(f"  90% of starts and ends are within {np.percentile(np.abs(errors), 90, 0).round(2)} s")


def transcript(bench: Bench) -> None:
    recognizer, long = Recognizer(bench.model, check_language=False), bench.long_keywords
    texts = [(clip.text, recognizer.transcribe(clip.samples).text) for clip in bench.clips]
    found = sum(min(said.count(k), heard.count(k)) for said, heard in texts for k in long)
    print(f"a search of the transcripts finds {found / occurrences(bench.clips, long):.1%}")


def listen(spotter: Spotter, clips: Sequence[Clip], gap: np.ndarray) -> list[list[tuple]]:
    """One stream of all the clips. For each, its hits and when they came, from its own start."""
    stream, starts, timed = spotter.stream(), [], []
    for clip in clips:
        starts.append(stream.time + len(gap) / RATE)
        audio = np.concatenate([gap, clip.samples])
        for chunk in np.split(audio, range(CHUNK, len(audio), CHUNK)):
            timed += [(hit, stream.time) for hit in stream.feed(chunk)]
    timed += [(hit, stream.time) for hit in stream.feed(gap) + stream.finish()]
    found: list[list[tuple]] = [[] for _ in clips]
    for hit, when in timed:
        index = max(np.searchsorted(starts, hit.end) - 1, 0)
        own = hit._replace(start=hit.start - starts[index], end=hit.end - starts[index])
        found[index].append((own, when - starts[index]))
    return found


def report_delays(marks: Iterable[Mark]) -> None:
    delays = np.array([mark.time - mark.span[1] for mark in marks if mark.span])
    median, most, longest = np.percentile(delays, [50, 95, 100])
    print(
        f"  delay: median {median:.2f} s, 95th percentile {most:.2f} s, longest {longest:.2f} s; "
        f"{(delays <= 0.5).mean():.1%} within 0.5 s"
    )


def wake(bench: Bench) -> None:
    clips, listed = bench.clips, [*bench.keywords, *bench.near_misses]
    # A hit comes as soon as its threshold is passed, so another threshold needs another keyword.
    spotter = bench.spotter([*listed, *(f"{keyword}! :{STRICT}" for keyword in listed)])
    found = listen(spotter, clips, np.zeros(RATE, np.float32))
    for threshold, is_strict in ((DEFAULT_THRESHOLD, False), (STRICT, True)):
        marks = []
        for clip, timed in zip(clips, found, strict=True):
            own = [(hit, when) for hit, when in timed if hit.keyword.endswith("!") == is_strict]
            marks += marked(clip, ((h._replace(keyword=h.keyword.strip("!")), t) for h, t in own))
        print(f"wake words at threshold {threshold}, in one stream of the clips")
        report_groups(bench, marks)
        report_delays(mark for mark in marks if mark.hit.keyword in bench.long_keywords)


def alone(bench: Bench) -> None:
    words = [u for u in read_corpus(bench.data / "hsk-words") if len(normalise(u.text)) >= 3]
    clips = bench.aligned(words)
    keywords = sorted({clip.text for clip in clips})
    found = listen(bench.spotter(keywords), clips, sound("pink noise", 3, level=0.001))
    marks = [m for clip, timed in zip(clips, found, strict=True) for m in marked(clip, timed)]
    right = sum(mark.span is not None for mark in marks)
    print(f"wake words said alone, after quiet: {right} of {occurrences(clips, keywords)} found")
    report_delays(marks)
    stream = bench.spotter(bench.long_keywords).stream()
    hits = sum(len(stream.feed(sound(name, 20))) for name in SOUNDS)
    print(
        f"{hits} false alarms for {len(bench.long_keywords)} keywords "
        f"in {stream.time:.0f} s of synthetic silence, noise and music"
    )


def cpu(bench: Bench) -> None:
    clips = bench.clips[:20]
    for count in (1, 100):
        spotter = bench.spotter(bench.long_keywords[:: len(bench.long_keywords) // count][:count])
        tasks = {
            "wake words": lambda some, s=spotter: listen(s, some, np.zeros(0, np.float32)),
            "spot": lambda some, s=spotter: [s.spot(clip.samples) for clip in some],
        }
        for name, task in tasks.items():
            task(clips[:2])
            started = time.process_time()
            task(clips)
            share = (time.process_time() - started) / (3600 * hours(clips))
            print(f"{name}, {count} keywords: {share:.1%} of one core")


def fit(bench: Bench) -> None:
    """The weights of recognition/keywords/judge.py, from each keyword's best place in a clip.

    The bias is then moved, so that the default threshold gives `FITTED_ALARMS`.
    """
    spotter = bench.spotter([*bench.keywords, *bench.near_misses], 0.2)
    long, rows = set(bench.long_keywords), []
    for clip in bench.clips:
        found = sorted(spotter.evidence_in(Sound(clip.samples)), key=lambda e: e[1] @ WEIGHTS)
        best = {spotter.judge.hit(ending).keyword: row for ending, row in found}
        rows += [(*row, text in clip.text, text in long) for text, row in best.items()]
    x, (said, is_long) = np.array(rows)[:, :-2], np.array(rows)[:, -2:].T.astype(bool)
    weights = np.zeros(x.shape[1])
    for _ in range(30):  # Newton's method
        p = logistic(x @ weights)
        weights += np.linalg.solve((x.T * (p * (1 - p))) @ x, x.T @ (said - p))
    allowed = round(FITTED_ALARMS * hours(bench.clips) * len(long))
    weights[0] -= np.sort(x[is_long & ~said] @ weights)[-allowed]
    print(f"WEIGHTS = np.array({weights.round(3).tolist()})")


SECTIONS = {section.__name__: section for section in (spot, transcript, wake, alone, cpu, fit)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=SECTIONS)
    parser.add_argument("data", type=Path, help="the folder with commonvoice-zh/ and hsk-words/")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--part", choices=("dev", "test"), default="test")
    parser.add_argument("--every", type=int, default=1, help="use only every Nth clip")
    given = parser.parse_args()
    if "fit" in given.sections and given.part != "dev":
        parser.error("fit needs --part dev")
    bench = Bench(given.data, given.model, given.part, given.every)
    for name in given.sections:
        SECTIONS[name](bench)
