"""Build the bundled Mandarin lexicon and language models: lexicon.txt, large.lm and small.lm."""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

from pypinyin.seg.simpleseg import seg as known_phrases

from wfst_asr.chinese.phones import split_tone, syllables
from wfst_asr.chinese.text import has_han
from wfst_asr.io import atomic
from wfst_asr.lexicon.g2p import Phones, Unpronounceable, pronounce
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.arpa import read_lm, write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.mix import estimate_weights, mix
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.lm.perplexity import perplexity
from wfst_asr.lm.prune import prune
from wfst_asr.tools.sentences import read_sentences

logger = logging.getLogger("mandarin_lm")

ORDER = 4
LARGE_SIZE, SMALL_SIZE = 3_300_000, 450_000
MIN_GENERAL_WEIGHT = 0.25
"""Dev is all Wikipedia, and would leave too little weight for everyday language."""

ADDED_PROBABILITY = 0.3
# Readings that a character has only in names (model-labelled).
NAME_READINGS = {
    "区": "ou1", "单": "sh an4", "任": "r en2", "解": "x ie4", "查": "zh a1", "仇": "q iou2",
    "朴": "p iao2", "华": "h ua4", "燕": "ian1", "纪": "j i3", "盖": "g e3", "缪": "m iao4",
    "翟": "zh ai2", "覃": "q in2", "召": "sh ao4", "尉": "v4", "宁": "n ing4", "蔚": "v4",
}  # fmt: skip
# Characters whose other readings are common inside words too (model-labelled).
POLYPHONES = "长行重得地为乐朝传调藏勒什弹率干处种"


def mend(lexicon: Lexicon, sentences: list[str]) -> Lexicon:
    """Make every character of the lexicon and the text a word, and add missing readings."""
    entries, phones = dict(lexicon.entries), set(lexicon.phones)
    for character in sorted(set("".join([*entries, *sentences])) - set(entries)):
        if has_han(character):
            try:
                entries[character] = tuple(pronounce(character, phones))
            except Unpronounceable:
                logger.info("no reading is known for %s", character)
    for word, variants in entries.items():
        others = dict.fromkeys(other_readings(word, variants[0].phones, lexicon))
        new = [o for o in others if set(o) <= phones and o not in [v.phones for v in variants]]
        entries[word] = (*variants, *(Pronunciation(o, ADDED_PROBABILITY) for o in new))
    return Lexicon(entries)


def other_readings(word: str, phones: Phones, lexicon: Lexicon) -> Iterator[Phones]:
    if word in NAME_READINGS:
        yield tuple(NAME_READINGS[word].split())
    spans = syllables(phones)
    if len(word) == 1 or len(spans) != len(word):
        return
    for i, span in enumerate(spans):
        before, after = phones[: span.start], phones[span.stop :]
        # Outside the phrases that it knows, pypinyin gave every character its first reading.
        if word[i] in POLYPHONES and word[i] in known_phrases(word):
            yield from ((*before, *v.phones, *after) for v in lexicon.entries[word[i]])
        # 一 and 不 change their tone before another syllable, unless 一 ends a number.
        if i + 1 < len(word) and (i == 0 or word[i - 1] not in "第十零统唯之"):
            falls = split_tone(phones[spans[i + 1][-1]])[1] == 4
            if word[i] == "一":
                yield (*before, "i2" if falls else "i4", *after)
            elif word[i] == "不" and falls:
                yield (*before, "b", "u2", *after)


def report(name: str, lm: NgramModel, dev: list[list[str]]) -> None:
    result = perplexity(lm, dev)
    rates = f"{result.per_word:.0f} per word, {result.per_character:.1f} per character"
    print(f"{name:10} {sum(lm.counts[1:]):>9,} n-grams above unigrams; dev perplexity {rates}")


def main(data: Path, out: Path) -> None:
    general = read_lm(data / "lm" / "general.arpa.gz")
    wikipedia = read_sentences(data / "lm" / "wikipedia.txt.gz")
    lexicon = mend(Lexicon.read(data / "lm" / "lexicon.txt"), wikipedia)
    atomic.write_text(out / "lexicon.txt", lexicon.to_text())

    split = Segmenter(lexicon, general.unigram_costs()).split
    text = [split(sentence) for sentence in wikipedia]
    dev = [split(sentence) for sentence in read_sentences(data / "commonvoice-zh" / "dev.tsv")]
    # The sentences that were read aloud get a model of their own. They are picked out of the
    # Wikipedia text because it leaves out those that are close to a dev or test sentence.
    spoken = set(read_sentences(data / "commonvoice-zh" / "train.tsv"))
    prompts = [words for words, line in zip(text, wikipedia, strict=True) if line in spoken]
    parts = [general, *(train_lm(part, ORDER, lexicon.entries) for part in (text, prompts))]

    best = estimate_weights(parts, dev)
    share = max(best[0], MIN_GENERAL_WEIGHT)
    weights = [share, *((1 - share) * weight / sum(best[1:]) for weight in best[1:])]
    for name, part, weight in zip(("general", "wikipedia", "prompts"), parts, weights, strict=True):
        logger.info("%s has weight %.2f", name, weight)
        report(name, part, dev)
    mixed = mix(parts, weights)
    report("mixed", mixed, dev)
    for name, size in (("large.lm", LARGE_SIZE), ("small.lm", SMALL_SIZE)):
        write_lm(prune(mixed, size=size), out / name)
        report(name, read_lm(out / name), dev)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with lm/ and commonvoice-zh/")
    parser.add_argument("out", type=Path)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    main(**vars(parser.parse_args()))
