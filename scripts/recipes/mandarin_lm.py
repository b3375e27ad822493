"""Build the bundled Mandarin lexicon and language models: lexicon.txt, large.lm and small.lm.

A run goes on from the text, the lexicon and the counts that it finds. Delete one to make it anew.
"""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

from mandarin_lexicon import build_lexicon
from mandarin_text import gather_text, read_text_of

from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.arpa import read_lm, write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.mix import mix_domains
from wfst_asr.lm.ngram import MARKERS, UNKNOWN, NgramModel
from wfst_asr.lm.perplexity import perplexity
from wfst_asr.lm.prune import prune
from wfst_asr.tools.sentences import read_sentences
from wfst_asr.train.data import digest

logger = logging.getLogger("mandarin_lm")

LARGE_SIZE, SMALL_SIZE = 4_500_000, 380_000
# Each kind of text's order, and the most n-grams that its own model keeps.
KINDS = {
    "wikipedia": (4, 3_000_000), "prompts": (4, 200_000), "everyday": (3, 700_000),
    "dialogues": (3, 300_000), "meetings": (3, 1_000_000), "official": (3, 700_000),
    "manuals": (3, 300_000), "commands": (4, 100_000), "numbers": (4, 40_000),
    "latin": (3, 60_000), "names": (3, 200_000), "terms": (3, 500_000),
}  # fmt: skip
# Each domain's prior, and its mix of the models. The first two mixes are EM's on dev and on the
# news of commands-dev, rounded and with a floor; the others follow from what the text is.
DOMAINS = {
    "encyclopaedia": (0.40, {
        "wikipedia": 52, "prompts": 25, "general": 8, "terms": 7, "everyday": 2, "meetings": 2,
        "frequencies": 2, "names": 1, "official": 1,
    }),
    "news": (0.22, {
        "general": 40, "official": 20, "wikipedia": 14, "meetings": 8, "terms": 6,
        "frequencies": 5, "manuals": 3, "everyday": 2, "names": 1, "numbers": 1,
    }),
    "talk": (0.22, {
        "everyday": 35, "general": 25, "meetings": 20, "dialogues": 10, "manuals": 3,
        "wikipedia": 2, "terms": 2, "frequencies": 2, "latin": 1,
    }),
    "commands": (0.07, {
        "commands": 55, "general": 15, "everyday": 12, "dialogues": 8, "terms": 7, "latin": 3,
    }),
    "names": (0.05, {
        "terms": 40, "names": 25, "general": 15, "wikipedia": 10, "dialogues": 5, "frequencies": 5,
    }),
    "numbers": (0.02, {"numbers": 95, "general": 5}),
    "latin": (0.02, {"latin": 92, "general": 8}),
}  # fmt: skip


class Splitter:
    """Splits text as the general model does, but with the lexicon's newer words too."""

    def __init__(self, lexicon: Lexicon, general: NgramModel, frequencies: NgramModel):
        self.lexicon = lexicon
        self._split = Segmenter(
            lexicon, frequencies.unigram_costs() | general.unigram_costs()
        ).split

    def __call__(self, sentence: str) -> list[str]:
        return [word for found in self._split(sentence) for word in self._known(found)]

    def _known(self, word: str) -> list[str]:
        if word in self.lexicon:
            return [word]
        is_abbreviation = word.isascii() and word.isalpha() and word.isupper() and len(word) <= 5
        return list(word) if is_abbreviation else [MARKERS[UNKNOWN]]


def text_models(out: Path, split: Splitter) -> Iterator[tuple[str, NgramModel]]:
    """Each is kept in lm/work, so that a later run goes on from there."""
    words = digest(list(split.lexicon.entries))
    for kind, (order, size) in KINDS.items():
        text = read_text_of(out, kind)
        path = out / "work" / f"{kind}-{digest(text, words, order, size)}.lm"
        if not path.exists():
            logger.info("counting %s", kind)
            write_lm(prune(train_lm(map(split, text), order), size=size), path)
        yield kind, read_lm(path)


def components(data: Path, out: Path) -> tuple[dict[str, NgramModel], Splitter]:
    general = read_lm(data / "lm" / "general.arpa.gz")
    frequencies = read_lm(out / "frequencies.lm")
    split = Splitter(Lexicon.read(out / "lexicon.txt"), general, frequencies)
    return {"general": general, "frequencies": frequencies, **dict(text_models(out, split))}, split


def report(name: str, lm: NgramModel, held_out: dict[str, list[list[str]]]) -> None:
    rates = (f"{n} {perplexity(lm, text).per_character:.1f}" for n, text in held_out.items())
    print(f"{name}: {sum(lm.counts[1:]):,} n-grams; perplexity per character: {', '.join(rates)}")


def main(data: Path, out: Path) -> None:
    gather_text(data, out)
    if not (out / "lexicon.txt").exists():
        build_lexicon(data, out)
    parts, split = components(data, out)
    paths = (data / "commonvoice-zh" / "dev.tsv", data / "commands-dev")
    held_out = {p.stem: list(map(split, read_sentences(p))) for p in paths if p.exists()}
    priors, mixes = zip(*DOMAINS.values(), strict=True)
    weights = [[shares.get(name, 0) for name in parts] for shares in mixes]
    lm = mix_domains(list(parts.values()), weights, priors)
    report("mixed", lm, held_out)
    for name, size in (("large.lm", LARGE_SIZE), ("small.lm", SMALL_SIZE)):
        write_lm(prune(lm, size=size), out / name)
        report(name, read_lm(out / name), held_out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("out", type=Path)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    main(**vars(parser.parse_args()))
