"""The punctuated text that the punctuation model is trained, tuned and measured on."""

from functools import cache
from pathlib import Path

from trainers.punctuation_examples import split

from wfst_asr.io.text import read_lines


@cache
def text_parts(data: Path) -> dict[str, dict[str, list[str]]]:
    """The lines of each source, for training, tuning and reporting. No line is in two parts."""
    paths = [*sorted(data.glob("text/*.txt.gz")), data / "lm" / "wikipedia.txt.gz"]
    sources = {
        path.name.removesuffix(".txt.gz"): split([line for _, line in read_lines(path)])
        for path in paths
    }
    taken: set[str] = set()
    parts = {}
    for part in ("report", "tune", "train"):
        parts[part] = {
            name: [line for line in lines[part] if line not in taken]
            for name, lines in sources.items()
        }
        taken.update(line for lines in parts[part].values() for line in lines)
    return parts
