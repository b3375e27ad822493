"""Learn from recordings whose texts are hidden, and count the errors on others."""

import shutil
import subprocess
import sys

from console import recipe_parser

from wfst_asr import Recognizer
from wfst_asr.corpus.read import read_corpus
from wfst_asr.recognition.references import References


def cases(data):
    """By name, what is learnt from and what is tested on."""
    video, commands = (read_corpus(data / name) for name in ("everyday-dev/video", "commands-dev"))
    first = [u for u in video if any(own in u.id for own in ("20231015", "20231108", "734694446"))]
    one = [u for u in commands if u.speaker == commands[0].speaker]
    return {
        "video": (first, [u for u in video if u not in first]),
        "other-speaker": (one, [u for u in commands if u not in one]),
        "same-speaker": (one[::2], one[1::2]),
    }


def error_rate(recognizer, utterances):
    truth = References.of({u.id: u.text for u in utterances})
    counts = {u.id: truth.errors(u.id, recognizer.transcribe(u.audio).text) for u in utterances}
    return (
        100
        * sum(c.errors for c in counts.values())
        / sum(c.reference_length for c in counts.values())
    )


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--only", nargs="*", help="some of the cases, by name")
    args = parser.parse_args()
    default, general = Recognizer.load(), read_corpus(args.data / "commonvoice-zh/dev.tsv")
    print(f"the default model on Common Voice dev: {error_rate(default, general):.1f}")
    for name, (hidden, rest) in cases(args.data).items():
        if args.only and name not in args.only:
            continue
        (folder := args.exp / "learning" / name).mkdir(parents=True, exist_ok=True)
        for utterance in hidden:
            shutil.copyfile(utterance.audio, folder / utterance.audio.name)
        options = f"--init default --teacher accurate --jobs {args.jobs} --out".split()
        command = [sys.executable, "-m", "wfst_asr", "train", folder, *options, f"{folder}.zip"]
        subprocess.run(command, check=True)
        student = Recognizer.load(f"{folder}.zip")
        before, after = error_rate(default, rest), error_rate(student, rest)
        print(
            f"{name}: {before:.1f} before, {after:.1f} after, {1 - after / before:.1%} fewer; "
            f"Common Voice dev {error_rate(student, general):.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
