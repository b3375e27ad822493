"""The bundled punctuation model: a network, the weights of pauses, and a list of words."""

from functools import cache
from pathlib import Path

from wfst_asr.chinese.punctuation import PauseWeights
from wfst_asr.chinese.text_network import TextNetwork
from wfst_asr.chinese.writing import Writer
from wfst_asr.io.archive import map_file
from wfst_asr.io.checks import parsing
from wfst_asr.io.compressed import inflate, most_bytes

BUNDLED = Path(__file__).parent / "punctuation"
NETWORK, PAUSES, WORDS = (f"{name}.safetensors" for name in ("network", "pauses", "words"))

PAUSES_KIND, WORDS_KIND, VERSION = "set of pause weights", "list of protected words", 1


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
    return Writer(TextNetwork.load(folder / NETWORK), pauses, protected)
