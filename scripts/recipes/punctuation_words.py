"""List the words whose numerals stay as they are: punctuation/words.safetensors."""

import logging
import zlib
from collections.abc import Iterable

import numpy as np
from console import recipe_parser
from punctuation_network import training_text
from trainers.punctuation_protected import choose_protected

from wfst_asr.chinese.text_network import FIRST_CHARACTER
from wfst_asr.io.archive import pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.text import read_lines
from wfst_asr.models.writer import VERSION, WORDS, WORDS_KIND


def pack_words(words: Iterable[str]) -> bytes:
    data = zlib.compress(" ".join(words).encode(), 9)
    return pack(WORDS_KIND, VERSION, {}, {"words": np.frombuffer(data, np.uint8)})


def candidates(folder):
    """jieba tags its thousands of quantities as m, and its times as t."""
    for _, line in read_lines(folder / "jieba.txt.gz"):
        word, count, tag = line.split()
        if tag not in ("m", "mq", "t") and (int(count) > 3 or len(word) > 3):
            yield word
    for name in ("cedict", "thuocl", "places"):
        for _, line in read_lines(folder / f"{name}.txt.gz"):
            word = line.split()[0]
            yield word
            if name == "places" and len(word) > 3:
                yield word.removesuffix("街道").rstrip("镇乡县区市")


def main() -> None:
    args = recipe_parser(__doc__).parse_args()
    text, vocabulary = training_text(args.data, args.exp)
    characters = np.array(list(" " * FIRST_CHARACTER + vocabulary.characters))
    spoken = characters[text.ids].tobytes().decode("utf-32-le")
    words = choose_protected(candidates(args.data / "words"), spoken, text.digits.tolist())
    logging.info("%d words", len(words))
    write_bytes(args.exp / "punctuation" / WORDS, pack_words(words))


if __name__ == "__main__":
    main()
