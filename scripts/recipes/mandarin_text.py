"""The text of the Mandarin language models, a file for each kind: lm/text/KIND.txt."""

import logging
import random
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from mandarin_generated import Generator
from mandarin_words import WordLists

from wfst_asr.corpus.normalise import join_words, normalise
from wfst_asr.io import atomic
from wfst_asr.io.text import read_lines
from wfst_asr.tools.sentences import read_sentences

logger = logging.getLogger("mandarin_text")

# Each kind's files under the data folder.
SOURCES = {
    "wikipedia": ["lm/wikipedia", "text/prose-wikipedia-*", "text/prose-xquad"],
    "everyday": ["text/talk-tatoeba", "text/talk-hsk", "text/talk-moztw"],
    "dialogues": ["text/talk-crosswoz", "text/talk-kdconv", "text/talk-multiwoz-*"],
    "meetings": ["text/talk-audreyt-*"],
    "official": ["text/prose-gov-*", "text/prose-laws"],
    "manuals": [f"text/prose-{name}" for name in ("csdiy", "d2l", "howtocook", "oasst", "opens*")],
    "commands": ["text/commands-*"],
}
MOST_LINES = {"prose-laws.txt.gz": 20_000, "talk-multiwoz-zh-mt.txt.gz": 8_000}
# Each kind's rule in the templates, and how many sentences it makes.
GENERATED = {
    "commands": ("command", 60_000),
    "numbers": ("number", 40_000),
    "latin": ("latin", 60_000),
    "names": ("name", 100_000),
}
KINDS = [*SOURCES | GENERATED, "prompts", "terms"]
REAL_COMMAND_COPIES = 5
_EVALUATION = (
    "commonvoice-zh/dev.tsv", "commonvoice-zh/test.tsv", "commands-dev", "demos", "everyday-dev/*/"
)  # fmt: skip


def read_text_of(folder: Path, kind: str) -> list[str]:
    return (folder / "text" / f"{kind}.txt").read_text("utf-8").splitlines()


def spoken(line: str) -> str:
    """Normalised, with spaces only where there was punctuation or between English words."""
    return normalise(line.replace("妳", "你"))


def collected(data: Path, kind: str) -> Iterator[str]:
    for pattern in SOURCES.get(kind, ()):
        for path in sorted(data.glob(f"{pattern}.txt.gz")):
            lines = list(dict.fromkeys(line for _, line in read_lines(path)))
            if len(lines) > MOST_LINES.get(path.name, len(lines)):
                lines = random.Random(0).sample(lines, MOST_LINES[path.name])
            yield from map(spoken, lines)


def prompts(data: Path) -> list[str]:
    """The training sentences that the Wikipedia text has: none is close to dev or test."""
    read = set(read_sentences(data / "commonvoice-zh" / "train.tsv"))
    return [spoken(line) for line in read_sentences(data / "lm/wikipedia.txt.gz") if line in read]


def terms(lists: WordLists) -> Iterable[str]:
    """Names and terms, each once. Their spelling teaches the LMs those outside the vocabulary."""
    found = [word for topic in lists.topics.values() for word, n in topic.items() if n > 3]
    found += [name for level in lists.places.values() for name in level]
    found += [word for word, n, tag in lists.jieba if n > 3 and tag in ("nr", "ns", "nt", "nrt")]
    return dict.fromkeys(found + [row[0] for row in lists.rows("cedict")])


def evaluation_sentences(data: Path) -> set[str]:
    """Without spaces, in lower case. A short sentence that we make up may equal one by chance."""
    lines = (line for name in _EVALUATION for p in data.glob(name) for line in read_sentences(p))
    return {line.replace(" ", "").lower() for line in lines}


def gather_text(data: Path, folder: Path) -> None:
    """Write the files that `folder` lacks."""
    lists = WordLists(data)
    generator = cache(lambda: Generator(lists))
    barred = evaluation_sentences(data)
    for kind in KINDS:
        path = folder / "text" / f"{kind}.txt"
        if path.exists():
            continue
        lines = list(collected(data, kind))
        if kind in GENERATED:
            rule, count = GENERATED[kind]
            generator().rng.seed(kind)
            made = (generator().expand(f"{{{rule}}}") for _ in range(count))
            lines = lines * REAL_COMMAND_COPIES + [join_words(line.split()) for line in made]
        elif kind in ("prompts", "terms"):
            lines = prompts(data) if kind == "prompts" else list(terms(lists))
        lines = [line for line in lines if line and line.replace(" ", "").lower() not in barred]
        atomic.write_text(path, "".join(f"{line}\n" for line in lines))
        logger.info("%s: %d sentences, %d characters", kind, len(lines), sum(map(len, lines)))
