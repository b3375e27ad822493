"""Misses on names from the dev sentences, and CER, without and with hot words.

The names are mixed with ten times as many distractors: names that open training sentences.
Dev is split by speaker into a half for tuning the bonus and a half that is held out.
"""

import argparse
import random
import re
import time
from pathlib import Path

from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus, read_transcripts
from wfst_asr.io.text import read_lines
from wfst_asr.lattice.nbest import best
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.recognition.hotwords import DEFAULT_BONUS, Hotwords
from wfst_asr.recognizer import Recognizer

NAMES = Path(__file__).with_name("dev-names.txt")
DISTRACTORS_PER_NAME = 10
SUBJECT = re.compile(r"(?:^|·)([一-鿿]{2,7}?)(?=·|，|是|为)")
NOT_IN_NAMES = re.compile("[的了在他她它其这该此也后年月与和之有不一]")


def distractors(corpus: Path, dev_text: str, lexicon: Lexicon, count: int) -> list[str]:
    found = {name for text in read_transcripts(corpus).values() for name in SUBJECT.findall(text)}
    names = sorted(n for n in found if not NOT_IN_NAMES.search(n) and normalise(n) == n)
    usable = [n for n in names if n not in dev_text and all(c in lexicon for c in n)]
    return random.Random(0).sample(usable, count)


def report(label: str, refs: dict[str, str], hyps: dict[str, str], names: list[str]) -> None:
    spoken = [(key, name) for key, ref in refs.items() for name in names if name in ref]
    misses = sum(name not in hyps[key] for key, name in spoken)
    others = set(refs) - {key for key, _ in spoken}
    every, other = (
        100 * score({k: refs[k] for k in keys}, {k: hyps[k] for k in keys}).error_rate
        for keys in (refs, others)
    )
    print(
        f"{label:24} {misses:3} of {len(spoken)} names missed; CER {every:.2f}%, "
        f"and {other:.2f}% on the {len(others)} clips without names"
    )


def main(data: Path, model: Path | None, bonus: list[float]) -> None:
    recognizer, dev = Recognizer.load(model), read_corpus(data / "commonvoice-zh" / "dev.tsv")
    refs = {utterance.id: normalise(utterance.text) for utterance in dev}
    names = [line for _, line in read_lines(NAMES) if not line.startswith("#")]
    train, count = data / "commonvoice-zh" / "train.tsv", DISTRACTORS_PER_NAME * len(names)
    listed = names + distractors(train, " ".join(refs.values()), recognizer.model.lexicon, count)
    lists = {f"bonus {b:g}": Hotwords(recognizer.model, listed, b) for b in bonus}
    hyps: dict[str, dict[str, str]] = {label: {} for label in ("none", *lists)}
    weights, spent, seconds = recognizer.second_pass.weights, 0.0, 0.0
    for hot in lists.values():  # so that loading compiled code is not timed
        Recognizer(recognizer.model, hotwords=hot).transcribe(dev[0].samples())
    for utterance in dev:
        samples = utterance.samples()
        scores = recognizer.first_pass.scores(samples)
        plain = recognizer.second_pass.rescore_lattice(
            recognizer.first_pass.search(scores), samples
        )
        started = time.process_time()
        lattices = {label: hot.apply(plain, scores, weights) for label, hot in lists.items()}
        spent, seconds = spent + time.process_time() - started, seconds + len(samples) / 16000
        for label, lattice in {"none": plain, **lattices}.items():
            hyps[label][utterance.id] = "".join(best(lattice, weights).tokens)

    print(f"{len(names)} names and {count} distractors")
    print(f"{1000 * spent / seconds / len(lists):.0f} ms of CPU time for a second of speech")
    speakers = sorted({utterance.speaker for utterance in dev})
    parts = {"tuning": speakers[::2], "held out": speakers[1::2], "all": speakers}
    for part, chosen in parts.items():
        own = {utterance.id: refs[utterance.id] for utterance in dev if utterance.speaker in chosen}
        for label, texts in hyps.items():
            report(f"{part}, {label}", own, texts, names)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with commonvoice-zh/")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--bonus", type=float, nargs="+", default=[DEFAULT_BONUS])
    main(**vars(parser.parse_args()))
