"""How often `wfst-asr tones` hears the expected tone, in isolated words and in sentences.

Every third word of hsk-words is the part that settings were chosen on; the rest is reported.
"""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from console import print_table, recipe_parser

from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.pitch import track_pitch
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.models.archive import Model
from wfst_asr.tools.tone_check import HeardSyllable, ToneListener

log = logging.getLogger(__name__)

HIGH_VOICE = 170
Speech = Iterable[tuple[np.ndarray, str]]


def whole(utterances: Iterable[Utterance]) -> Speech:
    return ((utterance.samples(), utterance.text or "") for utterance in utterances)


def last_syllables(listener: ToneListener, speech: Speech) -> Speech:
    """Each word's last syllable, cut out, since the corpus has no words of one syllable."""
    for samples, text in speech:
        for last in list(hear(listener, [(samples, text)]))[-1:]:
            yield samples[int(last.start * SAMPLE_RATE) :], last.syllable


def hear(listener: ToneListener, speech: Speech) -> Iterator[HeardSyllable]:
    for samples, text in speech:
        try:
            yield from listener.listen(samples, listener.words(text)).syllables
        except InputError as error:
            log.warning("left out %s: %s", text, error)


def report(title: str, syllables: Iterable[HeardSyllable]) -> None:
    confusions = np.zeros((5, 5), int)
    for syllable in syllables:
        confusions[syllable.expected - 1, syllable.heard - 1] += 1
    full = confusions[:4].sum()
    print(f"{title}: {np.trace(confusions[:4]) / full:.1%} of {full} full tones\n")
    rows = [
        [tone, *row, f"{row[tone - 1] / max(row.sum(), 1):.0%}"]
        for tone, row in enumerate(confusions, 1)
    ]
    print_table(["expected", *(f"heard {tone}" for tone in range(1, 6)), "right"], rows)


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--model", type=Path, help="by default, the bundled one")
    args = parser.parse_args()
    listener = ToneListener.of(Model.load(args.model))
    words = [u for i, u in enumerate(read_corpus(args.data / "hsk-words")) if i % 3]
    sentences = read_corpus(args.data / "commonvoice-zh" / "test.tsv")
    report("Isolated words", hear(listener, whole(words)))
    report("Single syllables", hear(listener, last_syllables(listener, whole(words[::4]))))
    low, high = [], []
    for clip in whole(sentences):
        f0 = track_pitch(clip[0]).f0
        (high if np.median(f0[f0 > 0]) > HIGH_VOICE else low).extend(hear(listener, [clip]))
    report("Continuous speech", low + high)
    report(f"Continuous speech, median F0 up to {HIGH_VOICE} Hz", low)
    report(f"Continuous speech, median F0 over {HIGH_VOICE} Hz", high)


if __name__ == "__main__":
    main()
