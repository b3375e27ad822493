"""How much speech in other languages each Mandarin model stops, and how much Mandarin it loses.

`--fit` prints the model's row of `WEIGHTS` for wfst_asr/recognition/foreign.py instead.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from wfst_asr import Recognizer, Sound
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.segmenter import Stretch
from wfst_asr.lattice.nbest import best
from wfst_asr.recognition.foreign import WEIGHTS, LanguageCheck

sys.path.append(str(Path(__file__).parents[1] / "recipes"))
import mandarin_sources as sources

EVERYDAY = [f"everyday-dev/{name}" for name in ("calls", "car", "video", "learners", "streams")]
MANDARIN = {
    "dev": ["commonvoice-zh/dev.tsv", "commands-dev", *EVERYDAY],
    "test": ["commonvoice-zh/test.tsv", "demos"],
}
LOST = 0.004  # the share of Mandarin dev clips that a fit may stop
LOSS = 8  # times as bad as a foreign clip that passes


def corpora(data: Path, part: str) -> dict[str, list[Utterance]]:
    """No network was trained on these speakers' languages. Each part has half of their clips."""
    others, half = sources.other_languages(data), slice(part == "dev", None, 2)
    found = {name: read_corpus(data / name) for name in MANDARIN[part]}
    if part == "dev":
        names = ("english-dev/books", "english-dev/voices", "vietnamese/test")
        found |= {name: read_corpus(data / name) for name in names}
    else:
        found["an4/test"] = read_corpus(data / "an4" / "test")[half]
    for language in sources.UNHEARD_LANGUAGES:
        found[language] = [u for u in others if u.speaker == language][half]
    return found


def first_passes(recognizer: Recognizer, utterance: Utterance):
    """The sound, the scores and the lattice of each piece with speech."""
    segmenter, first_pass = recognizer.segmenter, recognizer.first_pass
    pieces = (Stretch(p.start, Sound(p.samples)) for p in segmenter.pieces(utterance.blocks()))
    for _, sound in (part for piece in pieces for part in segmenter.parts(piece)):
        if segmenter.has_speech(sound):
            yield sound, (scores := first_pass.scores(sound)), first_pass.search(scores)


def evidence(check: LanguageCheck, heard) -> list[np.ndarray]:
    rows = []
    for sound, scores, lattice in heard:
        if (path := best(lattice, check.search)).words:
            rows.append(row := check.evidence(scores, lattice, path))
            row[-1] = row[1] * check.opinion(sound, path.words)
    return rows


def fit(clips: list[np.ndarray], is_mandarin: np.ndarray, every: int = 1) -> np.ndarray:
    """A logistic regression, whose bias is then set so that `LOST` of the Mandarin is stopped.
    Only every so many clips of other languages were heard."""
    x = np.array(clips)
    scale, sign = np.sqrt((x**2).mean(axis=0)) + 1e-9, np.where(is_mandarin, 1, -1)
    shares = np.where(is_mandarin, LOSS, every)

    def loss(weights):
        return shares @ np.logaddexp(0, -sign * (x / scale @ weights)) + weights @ weights / 50

    weights = minimize(loss, np.zeros(x.shape[1])).x / scale
    odds = np.sort(x[is_mandarin] @ weights)
    weights[0] -= odds[round(LOST * len(odds)) - 1 :][:2].mean()
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("--model", choices=WEIGHTS, default="default")
    parser.add_argument("--part", choices=MANDARIN, default="dev")
    parser.add_argument("--every", type=int, default=1, help="use every Nth foreign clip")
    parser.add_argument("--fit", action="store_true")
    given = parser.parse_args()
    if given.fit and given.part != "dev":
        parser.error("--fit needs --part dev")
    own_lm = given.model != "other LM"
    recognizer = Recognizer.load(given.model if own_lm else None)
    check, rows, labels = replace(recognizer.pipeline.language_check, name=given.model), [], []
    for name, corpus in corpora(given.data, given.part).items():
        is_mandarin = name in MANDARIN[given.part]
        clips = [first_passes(recognizer, u) for u in corpus[:: 1 if is_mandarin else given.every]]
        if given.fit:
            rows += (own := [row for heard in clips for row in evidence(check, heard)])
            labels += [is_mandarin] * len(own)
        else:
            stopped = sum(sum(check.foreignness(*piece) for piece in own) > 0 for own in clips)
            print(f"{name}: {stopped} of {len(clips)} stopped", flush=True)
    if given.fit:
        columns = np.arange(len(rows[0]))
        is_used = own_lm | np.isin(columns, [0, 1, columns[-1]])  # The rest depend on the LM.
        weights = fit(np.array(rows) * is_used, np.array(labels), given.every)
        print(f'"{given.model}": {tuple(weights.round(3).tolist())},')


if __name__ == "__main__":
    main()
