"""The bundled punctuation model: a network, the weights of pauses, and a list of words."""

import zlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from wfst_asr.chinese.punctuation import PauseWeights
from wfst_asr.chinese.text_network import TextNetwork
from wfst_asr.chinese.writing import Writer
from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.checks import parsing
from wfst_asr.io.compressed import inflate, most_bytes

BUNDLED = Path(__file__).parent / "punctuation"
NETWORK, PAUSES, WORDS = (f"{name}.safetensors" for name in ("network", "pauses", "words"))

_PAUSES_KIND, _WORDS_KIND, _VERSION = "set of pause weights", "list of protected words", 1


@cache
def load_writer(folder: Path = BUNDLED) -> Writer:
    settings, arrays = map_file(folder / PAUSES, _PAUSES_KIND, _VERSION)
    pauses = PauseWeights(
        settings["text"], arrays["pauses"], settings["lengthening"], settings["doubt"]
    )
    _, arrays = map_file(folder / WORDS, _WORDS_KIND, _VERSION)
    with parsing(_WORDS_KIND, folder / WORDS):
        packed = arrays["words"].data
        protected = frozenset(inflate(packed, most_bytes(len(packed))).decode().split())
    return Writer(TextNetwork.load(folder / NETWORK), pauses, protected)


def pack_pauses(weights: PauseWeights) -> bytes:
    settings = {"text": weights.text, "lengthening": weights.lengthening, "doubt": weights.doubt}
    return pack(_PAUSES_KIND, _VERSION, settings, {"pauses": weights.pauses})


def pack_words(words: Iterable[str]) -> bytes:
    data = zlib.compress(" ".join(words).encode(), 9)
    return pack(_WORDS_KIND, _VERSION, {}, {"words": np.frombuffer(data, np.uint8)})
