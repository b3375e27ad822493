"""The further public recordings that the recipes learn from; docs/recipes.md says where from.

A fifth of the rooms, noises and pieces of music is held out, for the benchmarks.
"""

from pathlib import Path

from wfst_asr.chinese.pinyin import syllable_phones
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.audio import read_audio
from wfst_asr.train.encoder.perturb import Surroundings

UNHEARD_LANGUAGES = ("de", "fr", "id", "ru", "vi")  # by the detectors of speech and of Mandarin


def surroundings(data: Path, held_out: bool = False) -> Surroundings:
    def read(paths):
        return [read_audio(p) for i, p in enumerate(sorted(paths)) if (i % 5 == 2) == held_out]

    return Surroundings(
        read((data / "rooms").glob("*.flac")),
        read((data / "blanket").rglob("*.ogg")),
        read((data / "music").glob("*.flac")),
    )


def syllables(data: Path) -> list[Utterance]:
    """Every syllable in four tones, from two voices. Each text is numbered pinyin."""
    folders = {"pinyin-sound": "pinyin-sound/mp3", "audio-cmn": "audio-cmn/64k/syllabs"}
    return [
        Utterance(f"{voice}-{text}", path, text, voice)
        for voice, folder in folders.items()
        for path in sorted((data / folder).glob("*.mp3"))
        if syllable_phones(text := path.stem.removeprefix("cmn-").replace("uu", "v"))
        and text[-1] != "5"
    ]


def accented_english(data: Path) -> list[Utterance]:
    root, found = data / "speechocean762", []
    for part in ("train", "test"):
        paths, texts = (
            dict(line.split(maxsplit=1) for line in (root / part / name).read_text().splitlines())
            for name in ("wav.scp", "text")
        )
        found += [Utterance(k, root / p, texts[k], Path(p).parent.name) for k, p in paths.items()]
    return found


def other_languages(data: Path) -> list[Utterance]:
    """Without texts. Each speaker is a language; English and Chinese are kept for checking."""
    return [
        Utterance(path.stem, path, None, language)
        for path in sorted((data / "languages").glob("*/clips/*.mp3"))
        if (language := path.parents[1].name) != "en" and not language.startswith("zh")
    ]


def heard_languages(data: Path) -> list[Utterance]:
    return [u for u in other_languages(data) if u.speaker not in UNHEARD_LANGUAGES]
