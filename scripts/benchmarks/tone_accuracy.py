"""What `wfst-asr tones` hears, marks and warns of, on speech that played no part in making it.

Each set's results are kept under EXP; delete them to measure again.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tones import GCIN, gcin_syllables

from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.sound import Sound
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.tools.tones.check import MARK_BELOW, CheckedSyllable, ToneListener, analysed_voice

sys.path.append(str(Path(__file__).parents[1] / "recipes"))
from console import print_table, recipe_parser  # noqa: E402

VOICE_SECONDS = 5
CHANGED_SHARE = 0.2
HEADER = ["speech", "syllables", "right", "third tone", "marked", "clips marked", "caught"]


class Clip(NamedTuple):
    samples: np.ndarray
    text: str
    voice: np.ndarray | None
    speaker: str


def clips(utterances: Iterable[Utterance]) -> Iterator[Clip]:
    """A clip's sample of the voice is a random few seconds of its speaker's other clips."""
    speakers, random = defaultdict(list), np.random.default_rng(0)
    for utterance in utterances:
        speakers[utterance.speaker].append(utterance)
    for speaker, own in speakers.items():
        audio = [utterance.samples() for utterance in own]
        for index, utterance in enumerate(own):
            others = [audio[i] for i in random.permutation(len(own))[:30] if i != index]
            voice = np.concatenate(others)[: VOICE_SECONDS * SAMPLE_RATE] if others else None
            yield Clip(audio[index], utterance.text or "", voice, speaker)


def with_changed_tones(
    syllables: list[CheckedSyllable], random: np.random.Generator
) -> tuple[list[str], list[int]]:
    """The text in pinyin with other full tones on some syllables, and the places of those."""
    words = [f"{s.syllable[:-1]}{s.expected}" for s in syllables]
    full = [i for i, s in enumerate(syllables) if s.expected < 5 and len(s.accepted) < 4]
    places = random.permutation(full)[: max(1, round(CHANGED_SHARE * len(full)))].tolist()
    for i in places:
        others = [tone for tone in range(1, 5) if tone not in syllables[i].accepted]
        words[i] = f"{words[i][:-1]}{random.choice(others)}"
    return words, places


def trials(listener: ToneListener, speech: Iterable[Clip], use_voice: bool) -> Iterator[dict]:
    """A clip is given its own text, that text with wrong tones, and another text as long."""
    random, texts = np.random.default_rng(0), defaultdict(list)
    for clip in speech:
        sound, words = Sound(clip.samples), listener.words(clip.text)
        voices = [None, analysed_voice(clip.voice, None)] if use_voice else [None]
        try:
            checks = [listener.check_words(sound, words, voice, MARK_BELOW) for voice in voices]
        except InputError:
            tones = [int(clip.text[-1])] if clip.text[-1] in "12345" else []
            refused = {"said": [(tone, 0, False, False) for tone in tones], "caught": []}
            yield {"speaker": clip.speaker, "refused": True, "runs": [refused] * len(voices)}
            continue
        own = checks[0].syllables
        wrong, places = with_changed_tones(own, random)
        result = {"speaker": clip.speaker, "warned": not checks[0].text_matches, "runs": []}
        for voice, check in zip(voices, checks, strict=True):
            said = [(s.expected, s.heard, s.heard in s.accepted, s.marked) for s in check.syllables]
            caught = []
            with suppress(InputError):  # An English word may have a syllable that pinyin lacks.
                changed = listener.check_words(sound, wrong, voice, MARK_BELOW).syllables
                # Sandhi can turn a changed tone back into the one that was said.
                kept = (i for i in places if not set(changed[i].accepted) & set(own[i].accepted))
                caught = [changed[i].marked for i in kept]
            result["runs"].append({"said": said, "caught": caught})
        sounds = [s.syllable[:-1] for s in own]
        if others := [other for other, its in texts[len(own)] if its != sounds]:
            with suppress(InputError):
                other = others[random.integers(len(others))]
                result["noticed"] = not listener.aligner.matches(
                    sound, listener.align(sound, other)
                )
        texts[len(own)].append((words, sounds))
        yield result


def share(values: Iterable[bool]) -> str:
    return f"{np.mean(list(values)):.1%}"


def row(title: str, runs: list[dict]) -> list[object]:
    said = [syllable for run in runs for syllable in run["said"]]
    full = [(expected, right) for expected, _, right, _ in said if expected < 5]
    return [
        title,
        len(full),
        share(right for _, right in full),
        share(right for expected, right in full if expected == 3),
        share(marked for *_, marked in said),
        share(any(marked for *_, marked in run["said"]) for run in runs),
        share(caught for run in runs for caught in run["caught"]),
    ]


def report(title: str, results: list[dict]) -> None:
    runs = list(map(list, zip(*(result["runs"] for result in results), strict=True)))
    rows = [row(name, own) for name, own in zip((title, "... with --voice"), runs, strict=False)]
    speakers = sorted({result["speaker"] for result in results})
    for speaker in speakers if len(speakers) == 2 else ():
        rows.append(row(speaker, [r["runs"][0] for r in results if r["speaker"] == speaker]))
    print_table(HEADER, rows)
    confusions = np.zeros((5, 6), int)
    for expected, heard, *_ in (syllable for run in runs[0] for syllable in run["said"]):
        confusions[expected - 1, heard - 1] += 1
    header = ["expected", *(f"heard {tone}" for tone in range(1, 6)), "refused"]
    print_table(header, [[tone, *counts] for tone, counts in enumerate(confusions, 1)])
    warned, noticed = (share(r[key] for r in results if key in r) for key in ("warned", "noticed"))
    refused = sum("refused" in result for result in results)
    print(f"Warnings: {warned} of right texts, {noticed} of wrong ones.")
    print(f"Refused: {refused} of {len(results)} clips.\n", flush=True)


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--model", default="default")
    parser.add_argument("--gcin", type=Path, default=GCIN)
    parser.add_argument("--every", type=int, default=1, help="take every nth clip")
    args = parser.parse_args()
    listener = ToneListener.load(args.model)
    sets = {
        "syllables": (list(gcin_syllables(args.gcin)), True),
        "words": (read_corpus(args.data / "hsk-words")[1::10], True),
        "commands": (read_corpus(args.data / "commands-dev"), False),
        "sentences": (read_corpus(args.data / "commonvoice-zh" / "test.tsv"), False),
    }
    for name, (utterances, use_voice) in sets.items():
        path = args.exp / "tone-accuracy" / f"{Path(args.model).stem}-{name}-{args.every}.json"
        if not utterances:
            print(f"No {name}: install Debian's gcin-voice, or name its ogg folder with GCIN.\n")
            continue
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with one_blas_thread:
                results = list(trials(listener, clips(utterances[:: args.every]), use_voice))
            write_bytes(path, json.dumps(results).encode())
        report(name, json.loads(path.read_text()))


if __name__ == "__main__":
    main()
