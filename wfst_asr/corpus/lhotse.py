"""The cuts of lhotse, each with its recording and its supervisions."""

import logging
from collections.abc import Iterable
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.corpus.utterance import Utterance, as_gender, as_id, locate
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples

log = logging.getLogger(__name__)

_ROUNDING, _NOTICEABLE = 0.01, 0.05  # seconds
_TIME_KEEPING = ("Resample", "Volume", "LoudnessNormalization")  # of its transforms


def is_lhotse(record: dict[str, Any]) -> bool:
    return (
        "supervisions" in record
        or str(record.get("type")).endswith("Cut")
        or {"sources", "sampling_rate"} <= record.keys()
        or {"recording_id", "start", "duration"} <= record.keys()
    )


class Supervision(NamedTuple):
    """So many seconds of it lie outside the audio that was saved, and outside its cut."""

    utterance: Utterance
    missing: float
    outside: float


def each_once(supervisions: Iterable[Supervision]) -> list[Utterance]:
    """Where speech overlaps, a supervision is in every cut that it touches. The fullest counts."""
    by_id: dict[str, list[Supervision]] = {}
    for supervision in supervisions:
        by_id.setdefault(supervision.utterance.id, []).append(supervision)
    utterances, partial = [], []
    for id, copies in by_id.items():
        best = min(copies, key=lambda copy: (round(copy.missing, 2), copy.outside))
        utterances += [best.utterance, *(c.utterance for c in copies if not _repeats(c, best))]
        partial += [id] * (best.missing > _NOTICEABLE)
    if partial:
        log.warning("the saved audio lacks a part of these supervisions: %s", examples(partial))
    return utterances


def _repeats(copy: Supervision, best: Supervision) -> bool:
    one, other = copy.utterance, best.utterance
    is_there = one.audio == other.audio and abs(one.start - other.start) < _ROUNDING
    is_alike = (one.text, one.speaker) == (other.text, other.speaker)
    return is_alike and (is_there or copy.outside > 0)


def read_cut(cut: dict[str, Any], listing: Path) -> list[Supervision]:
    """A cut that has no supervision counts as one."""
    kind = cut.get("type", "MonoCut")
    require(
        kind not in ("MixedCut", "PaddingCut"),
        f"is a {kind}, whose audio only lhotse can make; store it with `CutSet.save_audios`",
    )
    require(
        "supervisions" in cut or "recording" in cut or "features" in cut,
        "is a lhotse recording or supervision; join them into cuts with `lhotse cut simple`",
    )
    require(cut.get("recording"), "is a lhotse cut without a recording")
    try:
        for transform in cut["recording"].get("transforms") or ():
            require(
                transform["name"] in _TIME_KEEPING,
                f"needs lhotse's transform {transform['name']}; store its audio with "
                "`CutSet.save_audios`",
            )
        parts = cut.get("supervisions") or [{"id": cut["id"], "duration": cut["duration"]}]
        return [_supervision(cut, part, listing) for part in parts]
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"is a lhotse cut without the field `{error.args[0]}`") from error
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"is a lhotse cut with a field of the wrong kind ({error})") from error


def _supervision(cut: dict[str, Any], supervision: dict[str, Any], listing: Path) -> Supervision:
    # A supervision counts from the start of its cut, and may reach outside it; so does its text.
    offset, duration = float(supervision.get("start", 0)), float(supervision["duration"])
    start = float(cut.get("start", 0)) + offset
    missing = _beyond(start, duration, cut["recording"])
    start, end = round(max(start, 0.0), 6), round(start + duration, 6)
    channels = _numbers(supervision.get("channel", cut.get("channel", 0)))
    if "channel" in cut:
        heard = _numbers(cut["channel"])
        channels = [number for number in heard if number in channels] or heard
    name, channel = _source(cut["recording"]["sources"], channels)
    id, text, speaker = as_id(str(supervision["id"])), *map(supervision.get, ("text", "speaker"))
    utterance = Utterance(
        id,
        locate(name.strip(), listing),
        None if text is None else str(text).strip(),
        id if speaker in (None, "") else str(speaker).strip(),
        start,
        end,
        as_gender(supervision.get("gender")),
        channel,
    )
    return Supervision(utterance, missing, _beyond(offset, duration, cut))


def _beyond(start: float, duration: float, whole: dict[str, Any]) -> float:
    return max(-start, 0) + max(start + duration - float(whole.get("duration", inf)), 0)


def _source(sources: list[dict[str, Any]], channels: list[int]) -> tuple[str, int | None]:
    """The file with the first of the channels, and which channel of it; None for all."""
    for source in sources:
        if channels[0] not in (held := _numbers(source["channels"])):
            continue
        require(
            source["type"] == "file",
            f"has a source of the type {source['type']}, which is never run or fetched; "
            "give an audio file's path",
        )
        is_all = set(held) <= set(channels)
        return source["source"], None if is_all else held.index(channels[0]) + 1
    raise InputError(f"is on channel {channels[0]}, which no source of its recording has")


def _numbers(value: Any) -> list[int]:
    return [int(number) for number in (value if isinstance(value, list) and value else [value])]
