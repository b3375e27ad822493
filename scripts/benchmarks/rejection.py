"""False accepts and false rejects of speech outside a grammar.

Each trial makes a phrase list of half of some clips' transcripts; the other clips are outside
it. The threshold is tuned on one set of isolated words, and tried on other words and on sentences.
"""

import argparse
import random
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.lattice.nbest import best
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph
from wfst_asr.recognition.rejection import DEFAULT_THRESHOLD, Rejector
from wfst_asr.recognizer import Recognizer

WORDS, SENTENCES = 100, 50  # phrases in a grammar
WORD_GRAMMARS = 2  # for tuning, and as many held out
COMMANDS = Path(__file__).parents[2] / "lm" / "commands.jsgf"
WHOLE_COMMAND = re.compile("[开闭掉].*(灯|空调|电视|窗帘)|(灯|空调|电视|窗帘)(打开|关.)|到.+度")


class Trial(NamedTuple):
    mismatch: float
    is_inside: bool
    is_right: bool


def run(model: Model, rejector: Rejector, clips: list[Utterance]) -> list[Trial]:
    texts = [normalise(clip.text).replace(" ", "") for clip in clips]
    phrases = texts[::2]
    first_pass = Recognizer(model, custom_graph(model, grammar=Grammar.of(phrases))).first_pass
    trials = []
    for clip, text in zip(clips, texts, strict=True):
        scores = first_pass.scores(clip.samples())
        lattice = first_pass.search(scores)
        heard = "".join(best(lattice, first_pass.config.weights).tokens)
        trials.append(Trial(rejector.mismatch(lattice, scores), text in phrases, heard == text))
    return trials


def error_rates(trials: list[Trial], threshold: float) -> tuple[float, float]:
    """The shares of outside clips that are accepted and of inside clips that are rejected."""
    accepts = np.mean([t.mismatch <= threshold for t in trials if not t.is_inside])
    return accepts, np.mean([t.mismatch > threshold for t in trials if t.is_inside])


def shuffled(path: Path, model: Model) -> list[Utterance]:
    clips = [
        c
        for c in read_corpus(path)
        if set(normalise(c.text)) - {" "} <= model.lexicon.entries.keys()
    ]
    return random.Random(0).sample(clips, len(clips))


def partials(model: Path | None, clips: list[Utterance]) -> None:
    """How often a stream shows anything of the example commands while other things are said."""
    for reject in (False, True):
        recognizer, shown = Recognizer.load(model, grammar=COMMANDS, reject=reject), []
        for clip in clips:
            updates = recognizer.stream().feed(clip.samples())
            shown.append([update.text for update in updates if update.text and not update.final])
        whole = sum(any(map(WHOLE_COMMAND.search, texts)) for texts in shown)
        print(
            f"partial results of {len(clips)} other sentences, reject={reject}: "
            f"{sum(map(bool, shown))} show a word, {whole} a whole command"
        )


def main(data: Path, model: Path | None) -> None:
    loaded = Model.load(model)
    rejector, words = Rejector(loaded), shuffled(data / "hsk-words", loaded)
    batches = [words[2 * WORDS * i : 2 * WORDS * (i + 1)] for i in range(2 * WORD_GRAMMARS)]
    sets = {
        "tuning words": batches[:WORD_GRAMMARS],
        "held-out words": batches[WORD_GRAMMARS:],
        "dev sentences": [shuffled(data / "commonvoice-zh" / "dev.tsv", loaded)[: 2 * SENTENCES]],
    }
    results = {
        name: [trial for clips in batches for trial in run(loaded, rejector, clips)]
        for name, batches in sets.items()
    }
    tuning = results["tuning words"]
    tuned = min((t.mismatch for t in tuning), key=lambda value: max(error_rates(tuning, value)))
    for name, trials in results.items():
        right = [t.is_right for t in trials if t.is_inside]
        print(
            f"{name}: {len(right)} of {len(trials)} clips inside, {np.mean(right):.1%} recognised"
        )
        for label, threshold in (("equal errors", tuned), ("default", DEFAULT_THRESHOLD)):
            accepts, rejects = error_rates(trials, threshold)
            rates = f"{accepts:.1%} false accepts, {rejects:.1%} false rejects"
            print(f"  threshold {threshold:5.1f} ({label}): {rates}")
    partials(model, sets["dev sentences"][0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with hsk-words/ and commonvoice-zh/")
    parser.add_argument("--model", type=Path)
    main(**vars(parser.parse_args()))
