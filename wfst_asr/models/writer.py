"""The bundled punctuation model: a network, the weights of pauses, and a list of words."""

from functools import cache, lru_cache
from math import exp, log
from pathlib import Path
from statistics import fmean

from wfst_asr.chinese.numbers.written import NUMBER
from wfst_asr.chinese.punctuation import PauseWeights
from wfst_asr.chinese.text_network import TextNetwork
from wfst_asr.chinese.writing import Writer
from wfst_asr.io.archive import map_file
from wfst_asr.io.checks import parsing
from wfst_asr.io.compressed import inflate, most_bytes
from wfst_asr.lm.ngram import ROOT, NgramScorer, advance
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import pricing_lm

BUNDLED = Path(__file__).parent / "punctuation"
NETWORK, PAUSES, WORDS = (f"{name}.safetensors" for name in ("network", "pauses", "words"))

PAUSES_KIND, WORDS_KIND, VERSION = "set of pause weights", "list of protected words", 1

_NUMBERS = "两 三 四 五 六 七 八 十 十二 十五 二十 三十 五十 一百 一千 万".split()  # noqa: SIM905


class DefaultBigrams:
    """Those of the default model's large LM, which is opened when a number first needs it."""

    def __contains__(self, word: str) -> bool:
        return word in _lm()

    def cost(self, history: str, word: str) -> float:
        return _cost(history, word)


@cache
def _lm() -> NgramScorer:
    return pricing_lm(Model.load())


@lru_cache(1 << 16)
def _cost(history: str, word: str) -> float:
    """A number is any of a few common ones. It predicts the next word as they do on average."""
    if history == NUMBER:
        return -log(fmean(exp(-_cost(number, word)) for number in _NUMBERS))
    if word == NUMBER:
        return -log(sum(exp(-_cost(history, number)) for number in _NUMBERS))
    lm = _lm()
    before, after = lm.word_ids([history, word]).tolist()
    return advance(lm.tables, before + 1 if history else ROOT, after)[0]


@cache
def load_writer(folder: Path = BUNDLED) -> Writer:
    settings, arrays = map_file(folder / PAUSES, PAUSES_KIND, VERSION)
    pauses = PauseWeights(
        settings["text"], arrays["pauses"], settings["lengthening"], settings["doubt"]
    )
    _, arrays = map_file(folder / WORDS, WORDS_KIND, VERSION)
    with parsing(WORDS_KIND, folder / WORDS):
        packed = arrays["words"].data
        protected = frozenset(inflate(packed, most_bytes(len(packed))).decode().split())
    return Writer(TextNetwork.load(folder / NETWORK), pauses, protected, DefaultBigrams())
