"""Our AN4 models beside pocketsphinx, from samples to text, with one dictionary and one LM.

pocketsphinx has its own English acoustic model. Ours are those of `make an4`.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pocketsphinx
from threadpoolctl import threadpool_limits

from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.lm.arpa import read_lm, write_lm
from wfst_asr.recognizer import Recognizer

RUNS = 5


def load_sphinx(an4: Path):
    with tempfile.TemporaryDirectory() as folder:
        lm = Path(folder) / "an4.arpa"
        write_lm(read_lm(an4 / "an4.arpa"), lm)  # without the text before its header
        decoder = pocketsphinx.Decoder(lm=str(lm), dict=str(an4 / "an4.dic"), loglevel="FATAL")

    def transcribe(samples: np.ndarray) -> str:
        decoder.start_utt()
        decoder.process_raw((samples * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return transcribe


def load_ours(model: Path):
    recognizer = Recognizer.load(model)
    return lambda samples: recognizer.transcribe(samples).text


def main(an4: Path, models: list[Path]) -> None:
    corpus = read_corpus(an4 / "test")
    clips = {u.id: u.samples() for u in corpus}
    systems = {"pocketsphinx": load_sphinx(an4)} | {f"ours, {m.stem}": load_ours(m) for m in models}
    seconds, texts = {name: [] for name in systems}, {}
    for _ in range(RUNS):
        for name, transcribe in systems.items():
            start = time.process_time()
            texts[name] = {key: transcribe(samples) for key, samples in clips.items()}
            seconds[name].append(time.process_time() - start)
    duration = sum(map(len, clips.values())) / SAMPLE_RATE
    print("| system | WER | times real time |\n|---|--:|--:|")
    for name in systems:
        rate = score({u.id: u.text for u in corpus}, texts[name], "word").error_rate
        print(f"| {name} | {100 * rate:.1f} | {duration / statistics.median(seconds[name]):.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("an4", type=Path, help="holds test/, an4.dic and an4.arpa")
    parser.add_argument("models", type=Path, nargs="+")
    with threadpool_limits(1):
        main(**vars(parser.parse_args()))
