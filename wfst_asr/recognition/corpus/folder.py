"""The folder that `decode` and `rescore` write: `text`, lattices, and an index of their making."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.io.archive import check_version, read_bytes
from wfst_asr.io.checks import check_number, check_texts, parsing
from wfst_asr.io.errors import InputError
from wfst_asr.io.names import file_name
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import SUFFIX, Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.lattice.splice import concatenated
from wfst_asr.models.archive import Model
from wfst_asr.search.decoder import SearchConfig

VERSION = 3
INDEX, TEXT_FILE, NBEST_FILE = "decode.json", "text", "nbest.jsonl"

_SAMPLE = 50  # utterances, which are enough to judge an LM by
_SLACK = 0.03  # Building a graph rounds the LM's costs.


class Span(NamedTuple):
    """A piece of an utterance, in samples from its start."""

    start: int = 0
    end: int | None = None


class ModelId(NamedTuple):
    """A model's name or path, the digest of its parts, and that of its acoustic parts."""

    name: str
    digest: str = ""
    acoustic_digest: str = ""

    @classmethod
    def of(cls, model: Model, given: str | Path | None) -> "ModelId":
        parts = {name: model.digest(name) for name in sorted(model.parts)}
        acoustic = [parts.get("acoustic"), parts.get("encoder")]
        digests = (hashlib.sha256(repr(x).encode()) for x in (parts, acoustic))
        name = model.path if given and Path(given).exists() else given or "default"
        return cls(str(name), *(digest.hexdigest()[:16] for digest in digests))


