"""Text files as the word sequences that language models are trained and judged on."""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from wfst_asr.chinese.pinyin import word_phones
from wfst_asr.corpus.normalise import Normaliser, is_tag
from wfst_asr.corpus.read import is_listing, read_transcripts
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.io.text import numbered_lines, read_text
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.lm.tokens import Tokens

log = logging.getLogger(__name__)

_WITH_ID = [
    re.compile(r"(?P<id>[^\t]+?)\s*\t(?P<text>.*)"),
    re.compile(r"(?P<id>[!-~]+?)(?:\|(?:.*\|)?|[,;、]|\s|$)(?P<text>.*)"),  # Kaldi, LJSpeech, CSV
    re.compile(r"(?P<text>.*)\((?P<id>[!-'*-~]+)\)"),  # sclite and Sphinx
]
# Letters and seven digits are an id even among lines that have none.
_SURE_ID = re.compile(r"(?=[!-~])(?=(?:[^\s\d]*\d){7})(?=\S*[A-Za-z])[!-~]+\s+")
_NEARLY_ALL = 0.9  # of the lines; a heading has no id
_SAMPLE = 1000  # lines
_LONG_ID = 8  # characters


def read_sentences(path: str | Path, normaliser: Normaliser | None = None) -> list[str]:
    """The normalised lines of a text file without any ids, or the transcripts of a corpus."""
    lines = text_lines(Path(path))
    normalise = normaliser or Language.of_texts(lines).normaliser()
    sentences = [sentence for line in lines if (sentence := normalise(line))]
    if not sentences:
        raise InputError("holds no sentence", path)
    return sentences


def text_lines(path: Path) -> list[str]:
    """As they are written, without any ids."""
    is_kaldi = path.name == "text" and path.with_name("wav.scp").exists()
    if path.is_dir() or is_kaldi or path.suffix.lower() == ".trn":
        return list(read_transcripts(path).values())
    text = read_text(path)
    if is_listing(text) and not is_tag(text.partition("]")[0].lstrip() + "]"):
        return list(read_transcripts(path).values())
    lines = [line for _, line in numbered_lines(text)]
    sample = lines[:: len(lines) // _SAMPLE + 1]
    for pattern in _WITH_ID:
        if 2 * sum(pattern.fullmatch(line) is not None for line in sample) < len(sample):
            continue
        found = list(map(pattern.fullmatch, lines))
        ids = [match["id"] for match in found if match]
        if len(ids) >= max(_NEARLY_ALL * len(lines), 1) and _are_ids(ids, pattern is _WITH_ID[0]):
            log.info("%s: ids such as %s are left out", path, examples(ids, 2))
            return [m["text"] if m else line for m, line in zip(found, lines, strict=True)]
    return [line[sure.end() :] if (sure := _SURE_ID.match(line)) else line for line in lines]


def _are_ids(names: list[str], in_column: bool) -> bool:
    """Ids differ from line to line, and are long, or numbered in one way. Words and amounts not."""
    if 3 * len(set(names)) <= len(names):
        return False
    if in_column and all(name.isascii() and " " not in name for name in names):
        return True
    numbers = [int(name.rstrip(".:)")) for name in names if re.fullmatch(r"\d{1,18}[.:)]?", name)]
    if len(numbers) >= _NEARLY_ALL * len(names):
        counts_up = sum(b == a + 1 for a, b in pairwise(numbers)) >= max(len(numbers) / 2, 1)
        are_alike = len(names) > 2 and len(set(map(len, names))) == 1 and len(names[0]) > 4
        return counts_up or are_alike or any(re.match(r"0\d{3}", name) for name in names[:2])
    named = [name for name in names if re.search("[0-9_]", name) and not word_phones(name)]
    shapes = {re.sub(r"\d+", "0", name) for name in named}
    is_long = 2 * sum(len(name) >= _LONG_ID or "_" in name for name in named) > len(names)
    return len(named) >= _NEARLY_ALL * len(names) and (is_long or 2 * len(shapes) <= len(named))


def sentences_for(models: Sequence[NgramModel], path: Path, language: str | None) -> Tokens:
    """A text in the models' own words, which say what its language is."""
    costs = {word: cost for lm in reversed(models) for word, cost in lm.unigram_costs().items()}
    words = Lexicon(dict.fromkeys(costs, ()))
    normaliser = Language.of(words, language).normaliser(costs)
    return Tokens.of(
        map(str.split, read_sentences(path, normaliser)), Segmenter(words, costs).words
    )
