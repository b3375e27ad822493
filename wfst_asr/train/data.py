"""A training corpus as shards, with its features and alignments in files.

Only the transcripts are held in memory, and a worker needs nothing but a shard and the files.
"""

import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

import numpy as np

from wfst_asr.acoustic.inputs import checked_streams, with_speaker_means
from wfst_asr.acoustic.transforms import Projection, apply_affine
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FRAME_SECONDS, FeatureConfig
from wfst_asr.features.extract import analyse, finish, lift_quiet, speaker_sums
from wfst_asr.graph.wording import every_word, wording
from wfst_asr.io.archive import Arrays, map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.progress import progress
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter, not_in_lexicon
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.runtime.executor import Executor
from wfst_asr.search.alignment.forced import Alignment
from wfst_asr.train.words import GARBAGE, UNKNOWN_WORD, report_unknown, with_garbage

log = logging.getLogger(__name__)
Shared = TypeVar("Shared")
Result = TypeVar("Result")

SHARD_SIZE = 128
FULL_SCALE = 32767
_MOST_LOST = 0.25
_FEWEST_TO_HOLD_OUT = 20


def digest(*parts: object) -> str:
    """A short name for cached work, made from everything that it depends on."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


class Item(NamedTuple):
    utterance: Utterance
    words: tuple[str, ...]
    frames: int = 0


@dataclass(frozen=True, eq=False)
class Shard:
    """`projection`, then the speaker's entry in `transforms`, apply to the features if given."""

    items: tuple[Item, ...]
    path: Path
    config: FeatureConfig
    projection: Projection | None = None
    transforms: Mapping[str, np.ndarray] = field(default_factory=dict)

    def analysed(self) -> Iterator[tuple[Item, np.ndarray]]:
        """What `features.extract.analyse` gave, always with the pitch columns."""
        _, arrays = map_file(self.path, "feature shard", 1)
        return ((item, arrays[item.utterance.id]) for item in self.items)

    def __iter__(self) -> Iterator[tuple[Item, np.ndarray]]:
        names = dict(self.config.user_streams)
        arrays = map_file(self.path, "feature shard", 1)[1] if names else {}
        for item, raw in self.analysed():
            utterance = item.utterance
            streams = {name: arrays[f"{utterance.id} {name}"] for name in names}
            features = finish(raw, self.config, utterance.speaker_mean, streams)
            if self.projection is not None:
                features = self.projection(features)
            if item.utterance.speaker in self.transforms:
                features = apply_affine(self.transforms[item.utterance.speaker], features)
            yield item, features

    def save_alignments(self, folder: Path, alignments: Mapping[str, Alignment]) -> None:
        arrays = {name: np.stack(alignment[:2]) for name, alignment in alignments.items()}
        scores = {name: alignment.log_likelihood for name, alignment in alignments.items()}
        write_bytes(folder / self.path.name, pack("alignment shard", 1, scores, arrays))

    def alignments(self, folder: Path) -> dict[str, Alignment]:
        """By utterance id. Utterances that could not be aligned are absent."""
        scores, arrays = map_file(folder / self.path.name, "alignment shard", 1)
        return {name: Alignment(rows[0], rows[1], scores[name]) for name, rows in arrays.items()}

    def aligned(self, folder: Path) -> Iterator[tuple[Item, np.ndarray, Alignment]]:
        alignments = self.alignments(folder)
        for item, features in self:
            if item.utterance.id in alignments:
                yield item, features, alignments[item.utterance.id]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A corpus ready to train on, and the place and executor to do it with.

    `lexicon` holds only the words that occur; `phones` are those of the whole lexicon.
    `skipped` says why each of the other utterances was left out. Without `language`, the
    phones say what the tones are. A network does not learn from the utterances `held_out`, and
    reports its loss on them.
    """

    shards: tuple[Shard, ...]
    lexicon: Lexicon
    phones: tuple[str, ...]
    work: Path
    executor: Executor
    skipped: Mapping[str, str]
    language: Language | None = None
    held_out: frozenset[str] = frozenset()

    @property
    def tones(self) -> ToneSet:
        return self.language.tones if self.language else ToneSet.of(self.phones)

    @property
    def config(self) -> FeatureConfig:
        return self.shards[0].config

    @property
    def items(self) -> list[Item]:
        return [item for shard in self.shards for item in shard.items]

    @property
    def key(self) -> str:
        texts = [(item.utterance.id, item.utterance.speaker, item.words) for item in self.items]
        files = [shard.path.name for shard in self.shards]
        stated = [] if self.tones.phones == ToneSet.of(self.phones).phones else [self.tones.phones]
        return digest(
            texts,
            files,
            self.config,
            self.lexicon.entries,
            self.phones,
            *stated,
            *sorted(self.held_out),
        )

    def describe(self) -> str:
        """The checksum is of the audio, the words and their pronunciations."""
        items = self.items
        speakers = len({item.utterance.speaker for item in items})
        minutes = sum(item.frames for item in items) * FRAME_SECONDS / 60
        said = [(item.utterance.id, item.words) for item in items], self.lexicon.entries
        return (
            f"{len(items):,} utterances, {speakers:,} speakers, {minutes:,.1f} minutes; "
            f"{len(self.skipped):,} left out, {len(self.held_out):,} held out; "
            f"checksum {digest(said, [shard.path.name for shard in self.shards])}"
        )

    def holding_out(self, count: int | None) -> Self:
        """By default one in 50, up to 100. The ids alone decide which, so runs can be compared."""
        names = sorted((item.utterance.id for item in self.items), key=digest)
        if count is None:
            count = min(-(-len(names) // 50), 100) if len(names) >= _FEWEST_TO_HOLD_OUT else 0
        require(count < len(names), f"--held-out {count} leaves no utterance to train on")
        return replace(self, held_out=frozenset(names[:count]))

    def map(
        self, task: Callable[[Shared, Shard], Result], shared: Shared, description: str
    ) -> Iterator[Result]:
        return progress(self.executor.map(task, shared, self.shards), len(self.shards), description)

    def shortest(self, count: int) -> Self:
        ranked = sorted(self.items, key=lambda item: item.frames)
        wanted = {item.utterance.id for item in ranked[:count]}
        return self.where(lambda item: item.utterance.id in wanted)

    def where(self, keep: Callable[[Item], bool]) -> Self:
        shards = (replace(shard, items=tuple(filter(keep, shard.items))) for shard in self.shards)
        return replace(self, shards=tuple(shard for shard in shards if shard.items))

    def with_config(self, config: FeatureConfig) -> Self:
        """Other deltas or pitch columns over the same analysis."""
        if _analysis(config) != _analysis(self.config):
            raise InputError(f"these features need a new analysis of the audio: {config}")
        return replace(self, shards=tuple(replace(shard, config=config) for shard in self.shards))


def require_transcripts(utterances: Sequence[Utterance]) -> None:
    require(
        any(utterance.text is not None for utterance in utterances),
        "no recording has a transcript; a teacher can make them: "
        "`wfst-asr train FOLDER --init default --teacher accurate --out MODEL`",
    )


def prepare(
    utterances: Sequence[Utterance],
    lexicon: Lexicon,
    config: FeatureConfig,
    work: str | Path,
    executor: Executor,
    word_costs: Mapping[str, float] | None = None,
    keep_audio: bool = False,
    language: Language | None = None,
    garbage: bool = False,
) -> Dataset:
    """Segment the transcripts and analyse the audio. Shards already in `work` are kept.

    `keep_audio` stores the samples too, which saves a network from decoding them again. With
    `garbage`, a word that the lexicon lacks becomes `<unk>`; otherwise its utterance is left out.
    """
    # A tone model hears the default analysis, so with any other it too will need the samples.
    keep_audio |= config.pitch and not is_default_analysis(config)
    work = Path(work).absolute()
    items = _segment(utterances, lexicon, word_costs, language or Language.named(""))
    unknown = {item.utterance.id: [w for w in item.words if w not in lexicon] for item in items}
    skipped: dict[str, str] = {}
    if garbage:
        counts = Counter(word for words in unknown.values() for word in words)
        report_unknown(counts, sum(len(item.words) for item in items), work)
        if counts:
            items = [item._replace(words=with_garbage(item.words, lexicon)) for item in items]
            lexicon = Lexicon({UNKNOWN_WORD: GARBAGE, **lexicon.entries})
    else:
        skipped |= {name: str(not_in_lexicon(words)) for name, words in unknown.items() if words}
        items = [item for item in items if item.utterance.id not in skipped]
    shards, unreadable = _analyse(items, config, work, executor, keep_audio)
    untranscribed = {u.id: "has no transcript" for u in utterances if u.text is None}
    _warn_of_skipped(untranscribed, len(utterances))
    report_skipped(skipped | unreadable, len(utterances) - len(untranscribed))
    require(shards, "no utterance can be trained on; `wfst-asr validate` lists the reasons")
    skipped |= untranscribed | unreadable
    words = sorted({w for shard in shards for item in shard.items for w in every_word(item.words)})
    used = Lexicon({word: lexicon.entries[word] for word in words})
    phones = tuple(lexicon.phones)
    return Dataset(_with_speaker_means(shards), used, phones, work, executor, skipped, language)


def with_items(
    data: Dataset, old: Sequence[Item], new: Sequence[Item], keep_audio: bool
) -> Dataset:
    """`data` with other utterances, in the same words, in place of the `old` ones."""
    shards, unreadable = _analyse(new, data.config, data.work, data.executor, keep_audio)
    report_skipped(unreadable, len(new))
    gone = {item.utterance.id for item in old}
    kept = data.where(lambda item: item.utterance.id not in gone).shards
    return replace(data, shards=_with_speaker_means([*kept, *shards]))


def _analyse(
    items: Sequence[Item], config: FeatureConfig, work: Path, executor: Executor, keep_audio: bool
) -> tuple[list[Shard], dict[str, str]]:
    """The shards, and why each utterance that they lack could not be read."""
    items = sorted(items, key=lambda item: item.utterance.speaker)
    files = dict.fromkeys(item.utterance.audio for item in items)
    checksums = {audio: _checksum(audio) for audio in progress(files, len(files), "checksums")}
    planned = []
    for start in range(0, len(items), SHARD_SIZE):
        group = tuple(items[start : start + SHARD_SIZE])
        clips = [(u.id, checksums[u.audio], u.start, u.end) for u, _, _ in group]
        channels = [(u.id, u.channel, *u.muted) for u, _, _ in group if u.channel]
        streams = [(name, _checksum(path)) for u, _, _ in group for name, path in u.streams]
        name = digest(_analysis(config), clips + channels + streams)
        planned.append(Shard(group, work / "features" / f"{name}.safetensors", config))
    shards, unreadable = [], dict[str, str]()
    results = executor.map(_analyse_shard, work / "audio" if keep_audio else None, planned)
    for shard, errors in progress(results, len(planned), "features"):
        unreadable |= {name: str(error) for name, error in errors.items()}
        if shard.items:
            shards.append(shard)
            require(shard.path.exists(), f"the workers do not share this machine's folder {work}")
    return shards, unreadable


def _with_speaker_means(shards: Sequence[Shard]) -> tuple[Shard, ...]:
    if not shards[0].config.by_speaker:
        return tuple(shards)
    sums = (speaker_sums(raw, shard.config) for shard in shards for _, raw in shard.analysed())
    known = iter(with_speaker_means([i.utterance for s in shards for i in s.items], sums))
    return tuple(
        replace(shard, items=tuple(item._replace(utterance=next(known)) for item in shard.items))
        for shard in shards
    )


def report_skipped(reasons: Mapping[str, str], total: int) -> None:
    """Losing a few utterances earns a warning. Losing many is an error."""
    if len(reasons) > max(_MOST_LOST * total, 1):
        named = "".join(f"\n  {name}: {reason}" for name, reason in islice(reasons.items(), 5))
        raise InputError(
            f"{len(reasons)} of {total} utterances would be left out, which is too many. Mend or "
            f"remove them; `wfst-asr validate` checks a corpus. The first are:{named}"
        )
    _warn_of_skipped(reasons, total)


def _warn_of_skipped(reasons: Mapping[str, str], total: int) -> None:
    if reasons:
        lines = "".join(f"\n  {name}: {reason}" for name, reason in reasons.items())
        log.warning("%d of %d utterances left out:%s", len(reasons), total, lines)


def _segment(
    utterances: Sequence[Utterance],
    lexicon: Lexicon,
    word_costs: Mapping[str, float] | None,
    language: Language,
) -> list[Item]:
    split = Segmenter(lexicon, word_costs).split
    normaliser = language.with_phones(lexicon.phones).normaliser(lexicon.entries)
    return [
        Item(utterance, wording(utterance.text, split, lexicon, normaliser))
        for utterance in utterances
        if utterance.text is not None
    ]


def _analysis(config: FeatureConfig) -> FeatureConfig:
    return replace(config, deltas=0, normalise="none", pitch=True, voicing=False, user_streams=())


def is_default_analysis(config: FeatureConfig) -> bool:
    return _analysis(config) == _analysis(FeatureConfig())


def _checksum(audio: Path) -> str | None:
    """A file's date will not do: copying a corpus changes it, and would discard hours of work."""
    with suppress(OSError):
        if audio.is_file():
            with audio.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None  # analysis says what is wrong with it


