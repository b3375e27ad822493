"""The English model: a published wav2vec2 under a graph of pocketsphinx's language model.

Nothing is trained. The model names its networks, and holds only words, LMs and settings.
"""

import argparse
import gzip
import logging
import re
import tempfile
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
from sphinx_lm import read_sphinx_lm

from wfst_asr.english.written import NAMES
from wfst_asr.io.atomic import write_bytes
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lexicon.english import listed_sounds
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lm.backoff import normalised
from wfst_asr.lm.matching import respelled
from wfst_asr.lm.mix import mix
from wfst_asr.lm.new_words import uniform
from wfst_asr.lm.ngram import MARKERS, NgramModel, Ngrams
from wfst_asr.lm.prune import prune
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.rescore.attention import AttentionRescorer
from wfst_asr.tools.importing import import_model

WAV2VEC2 = Source(
    "facebook/wav2vec2-base-960h",
    "8aa76ab2243c81747a1f832954586bc566090c83a0ac167df6f31f0fa917d74a",
    "22aad52d435eb6dbaf354bdad9b0da84ce7d6156",
)
WHISPER = Source(
    "openai/whisper-small",
    "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
    "973afd24965f72e36ca33b3055d56a652f456b4d",
)
LISTED_SHARE = 0.003  # of running words, for those that only the word list has
FIRST_PASS_NGRAMS, RESCORING_NGRAMS = 150_000, 1_500_000
# Chosen on english-dev and AN4's training speakers, without proposals.
WEIGHTS = Weights(lm_weight=0.4, insertion_penalty=0.0)
CALIBRATION = Calibration(scale=0.5, bias=-2.8509, own=0.5569, utterance=0.3229)
AS_SAID = {"mr": "mister", "mrs": "missus", "dr": "doctor", "ok": "okay", "vs": "versus"}
BY_SOUND = {
    "b": "be", "c": "see,ce", "d": "de", "g": "ge", "i": "eye", "j": "jay", "k": "kay", "o": "oh",
    "p": "pe", "q": "ku,cu,cue", "r": "are,ar", "s": "es", "t": "te,tea", "u": "you", "v": "ve",
    "w": "double u,double you", "x": "ex", "y": "why,wy,wi", "z": "ze,zed", "oh": "o", "one": "won",
    "two": "to,too", "four": "for", "eight": "ate",
}  # fmt: skip
WORD = re.compile("[a-z]+('[a-z]+)*")


def as_said(lm: NgramModel) -> NgramModel:
    """Each word as the network would write it. e-mail joins email; so-called is two words."""
    words, symbols = set(lm.words), list(MARKERS)
    for word in lm.words:
        plain = re.sub("[.-]", "", word).strip("'")
        said = AS_SAID.get(word) or (plain if plain in words and word != "'s" else word)
        symbols.append(said if said == word else said.upper())  # `respelled` pools letter cases.
    lm = NgramModel(symbols, lm.bounds, lm.keys, lm.costs, lm.backoffs)
    lm = respelled(lm, map(str.lower, symbols))
    is_kept = np.array([bool(s in MARKERS or WORD.fullmatch(s)) for s in lm.symbols])
    ids, orders = np.cumsum(is_kept) - 1, []
    for own in map(lm.ngrams, range(1, lm.order + 1)):
        rows = is_kept[own.ids].all(axis=1)
        orders.append(Ngrams(ids[own.ids[rows]], own.cost[rows], own.backoff[rows]))
    return normalised(NgramModel.from_ngrams(np.array(lm.symbols)[is_kept].tolist(), orders))


def with_listed(lm: NgramModel, listed: list[str]) -> NgramModel:
    """Rare words are where the LM fails most, and the network can often spell them."""
    words = {word.lower() for word in listed if word.isascii() and word.isalpha()}
    new = sorted(word for word in words if len(word) > 3 and word not in lm and word not in AS_SAID)
    return mix([lm, uniform(new)], [1, LISTED_SHARE])


def names(listed: list[str], lexicon: Lexicon) -> list[str]:
    """The words that are written with capitals. Some are in the list both ways, and count if
    Whisper's tokens, which follow frequency, have John long before john."""
    files = ["tokenizer.json"]
    found = WHISPER.local_checkpoint(files) or WHISPER.fetched_checkpoint(files)
    tokens, words = found.json(files[0])["model"]["vocab"], set(listed)
    by_lower_case = {word.lower(): word for word in listed if not word.islower()}
    return [
        word
        for small, word in by_lower_case.items()
        if small in lexicon and "'" not in word and len(word) > 2 - word.isupper()
        if small not in words or 3 * tokens.get(f"Ġ{word}", inf) < tokens.get(f"Ġ{small}", inf)
        if len(word) > 3 or word.isupper() or f"Ġ{small}" not in tokens
    ]


def with_other_spellings(lexicon: Lexicon) -> Lexicon:
    """The network writes "tv" as two words, and some letters and digits as they sound."""

    def spelled(text: str, odds: float = 1.0) -> Pronunciation:
        return Pronunciation(tuple(text.upper().replace(" ", "|") + "|"), odds)

    entries = dict(lexicon.entries)
    for word in filter(str.isalpha, entries):
        names = sum((max(listed_sounds(c), key=lambda own: "EY" in own) for c in word), ())
        if len(word) > 1 and names in listed_sounds(word):
            entries[word] += (spelled(" ".join(word)),)
    for word, ways in BY_SOUND.items():
        entries[word] += tuple(spelled(way, 0.1) for way in ways.split(","))
    return Lexicon(entries)


def imported(lm: NgramModel) -> Model:
    """As `wfst-asr import` makes it, but with the network's name in place of its weights."""
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(lm.to_bytes())
        files = ["vocab.json", "tokenizer_config.json"]
        found = WAV2VEC2.local_checkpoint(files) or WAV2VEC2.fetched_checkpoint(files)
        model = import_model(found.folder, lm=file.name)
    scorer, nothing = model.acoustic.scorer, np.zeros(0, np.uint8)
    named = replace(scorer.network, name=WAV2VEC2.name, graph=nothing, source=WAV2VEC2)
    return model.with_parts(acoustic=replace(model.acoustic, scorer=replace(scorer, network=named)))


def build(listed: list[str]) -> Model:
    from pocketsphinx import get_model_path

    lm = as_said(read_sphinx_lm(Path(get_model_path("en-us/en-us.lm.bin"))))
    lm = with_listed(lm, listed)
    model = imported(prune(lm, size=FIRST_PASS_NGRAMS))
    model = model.with_parts(
        lexicon=with_other_spellings(model.lexicon),
        rescoring_lm=prune(lm, size=RESCORING_NGRAMS),
        language=Language.named("english"),
        **{"rescorer.proposals": AttentionRescorer.of(Encoder(WHISPER), "en")},
    )
    search = replace(model.settings.search, weights=WEIGHTS)
    settings = replace(model.settings, search=search, rescoring=WEIGHTS, calibration=CALIBRATION)
    return model.with_settings(settings)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", type=Path, help="SCOWL's list, from Debian's wamerican")
    parser.add_argument("--out", type=Path, default=NAMED["english"])
    args = parser.parse_args()
    listed = args.words.read_text("utf-8").split()
    (model := build(listed)).unpack(args.out)
    write_bytes(NAMES, gzip.compress("\n".join(names(listed, model.lexicon)).encode(), mtime=0))
