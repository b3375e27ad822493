"""Fit the weights of pauses on recognised dev clips: punctuation/pauses.safetensors."""

import json
import logging
from pathlib import Path

import numpy as np
from console import recipe_parser
from trainers.punctuation_examples import Example, example
from trainers.punctuation_pauses import fit_pause_weights, marks_after

from wfst_asr import Recognizer
from wfst_asr.chinese.punctuation import PAUSES, Delivery, PauseWeights
from wfst_asr.chinese.text_network import MARKS, TextNetwork
from wfst_asr.chinese.writing import Writer
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.archive import pack
from wfst_asr.io.atomic import write_bytes, write_text
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.models.archive import Model
from wfst_asr.models.writer import NETWORK, PAUSES_KIND, VERSION, DefaultBigrams
from wfst_asr.models.writer import PAUSES as PAUSES_FILE
from wfst_asr.recognition.written import delivery_of, pauses_of

# The silence around a clip says nothing of how people pause between sentences, so that is drawn.
SENTENCE_PAUSE, SPREAD = 0.8, 0.6  # the median in seconds, and the deviation of its logarithm
# Read speech is fluent. So that people may also talk slowly and hesitate, each clip counts again
# with longer pauses, and with one as long as a sentence's after this share of its words.
SLOWER, HESITATIONS = 2.5, 0.04


def pack_pauses(weights: PauseWeights) -> bytes:
    settings = {"text": weights.text, "lengthening": weights.lengthening, "doubt": weights.doubt}
    return pack(PAUSES_KIND, VERSION, settings, {"pauses": weights.pauses})


def recognised(path: Path, audio) -> list[list[Word]]:
    """The words of each recording that `audio()` gives, which are kept in `path`."""
    if not path.exists():
        recognizer = Recognizer(Model.load(), check_language=False)
        heard = [recognizer.transcribe(one).words for one in audio()]
        write_text(path, json.dumps(heard, ensure_ascii=False))
    return [
        [Word(*word[:3], tuple(Phone(*phone) for phone in word[3]), word[4]) for word in words]
        for words in json.loads(path.read_text("utf-8"))
    ]


def clips(data: Path, exp: Path, part: str) -> list[tuple[list[Word], Example]]:
    corpus = read_corpus(data / "commonvoice-zh" / f"{part}.tsv")
    heard = recognised(exp / "punctuation" / f"{part}.json", lambda: (u.audio for u in corpus))
    pairs = zip(heard, (reference(u.text) for u in corpus), strict=True)
    return [(words, said) for words, said in pairs if words and said]


def reference(sentence: str) -> Example | None:
    return example(sentence) or example(sentence + "。")


def main() -> None:
    args = recipe_parser(__doc__).parse_args()
    folder, random = args.exp / "punctuation", np.random.default_rng(0)
    unweighted = PauseWeights(1.0, np.zeros((len(PAUSES), len(MARKS))))
    writer = Writer(TextNetwork.load(folder / NETWORK), unweighted, frozenset(), DefaultBigrams())
    texts, pauses, slow, truth, deliveries = [], [], [], [], []
    for words, said in clips(args.data, args.exp, "dev"):
        texts += [word.text for word in words]
        deliveries.append(delivery_of(words))
        heard = np.array(pauses_of(words))
        *drawn, last = SENTENCE_PAUSE * random.lognormal(0, SPREAD, len(words))
        hesitates = random.random(len(drawn)) < HESITATIONS
        pauses += [*heard[:-1], last]
        slow += [*np.where(hesitates, drawn, SLOWER * heard[:-1]), last]
        truth += marks_after([word.text for word in words], said)[0]
    marks = np.tile(writer.odds(texts)[0], (2, 1))
    delivery = Delivery(*np.hstack(deliveries * 2))
    weights = fit_pause_weights(marks, np.array(pauses + slow), np.array(truth * 2), delivery)
    logging.info("%s", weights)
    write_bytes(folder / PAUSES_FILE, pack_pauses(weights))


if __name__ == "__main__":
    main()
