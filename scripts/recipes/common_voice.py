"""Build the data folder's commonvoice-zh/ from Mozilla's Common Voice release for zh-CN."""

import argparse
import io
import logging
from pathlib import Path

import av

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.atomic import write_bytes, write_text
from wfst_asr.io.audio import SAMPLE_RATE, read_audio
from wfst_asr.io.errors import InputError
from wfst_asr.io.progress import progress
from wfst_asr.io.text import read_lines, read_text

log = logging.getLogger(__name__)

LISTS = Path(__file__).parent / "commonvoice-zh"
PARTS = ("train", "dev", "test")
# Votes move a clip between these from one release to the next.
TABLES = ("validated.tsv", "other.tsv", "invalidated.tsv")
OPUS_BIT_RATE = 24_000  # pauses take less, so clips average about 20 kbit/s, as ours do

Row = dict[str, str]


def listed_clips(lists: Path, part: str) -> dict[str, str]:
    """Each clip's name and speaker. A line of a list has the numbers of one speaker's clips."""
    return {
        f"common_voice_zh-CN_{number}": f"{part}-{speaker:03}"
        for speaker, line in read_lines(lists / f"{part}.txt")
        for number in line.split()
    }


def release_rows(release: Path) -> dict[str, Row]:
    """By clip name, for the clips that have a sentence and an audio file."""
    if not (release / TABLES[0]).is_file():
        raise InputError(f"has no {TABLES[0]}; give the zh-CN folder of the release", release)
    rows: dict[str, Row] = {}
    for table in (release / name for name in TABLES if (release / name).is_file()):
        # Not stripped, or an empty first cell would shift the others.
        lines = (pair for pair in enumerate(read_text(table).split("\n"), 1) if pair[1].strip())
        number, header = next(lines, (1, ""))
        columns = [name.strip() for name in header.split("\t")]
        if not {"path", "sentence"} <= set(columns):
            raise InputError("has no header row with `path` and `sentence`", table, number)
        for _, line in lines:
            row = dict(zip(columns, map(str.strip, line.split("\t")), strict=False))
            if row.get("path") and row.get("sentence"):
                rows.setdefault(Path(row["path"]).stem, row)
    present = {path.stem for path in (release / "clips").glob("*.mp3")}
    return {name: row for name, row in rows.items() if name in present}


def as_opus(source: Path) -> bytes:
    frame = av.AudioFrame.from_ndarray(read_audio(source)[None], format="flt", layout="mono")
    frame.sample_rate, buffer = SAMPLE_RATE, io.BytesIO()
    with av.open(buffer, "w", format="ogg") as file:
        stream = file.add_stream("libopus", rate=SAMPLE_RATE, layout="mono")
        stream.bit_rate = OPUS_BIT_RATE
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def build(release: Path, out: Path, lists: Path = LISTS, allow_missing: bool = False) -> None:
    """Clips that are already in `out` are kept, so an interrupted run goes on."""
    if out.resolve() == release.resolve():
        raise InputError("is the release itself, whose tables would be overwritten", out)
    rows, parts = release_rows(release), {part: listed_clips(lists, part) for part in PARTS}
    missing = {part: [name for name in own if name not in rows] for part, own in parts.items()}
    report = out / "missing.txt"
    if any(missing.values()):
        write_text(report, "".join(f"{p}\t{name}.mp3\n" for p in PARTS for name in missing[p]))
        counts = ", ".join(f"{len(missing[p])} of {len(parts[p])} in {p}" for p in PARTS)
        message = f"lacks some of the clips ({counts}); {report} names them"
        if not allow_missing:
            raise InputError(f"{message}. Try another release, or --allow-missing", release)
        log.warning("%s %s. Error rates will differ from the published ones", release, message)
    else:
        report.unlink(missing_ok=True)
    for part, speakers in parts.items():
        names = [name for name in speakers if name in rows]
        lines = ["client_id\tpath\tsentence\tgender\n"]
        for name in progress(names, len(names), part):
            source, row = release / "clips" / f"{name}.mp3", rows[name]
            suffix, convert = (".opus", as_opus) if part == "train" else (".mp3", read_bytes)
            clip = out / "clips" / (name + suffix)
            if not clip.exists():
                write_bytes(clip, convert(source))
            cells = (speakers[name], clip.name, row["sentence"], row.get("gender", ""))
            lines.append("\t".join(cells) + "\n")
        write_text(out / f"{part}.tsv", "".join(lines))
        log.info("%s: %d clips", out / f"{part}.tsv", len(names))


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="the folder with validated.tsv and clips/")
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("--allow-missing", action="store_true", help="go on without absent clips")
    args = parser.parse_args()
    try:
        build(args.release, args.data / "commonvoice-zh", allow_missing=args.allow_missing)
    except InputError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    main()