@dataclass(frozen=True)
class DecodeFolder:
    """`model` decoded it with `graph` (None for its own) and `search`; Kaldi's lattices have none.

    `own_lm` says that the language is the model's own, so that its larger LMs apply, and
    `added_words` are the user's in that graph. `weights` choose the best paths. If the lattices
    are `rescored`, then `rescored_by` is the model whose rescorers ran, and `lm` any that the
    user gave. `mbr` says that `text` has the sentences of fewest expected errors. An utterance that
    was cut has `spans`, and a lattice for each.

    A folder of version 1 or 2 has no digests, `search` or `weights`: see `upgraded`.
    """

    path: Path
    utterances: Sequence[Utterance]
    model: ModelId | None = None
    graph: Path | None = None
    search: SearchConfig | None = None
    own_lm: bool = False
    added_words: tuple[str, ...] = ()
    weights: Weights | None = None
    calibration: Calibration = field(default_factory=Calibration)
    rescored: bool = False
    rescored_by: ModelId | None = None
    lm: Path | None = None
    mbr: bool = False
    graph_digest: str = ""
    has_grammar: bool = False
    given_weights: Mapping[str, float] = field(default_factory=dict)  # by the user, to `decode`
    slots: Mapping[str, Path] = field(default_factory=dict)  # the files that filled the graph's
    spans: Mapping[str, Sequence[Span]] = field(default_factory=dict)
    own_lexicon: bool = False  # If the graph has the model's words, proposals may add others.
    has_dictation: bool = False  # Beside a grammar's words, lattices may have free speech.

    def lattice_paths(self, utterance_id: str) -> list[Path]:
        count = len(self.spans.get(utterance_id, ()))
        endings = [f"+{number + 1:04}{SUFFIX}" for number in range(count)] or [SUFFIX]
        return [self.path / "lattices" / file_name(utterance_id, ending) for ending in endings]

    def pieces(self, utterance_id: str) -> Iterator[tuple[Span, Lattice]]:
        """One at a time. Their times count from the start of the piece."""
        spans = self.spans.get(utterance_id) or [Span()]
        for span, path in zip(spans, self.lattice_paths(utterance_id), strict=True):
            yield span, Lattice.load(path, lambda: self.weights or self.old_weights)

    def lattice(self, utterance_id: str) -> Lattice:
        """Of the whole utterance."""
        return joined(list(self.pieces(utterance_id)))

    def sample(self) -> Iterator[Lattice]:
        """Some of the lattices that can be read, from all over the folder."""
        for utterance in self.utterances[:: len(self.utterances) // _SAMPLE + 1]:
            try:
                yield next(self.pieces(utterance.id))[1]
            except InputError:
                continue

    def load_model(self, given: str | Path | None = None) -> tuple[Model, ModelId]:
        """The `given` one, or else the last that worked on this folder."""
        if not (last := self.rescored_by or self.model):
            raise InputError("has no record of a model", self.path)
        model = Model.load(given or last.name)
        return model, ModelId.of(model, given or last.name)

    def upgraded(self, stand_in: str | Path | None = None) -> Self:
        """With what an older folder did not record taken from its model, or from `stand_in` if
        that has moved. Such a folder took any graph that was given by path for another language."""
        if self.weights:
            return self
        try:
            model, model_id = self.load_model()
        except InputError:
            if stand_in is None:
                raise
            model, model_id = self.load_model(stand_in)
        weights, calibration = model.settings.search.weights, model.settings.calibration
        new = replace(self, model=model_id, weights=weights, calibration=calibration)
        return replace(new, own_lm=self.own_lm or _have_costs_of(list(new.sample()), model))

    @cached_property
    def old_weights(self) -> Weights:
        """For lattices of version 1, which have none."""
        return self.load_model()[0].settings.search.weights

    def index(self) -> dict[str, Any]:
        """What `decode.json` holds."""
        own = {key: getattr(self, key) for key in _READERS}
        text = json.dumps(own, default=lambda x: str(x) if isinstance(x, Path) else asdict(x))
        model = dict(zip(_MODEL_KEYS, self.model or [None] * 3, strict=True))
        corpus = self.utterances
        return {"version": VERSION, **model, **json.loads(text)} | {
            "utterances": [(u.id, str(u.audio.absolute()), u.start, u.end) for u in corpus],
            "channels": {u.id: u.channel for u in corpus if u.channel},
            "speakers": {u.id: u.speaker for u in corpus if u.speaker != u.id},
            "streams": {u.id: {n: str(p) for n, p in u.streams} for u in corpus if u.streams},
        }

    @classmethod
    def load(cls, path: str | Path) -> Self:
        file = Path(path) / INDEX
        if not file.is_file():
            raise InputError("is not a folder that `wfst-asr decode` finished writing", path)
        with parsing("decode index", file):
            index = json.loads(read_bytes(file))
            check_version(index["version"], VERSION, "decode folder", file)
            if "unfinished" in index:
                raise InputError("was interrupted while it was written; decode again", path)
            names = [index[key] for key in _MODEL_KEYS if key in index]
            if index["version"] < 3:
                names = [index["model"] or "default"]
            own = {key: read(index[key]) for key, read in _READERS.items() if index.get(key)}
            model = ModelId(*_texts(names)) if names[0] else None
            return cls(Path(path), list(_utterances(index)), model, **own)


def joined(pieces: Sequence[tuple[Span, Lattice]]) -> Lattice:
    return concatenated([(span.start // FRAME_SHIFT, lattice) for span, lattice in pieces])


def _utterances(index: dict[str, Any]) -> Iterator[Utterance]:
    channels, speakers, streams = (
        dict(index.get(k, {})) for k in ("channels", "speakers", "streams")
    )
    for channel in channels.values():
        check_number(channel, "channel", 1, 2**16, whole=True)
    for name, audio, start, end in index["utterances"]:
        check_texts([name, speaker := speakers.get(name, name)], "ids")
        own = tuple((key, Path(path)) for key, path in dict(streams.get(name, {})).items())
        yield Utterance(
            name, Path(audio), None, speaker, start, end, channel=channels.get(name), streams=own
        )


def _have_costs_of(lattices: Sequence[Lattice], model: Model) -> bool:
    """A search may pay less than the LM asks, by backing off where it need not; never more."""
    paths = [path for own in lattices if (path := best(own, own.weights)).words]
    gaps = [model.lm.cost(path.tokens) - path.first_lm_cost for path in paths]
    is_known = all(word in model.lm for path in paths for word in path.tokens)
    agree = sum(abs(gap) < _SLACK for gap in gaps)
    return is_known and 2 * agree >= len(gaps) > 0 and min(gaps) > -_SLACK


def _texts(values: list[str]) -> tuple[str, ...]:
    check_texts(values, "names")
    return tuple(values)


def _span(edges: list[int]) -> Span:
    for edge in edges:
        check_number(edge, "time", 0, 2**40, whole=True)
    return Span(*edges)


_MODEL_KEYS = ("model", "model_digest", "acoustic_digest")
_READERS: dict[str, Callable[[Any], Any]] = {
    "graph": Path,
    "graph_digest": str,
    "slots": lambda files: {name: Path(file) for name, file in dict(files).items()},
    "search": lambda own: SearchConfig(**own | {"weights": Weights(**own["weights"])}),
    "given_weights": lambda own: {key: getattr(Weights(**own), key) for key in own},
    "own_lm": bool,
    "own_lexicon": bool,
    "has_grammar": bool,
    "has_dictation": bool,
    "added_words": _texts,
    "weights": lambda own: Weights(**own),
    "calibration": lambda own: Calibration(**own),
    "rescored": bool,
    "rescored_by": lambda names: ModelId(*_texts(names)),
    "lm": Path,
    "mbr": bool,
    "spans": lambda spans: {name: list(map(_span, own)) for name, own in dict(spans).items()},
}
