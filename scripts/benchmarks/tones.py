"""Tones of syllables said alone, by two voices that played no part in training or tuning.

Each function gives a result for each syllable, so that a caller can add intervals.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pypinyin import Style
from pypinyin.contrib.tone_convert import to_tone3
from pypinyin.pinyin_dict import pinyin_dict
from pypinyin.style import convert

from wfst_asr import InputError, Recognizer, ToneListener
from wfst_asr.chinese.phones import pinyin
from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.lattice.nbest import best
from wfst_asr.models.archive import Model

GCIN = Path("/usr/share/gcin-voice/ogg")


class Result(NamedTuple):
    """Results of one `syllable`, which has no tone, are not independent."""

    syllable: str
    tone: int
    voice: str
    is_right: bool
    is_refused: bool


def gcin_syllables(folder: Path) -> Iterator[Utterance]:
    """Debian's gcin-voice has a folder for each syllable, named in zhuyin, and a file for each
    voice. No digit is the first tone, and 1 is the neutral tone."""
    readings = {reading for own in pinyin_dict.values() for reading in own.split(",")}
    spellings = {
        convert(reading, Style.BOPOMOFO, True).strip("ˊˇˋ˙"): to_tone3(reading).rstrip("1234")
        for reading in sorted(readings)
    }
    for path in sorted(folder.glob("*/*.ogg")):
        name = path.parent.name
        zhuyin = name.rstrip("1234")
        tone = {"": "1", "1": "5"}.get(name[len(zhuyin) :], name[-1])
        if zhuyin in spellings and spellings[zhuyin] not in ("m", "n", "ng", "ê"):
            yield Utterance(f"{name}-{path.stem}", path, spellings[zhuyin] + tone, path.stem)


def rival_words(model: Model) -> dict[str, dict[int, str]]:
    """For each syllable that has them in three or four tones, the commonest characters that are
    read in no other way."""
    costs, words = model.lm.unigram_costs(), defaultdict(dict)
    for word in sorted(costs, key=costs.get):
        if len(word) == 1 and has_han(word) and len(own := model.lexicon.entries[word]) == 1:
            name = pinyin(own[0].phones)
            if name[-1] in "1234":
                words[name[:-1]].setdefault(int(name[-1]), word)
    return {syllable: own for syllable, own in words.items() if len(own) >= 3}


def gcin_sample(folder: Path = GCIN, count: int = 60, seed: int = 0) -> list[Utterance]:
    """`count` syllables, in both voices and each tone that has a word: about seven clips each."""
    words = rival_words(Model.load())
    clips = [u for u in gcin_syllables(folder) if int(u.text[-1]) in words.get(u.text[:-1], ())]
    chosen = np.random.default_rng(seed).permutation(sorted({u.text[:-1] for u in clips}))[:count]
    return [u for u in clips if u.text[:-1] in chosen]


def under_grammar(
    model: str | Path, clips: Sequence[Utterance], forced: bool = False
) -> dict[bool, list[Result]]:
    """By whether tones are rescored. The grammar has the words that differ only in tone, and a clip
    that is rejected, or is not taken for speech, counts as wrong, unless a choice is `forced`."""
    base = Recognizer.load(model, grammar=["妈"], speech_only=not forced)
    grammars, results = {}, {False: [], True: []}
    words, weights = rival_words(base.model), base.second_pass.weights
    for clip in clips:
        syllable, tone = clip.text[:-1], int(clip.text[-1])
        if syllable not in grammars:
            grammars[syllable] = base.with_grammar(words[syllable].values(), reject=not forced)
        lattice = grammars[syllable].lattice(clip.samples())
        for rescored, own in enumerate([weights.having("contour", 0).having("tone", 0), weights]):
            heard = "".join(best(lattice, own).tokens)
            outcome = heard == words[syllable][tone], not heard
            results[bool(rescored)].append(Result(syllable, tone, clip.speaker, *outcome))
    return results


def checked(model: str | Path, clips: Sequence[Utterance]) -> list[Result]:
    """Whether `wfst-asr tones` hears the tone. A clip that it refuses counts as wrong."""
    listener, results = ToneListener.load(model), []
    for clip in clips:
        tone, heard = int(clip.text[-1]), None
        with suppress(InputError):
            heard = listener.check(clip.samples(), clip.text).syllables[0].heard
        results.append(Result(clip.text[:-1], tone, clip.speaker, heard == tone, not heard))
    return results


def summary(results: Sequence[Result]) -> str:
    def share(own: Sequence[Result]) -> str:
        return f"{100 * np.mean([result.is_right for result in own]):.1f}"

    tones = (share([r for r in results if r.tone == tone]) for tone in range(1, 5))
    refused = sum(result.is_refused for result in results)
    return f"{share(results)}% of {len(results)}; by tone {', '.join(tones)}; {refused} refused"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="default")
    parser.add_argument("--gcin", type=Path, default=GCIN, help="the ogg folder of gcin-voice")
    parser.add_argument("--count", type=int, default=60, help="of syllables, without their tones")
    args = parser.parse_args()
    if not (clips := gcin_sample(args.gcin, args.count)):
        parser.error("install Debian's gcin-voice, or name its ogg folder")
    print("tones:", summary(checked(args.model, clips)), flush=True)
    for forced, name in enumerate(["grammar", "forced choice"]):
        for rescored, results in under_grammar(args.model, clips, bool(forced)).items():
            how = "with" if rescored else "without"
            print(f"{name}, {how} tone rescoring:", summary(results), flush=True)


if __name__ == "__main__":
    main()
