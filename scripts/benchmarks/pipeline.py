"""Parts of `speed.py` that time recognition itself."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
from commands import command
from delays import RATE, listen
from threadpoolctl import threadpool_limits

# Only what the release had may be imported here, since this file also measures that.
from wfst_asr import Recognizer
from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus


def test_clips(args):
    return read_corpus(args.data / "commonvoice-zh" / "test.tsv")[:: args.every]


def throughput(args, _: Path) -> dict:
    recognizer, clips = Recognizer.load(), [u.samples() for u in test_clips(args)]

    def speed(threads: int) -> float:
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            list(pool.map(recognizer.transcribe, clips[:4]))
            start = time.perf_counter()
            list(pool.map(recognizer.transcribe, clips))
        return sum(map(len, clips)) / RATE / (time.perf_counter() - start)

    one, two = speed(1), speed(2)
    return {
        "audio to rescored text, one thread, times real time": one,
        "the same on two threads": two,
    }


def short_clip(args, folder: Path) -> str:
    speech = next(samples for u in test_clips(args) if len(samples := u.samples()) >= 5 * RATE)
    soundfile.write(folder / "clip.wav", speech[: 5 * RATE], RATE)
    return "clip.wav"


def first_run(args, folder: Path) -> dict:
    empty = {"WFST_ASR_CACHE": str(folder / "graphs"), "NUMBA_CACHE_DIR": str(folder / "code")}
    line = ("transcribe", short_clip(args, folder))
    return command("the very first `transcribe`", folder, *line, **empty)


def warm_run(args, folder: Path) -> dict:
    line = ("transcribe", short_clip(args, folder))
    command("filling the caches", folder, *line)
    return command("`transcribe` on 5 s, caches warm", folder, *line)


def live(args, folder: Path) -> dict:
    commands = [u for u in read_corpus(args.data / "commands-dev") if u.text.isalpha()]
    commands = [u for u in commands if min(u.text) >= "一"][:: args.every]
    (folder / "phrases.txt").write_text("\n".join(u.text for u in commands), "utf-8")
    figures = {}
    for name, corpus, grammar in (
        ("live", test_clips(args), None),
        ("live, with a grammar", commands, folder / "phrases.txt"),
    ):
        recognizer = Recognizer.load(grammar=grammar)
        samples = np.concatenate([np.pad(u.samples(), (0, RATE)) for u in corpus])
        listen(recognizer, samples[: 10 * RATE])  # compiles whatever streams need
        heard = listen(recognizer, samples)
        said = {"all": " ".join(u.text for u in corpus)}
        errors = score(said, {"all": " ".join(heard.finals)}, "char").error_rate
        figures |= {
            f"{name}: start of speech to first partial, s": np.median(heard.first_delays),
            f"{name}: end of speech to final result, s": np.median(heard.final_delays),
            f"{name}: CER of final results": 100 * errors,
            f"{name}: share of a core, %": 100 * heard.load,
        }
    return figures


def search(args, folder: Path) -> dict:
    """With few tokens kept by force, since Kaldi's programs then search without a beam."""
    if not (args.rivals and shutil.which("latgen-faster-mapped")):
        return {}
    from search import race

    what = "search with lattices and `--min-active 20`, times real time"
    kaldi, ours = race(test_clips(args), folder, min_active=20, lattices_only=True)
    return {what: ours.speed, f"Kaldi's `latgen-faster-mapped`|{what}": kaldi.speed}


def accurate(args, _: Path) -> dict:
    """Half of the recording is read sentences with pauses, and half is talk with hardly any."""
    from accuracy import WHISPER, load

    clips = [u.samples() for u in test_clips(args)]
    talk = [u.samples() for u in read_corpus(args.data / "everyday-dev" / "video")]
    recording = np.concatenate(
        [np.resize(np.concatenate(own), 300 * RATE) for own in (clips, talk)]
    )
    inputs = {"short read clips": clips[::2], "short clips of talk": talk[:: 2 * args.every]}
    inputs["a ten-minute recording"] = [recording]
    systems = {"": "accurate"} | ({"faster-whisper small|": WHISPER} if args.rivals else {})
    figures = {}
    for rival, system in systems.items():
        transcribe = load(system, args.exp, "test")
        for samples in clips[:3]:
            transcribe(samples)
        for what, own in inputs.items():
            start = time.process_time()
            texts = list(map(transcribe, own))
            assert any(texts), f"{system} refused {what}"
            speed = sum(map(len, own)) / RATE / (time.process_time() - start)
            figures[f"{rival}`accurate` on {what}, times real time"] = speed
    return figures