def _cached(path: Path, kind: str) -> Arrays:
    """Empty if the file is missing or damaged, so that it is computed again."""
    with suppress(InputError):
        return dict(map_file(path, kind, 1)[1])
    return {}


def _analyse_shard(audio_folder: Path | None, shard: Shard) -> tuple[Shard, dict[str, InputError]]:
    """What could not be read is not stored, so each run tries it again."""
    arrays, audio, unreadable = _cached(shard.path, "feature shard"), {}, {}
    stored = len(arrays)
    for utterance in (item.utterance for item in shard.items if item.utterance.id not in arrays):
        try:
            samples = utterance.samples()
            raw = analyse(samples, _analysis(shard.config))
            if not len(raw):
                raise InputError("is shorter than one frame", utterance.audio)
            for name, rows in checked_streams(utterance, shard.config, len(raw)).items():
                arrays[f"{utterance.id} {name}"] = rows  # Ids hold no spaces.
            arrays[utterance.id] = raw.astype(np.float32)
            if audio_folder:
                audio[utterance.id] = _as_16_bits(samples)
        except InputError as error:
            unreadable[utterance.id] = error
    if len(arrays) > stored:
        if audio_folder and not stored:
            write_bytes(audio_folder / shard.path.name, pack("audio shard", 1, {}, audio))
        arrays = {name: np.array(rows) for name, rows in arrays.items()}  # unmaps the old file
        write_bytes(shard.path, pack("feature shard", 1, {}, arrays))
    kept = (item for item in shard.items if item.utterance.id in arrays)
    items = tuple(item._replace(frames=len(arrays[item.utterance.id])) for item in kept)
    return replace(shard, items=items), unreadable


def stored_audio(data: Dataset) -> Iterator[Mapping[str, np.ndarray]]:
    """Each shard's 16-bit samples by utterance id. What `prepare` did not keep is decoded now."""
    for path in data.map(_decode_shard, data.work / "audio", "audio"):
        yield map_file(path, "audio shard", 1)[1]


def _decode_shard(folder: Path, shard: Shard) -> Path:
    path = folder / shard.path.name
    names = {item.utterance.id for item in shard.items}
    if not names <= _cached(path, "audio shard").keys():
        arrays = {u.id: _as_16_bits(u.samples()) for u, _, _ in shard.items}
        write_bytes(path, pack("audio shard", 1, {}, arrays))
    return path


def _as_16_bits(samples: np.ndarray) -> np.ndarray:
    return np.rint(lift_quiet(samples).clip(-1, 1) * FULL_SCALE).astype(np.int16)
