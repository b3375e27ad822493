"""The speech that `wfst-asr tones` is tuned and measured on, with samples of the voices."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pypinyin import Style
from pypinyin.contrib.tone_convert import to_tone3
from pypinyin.pinyin_dict import pinyin_dict
from pypinyin.style import convert

from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.audio import SAMPLE_RATE

VOICE_SECONDS = 5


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


def hsk_words(data: Path, tuning: bool) -> list[Utterance]:
    """Settings are chosen on every sixth word. Those reported are another sixth."""
    return read_corpus(data / "hsk-words")[0 if tuning else 1 :: 6]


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
