"""How long a request's lists take to get ready, and how well commands are understood with them.

Names are drawn at random from common characters. The commands are real: temperatures, telephone
numbers and songs, whose titles are listed among 5,000 such names. Songs and places are then listed
among 5,000 entries of several kinds, to see whether the search loses any.
"""

import argparse
import gzip
import random
import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from wfst_asr import Recognizer
from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus

ASSISTANT = Path(__file__).parents[2] / "lm" / "assistant.jsgf"
SIZES, REPEATS = (100, 5000), 5
COMMANDS = """
public <play> = (来一首歌曲 | 想听歌曲 | 打开) <song>;
public <set> = (设定 | [嗯] 变温温度设为) <degrees> (度 | 摄氏度档);
public <dial> = <phone>;
<degrees> = <wfst.number>;
<phone> = <wfst.digits>;
"""
PLAY_OR_FIND = "public <find> = [来一首歌曲 | 想听歌曲 | 打开] <entry>;"
KINDS = {
    "four characters": ("jieba", "4"),
    "places": ("places", "2,8"),
    "terms": ("thuocl", "2,10"),
}
LAST_COMMAND = 120  # of a speaker's clips, by the number in their ids
DEGREES = {"二十九": 29, "三十一": 31, "两": 2}
DIGITS = str.maketrans("零一幺二三四五六七八九", "01123456789")


def names(recognizer: Recognizer, count: int, seed: int) -> list[str]:
    words, rng = recognizer.model.lexicon.entries, random.Random(seed)
    common = [w for w in words if len(w) == 1 and b"\xb0" <= w.encode("gb2312", "ignore") < b"\xd8"]
    surnames = common[::10]
    given = (rng.choices(common, k=rng.choice([1, 2, 2, 2])) for _ in range(count))
    return [rng.choice(surnames) + "".join(name) for name in given]


def milliseconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return 1000 * (time.process_time() - started)


def written_out(grammar: str, slot: str, entries: list[str]) -> str:
    return f"{grammar}<{slot}> = " + " | ".join(f'"{entry}"' for entry in entries) + ";"


def speed(plain: Recognizer) -> None:
    for first in (["张伟"], ["Kevin", "3号门"]):
        spent = milliseconds(partial(plain.with_lists, hotwords=first))
        print(f"loading what the hot words {first} are the first to need: {spent:.0f} ms")
    assistant, text = plain.with_grammar(ASSISTANT), ASSISTANT.read_text("utf-8")
    ways: dict[str, Callable[[list[str]], object]] = {
        "slot": lambda listed: assistant.with_lists({"contact": listed}),
        "hot words": lambda listed: plain.with_lists(hotwords=listed),
        "whole grammar": lambda listed: plain.with_grammar(written_out(text, "contact", listed)),
    }
    for label, prepare in ways.items():
        print(label)
        for size in SIZES:
            lists = [names(plain, size, seed) for seed in range(REPEATS)]
            times = [[milliseconds(partial(prepare, [*own])) for _ in range(2)] for own in lists]
            new, again = zip(*times, strict=True)
            print(
                f"  {size:5} names: {median(new):.0f} ms (at most {max(new):.0f}), "
                f"and {median(again):.1f} ms when seen before"
            )


def meaning(text: str) -> tuple[str, dict[str, object]] | None:
    if song := re.fullmatch("(?:来一首歌曲|想听歌曲|打开)(.+)", text):
        return "play", {"song": song[1]}
    if degrees := re.search(f"设[定为]({'|'.join(DEGREES)})", text):
        return "set", {"degrees": DEGREES[degrees[1]]}
    return ("dial", {"phone": text.translate(DIGITS)}) if text.translate(DIGITS).isdigit() else None


def accuracy(plain: Recognizer, data: Path) -> None:
    every = ((clip, meaning(normalise(clip.text))) for clip in read_corpus(data / "commands-dev"))
    clips = [(clip, meant) for clip, meant in every if meant]
    songs = sorted({str(slots["song"]) for _, (intent, slots) in clips if intent == "play"})
    songs += names(plain, SIZES[-1], 0)
    spliced = plain.with_grammar(COMMANDS).with_lists({"song": songs})
    whole = plain.with_grammar(written_out(COMMANDS, "song", songs))
    right: dict[str, list[bool]] = {}
    same = 0
    for clip, meant in clips:
        found, other = (recognizer.transcribe(clip.samples()) for recognizer in (spliced, whole))
        right.setdefault(meant[0], []).append((found.intent, found.slots) == meant)
        same += found.text == other.text
    for intent, results in right.items():
        print(f"{intent}: {sum(results)} of {len(results)} have the right intent and slots")
    print(f"{same} of {len(clips)} texts equal those of the grammar compiled whole")


def long_lists(plain: Recognizer, data: Path) -> None:
    corpus = [u for u in read_corpus(data / "commands-dev") if int(u.id[-4:]) <= LAST_COMMAND]
    texts = [(clip, re.sub(r"\W", "", clip.text)) for clip in corpus]
    clips = [(u, text) for u, text in texts if (meaning(text) or ["play"])[0] == "play"]
    own = sorted({re.sub("^(来一首歌曲|想听歌曲|打开)", "", text) for _, text in clips})
    kinds = {"names": names(plain, SIZES[-1], 0)}
    for kind, (file, length) in KINDS.items():
        with gzip.open(data / "words" / f"{file}.txt.gz", "rt", encoding="utf-8") as lines:
            words = re.findall(rf"(?m)^[\u4e00-\u9fa5]{{{length}}}(?=\s)", lines.read())
        kinds[kind] = random.Random(1).sample(sorted(set(words)), SIZES[-1])
    for kind, more in kinds.items():
        usual = plain.with_grammar(PLAY_OR_FIND).with_lists({"entry": own + more})
        wide = replace(usual, search=replace(usual.first_pass.config, beam=25, max_active=15_000))
        same = accepted = 0
        for clip, _ in clips:
            found, best = (recognizer.transcribe(clip.samples()) for recognizer in (usual, wide))
            same, accepted = same + (found.text == best.text), accepted + bool(found.words)
        print(f"{kind}: {same} of {len(clips)} as with a very wide search; {accepted} accepted")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, nargs="?", help="the folder with commands-dev/ and words/"
    )
    parser.add_argument("--model", type=Path)
    given = parser.parse_args()
    loaded = Recognizer.load(given.model)
    speed(loaded)
    if given.data:
        accuracy(loaded, given.data)
        long_lists(loaded, given.data)
