"""The bundled model beside Whisper, on the same test clips and one core. Each runs in its own
process, so that its peak memory is its own, and its result is kept so that a killed run resumes."""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.atomic import write_text
from wfst_asr.io.audio import SAMPLE_RATE

SYSTEMS = ("whisper-tiny", "whisper-base", "whisper-small", "wfst-asr")


def load_ours():
    from wfst_asr.models.archive import BUNDLED
    from wfst_asr.recognizer import Recognizer

    recognizer = Recognizer.load()
    return lambda samples: recognizer.transcribe(samples).text, BUNDLED


def convert_whisper(name: str, folder: Path) -> None:
    """To 8-bit weights for CTranslate2, which is how Whisper runs fastest on a CPU."""
    command = ["--model", f"openai/{name}", "--output_dir", folder, "--quantization", "int8"]
    command += ["--copy_files", "tokenizer.json", "--force"]
    converter = [sys.executable, "-m", "ctranslate2.converters.transformers"]
    subprocess.run([*converter, *command], check=True)


def load_whisper(folder: Path):
    # CTranslate2 imports these if it can, and their memory would count against Whisper.
    sys.modules["torch"] = sys.modules["transformers"] = None
    from faster_whisper import WhisperModel

    model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=1)
    greedy = {"beam_size": 1, "temperature": 0, "without_timestamps": True, "max_new_tokens": 100}

    def transcribe(samples):
        segments, _ = model.transcribe(samples, "zh", no_speech_threshold=None, **greedy)
        return "".join(segment.text for segment in segments)

    return transcribe, folder


def measure(name: str, corpus, models: Path) -> dict[str, float]:
    transcribe, folder = load_ours() if name == "wfst-asr" else load_whisper(models / name)
    clips = {u.id: u.samples() for u in corpus}
    with threadpool_limits(1):
        transcribe(clips[corpus[0].id])
        start = time.process_time()
        texts = {key: transcribe(samples) for key, samples in clips.items()}
        seconds = time.process_time() - start
    return {
        # Scoring converts to simplified characters, spells out digits and drops punctuation.
        "cer": 100 * score({u.id: u.text for u in corpus}, texts).error_rate,
        "speed": sum(map(len, clips.values())) / SAMPLE_RATE / seconds,
        "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "size": sum(path.stat().st_size for path in folder.iterdir()) / 1e6,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--every", type=int, default=1, help="use every n-th clip")
    parser.add_argument("--only", choices=SYSTEMS)
    args = parser.parse_args()
    folder, models = (args.exp / "whisper" / name for name in (f"every-{args.every}", "models"))
    if args.only:
        corpus = read_corpus(args.data / "commonvoice-zh" / "test.tsv")[:: args.every]
        write_text(folder / args.only, json.dumps(measure(args.only, corpus, models)))
        return
    print("| system | CER | times real time | peak memory | size |\n|---|---|---|---|---|")
    for name in SYSTEMS:
        if name == "wfst-asr" or not (folder / name).exists():
            if name != "wfst-asr":
                convert_whisper(name, models / name)
            subprocess.run([sys.executable, *sys.argv, "--only", name], check=True)
        row = "| {cer:.1f} | {speed:.1f} | {memory:.0f} MB | {size:.0f} MB |"
        print(f"| {name}", row.format(**json.loads((folder / name).read_text())), flush=True)


if __name__ == "__main__":
    main()
