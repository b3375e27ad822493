"""False rejects and false accepts under grammars, and how well commands are told apart.

The commands are the clips of `commands-dev` that are not news or spelled letters; the news is the
other speech. Each clip is recognised as a user's would be, at the model's own threshold.
Near misses are also tried on other speakers' sentences, each of which stands for a command.
"""

import argparse
import gzip
import random
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr import Recognizer, Transcript
from wfst_asr.chinese.phones import split_tone
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.audio import SAMPLE_RATE, read_audio

RULES = """
public <play> = (来一首歌曲 | 想听歌曲 | 打开) <song>;
public <set> = (设定 | [嗯] 变温温度设为) <wfst.number> (度 | 摄氏度档);
public <dial> = <wfst.digits>;
"""
SONG = re.compile("(?:来一首歌曲|想听歌曲|打开)(.+)")
IN_RULES = re.compile(f"{SONG.pattern}|(设定|嗯?变温).+|[零一幺二三四五六七八九]+")
LAST_COMMAND = 120  # of a speaker's clips, by the number in their ids
# gcin-voice names its folders in Zhuyin.
_ZHUYIN = "ㄕ4 ㄅㄨ4 ㄉㄨㄟ4 ㄏㄠ3 ㄒㄧㄥ2 ㄧㄠ4 ㄧㄡ3 ㄇㄟ2 ㄈㄡ3 ㄎㄞ ㄍㄨㄢ ㄊㄧㄥ2"
ANSWERS = dict(zip("是不对好行要有没否开关停", _ZHUYIN.split(), strict=True))


class Clip(NamedTuple):
    text: str
    samples: np.ndarray


Trial = tuple[Recognizer, Sequence[Clip], Sequence[Clip]]
"""A grammar's recogniser, with clips inside the grammar and outside it."""


def clips_of(corpus: Iterable) -> list[Clip]:
    return [Clip(re.sub("[()·\ufeff]", "", u.text), u.samples()) for u in corpus]


def listing(plain: Recognizer, clips: Sequence[Clip], more: Sequence[str] = ()) -> Recognizer:
    return plain.with_grammar(sorted({clip.text for clip in clips} | set(more)))


def report(name: str, trials: Iterable[Trial]) -> None:
    rejects, accepts = [], []
    for recognizer, inside, outside in trials:
        rejects += [not recognizer.transcribe(clip.samples).words for clip in inside]
        accepts += [bool(recognizer.transcribe(clip.samples).words) for clip in outside]
    rates = (f"{sum(own)} of {len(own)} ({np.mean(own):.1%})" for own in (rejects, accepts))
    print("{}: {} rejected inside, {} accepted outside".format(name, *rates), flush=True)


def near_misses(plain: Recognizer, name: str, clips: Sequence[Clip], pool: str) -> None:
    """A slot lists what was said, the same with another syllable from `pool`, or both."""
    entries, rng = plain.model.lexicon.entries, random.Random(0)
    recognizer = plain.with_grammar("public <command> = <entry>;")
    counts, results = Counter[str](), []

    def sound(character: str) -> list[str]:
        return [split_tone(phone)[0] for phone in entries[character][0].phones]

    for text, samples in clips:
        text = re.sub(r"\W", "", text)
        at = rng.choice([at for at, own in enumerate(text) if own in entries and not own.isascii()])
        new = rng.choice([c for c in rng.sample(pool, 50) if sound(c) != sound(text[at])])
        wrong = text[:at] + new + text[at + 1 :]
        for case, listed in (("true", [text]), ("wrong", [wrong]), ("both", [wrong, text])):
            heard = recognizer.transcribe(samples, slots={"entry": listed}).entities
            results += [(entity.confidence, entity.text == text) for entity in heard]
            counts[case] += not heard if case == "wrong" else [e.text for e in heard] == [text]
    true, wrong, both = (f"{counts[case] / len(clips):.1%}" for case in ("true", "wrong", "both"))
    print(f"{name}, {len(clips)} clips: {true} accepted, {wrong} rejected, {both} right of both")
    confidence, is_right = np.array(results).T
    for low, high in pairwise((0, 0.6, 0.9, 1.01)):
        if count := np.count_nonzero(own := (low <= confidence) & (confidence < high)):
            shares = f"{confidence[own].mean():.2f}, right {is_right[own].mean():.2f}"
            print(f"  {count} results of mean confidence {shares}", flush=True)


