"""Errors in free-text slots beside dictation's, and other speech that such grammars accept.

The slots are the song titles of `commands-dev`. None of its clips is a sentence of Home Assistant's
templates with these lists.
"""

import argparse
import re
from pathlib import Path

import home_assistant_intents
from rapidfuzz.distance import Levenshtein

from wfst_asr import Recognizer
from wfst_asr.corpus.read import read_corpus

RULES = "public <play> = (来一首歌曲 | 想听歌曲 | 打开) <song>; <song> = <wfst.text>;"
SONG = re.compile("(来一首歌曲|想听歌曲|打开)(.+)")
TEMPLATES = Path(home_assistant_intents.__file__).parent / "data" / "zh-CN.json"
LISTS = {
    "name": {
        "电视": "media_player.tv",
        "台灯": "light.desk",
        "购物清单": "todo.a",
        "小明": "person.a",
    },
    "area": ["客厅", "卧室", "厨房"],
    "floor": ["一楼"],
}


def tokens(text: str) -> list[str]:
    return re.findall(r"[a-z]+|\w", text.lower())


def title_errors(said: re.Match, dictated: str) -> int:
    """Dictation is cut where that suits the title best."""
    heard, title = tokens(dictated), tokens(said[2])
    return min(Levenshtein.distance(title, heard[cut:]) for cut in range(len(said[1]) + 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model")
    parser.add_argument("--titles-only", action="store_true")
    args = parser.parse_args()
    plain, clips = Recognizer.load(args.model), read_corpus(args.data / "commands-dev")
    player, length, errors, free_errors, rejected = plain.with_grammar(RULES), 0, 0, 0, 0
    songs = [(clip, said) for clip in clips if (said := SONG.fullmatch(clip.text))]
    for clip, said in songs:
        result, title = player.transcribe(clip.samples()), tokens(said[2])
        length, rejected = length + len(title), rejected + result.rejected
        errors += Levenshtein.distance(title, tokens(result.slots.get("song", "")))
        free_errors += title_errors(said, plain.transcribe(clip.samples()).text)
    print(f"{len(songs)} titles of {length} characters and words: {rejected} rejected")
    print(f"errors: {errors / length:.1%} in the slot, {free_errors / length:.1%} in dictation")
    if args.titles_only:
        return
    home = plain.with_grammar(TEMPLATES).with_lists(LISTS)
    others = [clip for clip in clips if not SONG.fullmatch(clip.text)]
    for name, recognizer, outside in (("songs", player, others), ("Home Assistant", home, clips)):
        heard = [(clip.text, recognizer.transcribe(clip.samples()).text) for clip in outside]
        accepted = [pair for pair in heard if pair[1]]
        print(f"{name}: {len(accepted)} of {len(outside)} other clips accepted", *accepted)


if __name__ == "__main__":
    main()