def other_speakers(data: Path) -> dict[str, list[Clip]]:
    corpora = ("commonvoice-zh/dev.tsv", "everyday-dev/video", "everyday-dev/car")
    return {name: clips_of(read_corpus(data / name)) for name in corpora}


def silence(seconds: float) -> np.ndarray:
    return np.random.default_rng(0).normal(0, 1e-4, round(seconds * SAMPLE_RATE)).astype("f4")


def streamed(recognizer: Recognizer, samples: np.ndarray) -> Transcript:
    stream = recognizer.stream()
    updates = stream.feed(samples) + stream.finish()
    return Transcript.joined(update.final for update in updates if update.final)


def series(recognizer: Recognizer, commands: Sequence[Clip], news: Sequence[Clip]) -> None:
    """Each command should come out as it does alone, whatever is around it or inside it."""
    heard = [(clip.samples, recognizer.transcribe(clip.samples)) for clip in commands]
    heard = [pair for pair in random.Random(0).sample(heard, len(heard)) if len(pair[1].words) > 1]

    def recordings(size: int, pause: float, others: bool) -> Iterator[tuple[np.ndarray, list[str]]]:
        for first in range(0, len(heard), size):
            parts, own = [], heard[first : first + size]
            for place, (samples, alone) in enumerate(own, first):
                cut = round(alone.words[len(alone.words) // 2].start_seconds * SAMPLE_RATE)
                parts += [samples[:cut], silence(pause), samples[cut:]]
                parts += [news[place % len(news)].samples] * others
            yield np.concatenate(parts), [alone.text for _, alone in own]

    for name, *how in (
        ("in pairs", 2, 0, False),
        ("in pairs, with a pause of 1 s in each", 2, 1, False),
        ("in twenties, with that pause, and news between", 20, 1, True),
    ):
        for way, recognise in (("file", Recognizer.transcribe), ("stream", streamed)):
            right = more = 0
            for samples, texts in recordings(*how):
                found = [command.text for command in recognise(recognizer, samples).commands]
                right += sum(text in found for text in texts)
                more += sum(text not in texts for text in found)
            print(f"{name}, as a {way}: {right} of {len(heard)} as alone, and {more} others")


def main(data: Path, model: Path | None, syllables: Path | None) -> None:
    plain, corpus = Recognizer.load(model), read_corpus(data / "commands-dev")
    commands = clips_of(u for u in corpus if int(u.id[-4:]) <= LAST_COMMAND)
    news = clips_of(u for u in corpus if int(u.id[-4:]) > LAST_COMMAND and not u.text.isascii())
    with gzip.open(data / "words" / "thuocl.txt.gz", "rt", encoding="utf-8") as file:
        terms = re.findall(r"^[\u4e00-\u9fa5]{2,6}(?=\s)", file.read(), re.MULTILINE)
    sayable = [term for term in terms if all(c in plain.model.lexicon for c in term)]
    terms = random.Random(0).sample(sayable, 5000)
    songs = sorted({song[1] for clip in commands if (song := SONG.fullmatch(clip.text))})
    ruled = [clip for clip in commands if IN_RULES.fullmatch(clip.text)]
    rules, every = plain.with_grammar(RULES).with_lists({"song": songs}), listing(plain, commands)
    small = ((commands[k::20], news[k::20]) for k in range(20))
    words = clips_of(random.Random(1).sample(read_corpus(data / "hsk-words"), 400))

    print(f"threshold {every.pipeline.rejector.threshold:g}")
    report("lists of 6 commands", ((listing(plain, own), own, other) for own, other in small))
    report("a list of all the commands", [(every, commands, news)])
    report("that list and 5,000 terms", [(listing(plain, commands, terms), commands, news)])
    report("rules with a slot and any digits", [(rules, ruled, news)])
    halves = ((words[k::4], words[k + 1 :: 4]) for k in (0, 2))
    report("lists of 100 words", ((listing(plain, own), own, other) for own, other in halves))
    if syllables:
        files = ((text, f) for text, own in ANSWERS.items() for f in (syllables / own).iterdir())
        answers = [Clip(text, read_audio(file)) for text, file in files]
        report("12 answers of one syllable", [(listing(plain, answers), answers, news)])
    series(every, commands, news)
    pool = "".join(c for clip in news for c in clip.text if c in plain.model.lexicon)
    for name, clips in {"commands": commands, **other_speakers(data)}.items():
        near_misses(plain, name, clips, pool)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of corpora and words/")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--syllables", type=Path, help="the folder ogg/ of Debian's gcin-voice")
    main(**vars(parser.parse_args()))
