"""A model: one archive with all that recognition needs.

It is a zip file, or the same members in a folder. Parts are parsed when first used.
"""

import gzip
import hashlib
import io
import json
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.io.archive import check_version, has_same_contents, read_bytes
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.checks import MAX_COST, check_number, parsing
from wfst_asr.io.compressed import ZipMembers, gunzip
from wfst_asr.io.errors import InputError, in_file, require
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.lm.lstm import LstmLm
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.catalogue import NAMED
from wfst_asr.models.history import History
from wfst_asr.search.decoder import SearchConfig

if TYPE_CHECKING:
    from wfst_asr.grammar.user_grammar import Grammar
    from wfst_asr.tone.model import ToneModel

VERSION = 4

_INDEX, _IN_FOLDER = "model.json", "model.zip"
_MEMBERS = {
    "acoustic": "acoustic.safetensors",
    "encoder": "encoder-head.safetensors",
    "lexicon": "lexicon.txt.gz",
    "lm": "first-pass.lm",
    "rescoring_lm": "rescoring.lm",
    "neural_lm": "neural-lm.safetensors",
    "own_words": "own-words.txt.gz",
    "tone": "tone.safetensors",
    "spellings": "spellings.txt",
    "grammar": "grammar.json",
    "language": "language.json",
    "history": "training.json",
}
_RESCORER = re.compile(r"rescorer\.([a-z-]+)")
_REQUIRED = ("acoustic", "lexicon", "lm")


@dataclass(frozen=True)
class ModelSettings:
    """`search` holds the first pass's weights, and `rescoring` those of the second. With `mbr`,
    `rescore` picks the sentence with the fewest expected errors unless it is told not to."""

    search: SearchConfig = field(default_factory=SearchConfig)
    rescoring: Weights = field(default_factory=Weights)
    calibration: Calibration = field(default_factory=Calibration)
    tone_beam: float | None = None
    reject_threshold: float | None = None
    mbr: bool = False
    neural_beam: float = 6.0

    def check(self) -> None:
        for count in (self.search.min_active, self.search.max_active):
            check_number(count, "number of active tokens", 0, 2**62)
        check_number(self.tone_beam or 0, "tone beam", 0, math.inf)
        check_number(self.neural_beam, "neural LM's beam", 0, math.inf)
        check_number(self.reject_threshold or 0, "rejection threshold", 0, MAX_COST)
        for value in astuple(self.calibration):
            check_number(value, "calibration", -MAX_COST, MAX_COST)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        search = SearchConfig(**stored["search"])
        return cls(
            replace(search, weights=Weights(**stored["search"]["weights"])),
            Weights(**stored["rescoring"]),
            Calibration(**stored.get("calibration", {})),
            stored.get("tone_beam"),
            stored.get("reject_threshold"),
            bool(stored.get("mbr")),
            stored.get("neural_beam", cls.neural_beam),
        )


@dataclass(frozen=True, eq=False)
class Model:
    """`parts` are the stored bytes by name. `path` is where they were loaded from, if anywhere.

    `scorer` is a user's, which stands in for the stored one.
    """

    parts: Mapping[str, bytes] = field(repr=False)
    settings: ModelSettings = field(default_factory=ModelSettings)
    path: Path | None = None
    scorer: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.parts, _Parts):
            object.__setattr__(self, "parts", _Parts(dict(self.parts), {}))

    @classmethod
    def create(cls, acoustic: AcousticModel, lexicon: Lexicon, lm: NgramModel) -> "Model":
        return cls({}).with_parts(acoustic=acoustic, lexicon=lexicon, lm=lm)

    def with_parts(self, **parts: Any) -> "Model":
        """A copy with other parts, named as the properties below. None removes a part."""
        if unknown := [name for name in parts if not _file_name(name)]:
            raise TypeError(f"a model has no part named {unknown.pop()}")
        # An unchanged part keeps its bytes, on which the cache and `share_bundled` depend.
        parts = {k: v for k, v in parts.items() if v is None or v is not vars(self).get(k)}
        if acoustic := parts.get("acoustic"):
            # A head is stored apart, so that models can share the network beneath it.
            base = replace(acoustic, scorer=acoustic.scorer.without_head)
            parts = {"encoder": acoustic.scorer.head} | parts | {"acoustic": base}
        kept = {name: data for name, data in self.parts.items() if name not in parts}
        new = {name: _serialise(part) for name, part in parts.items() if part is not None}
        old = {name: self.parts[name] for name in new.keys() & self.parts.keys()}
        new |= {name: data for name, data in old.items() if has_same_contents(data, new[name])}
        return replace(self, parts=kept | new, path=None)

    def with_entries(self, added: Lexicon) -> "Model":
        """A copy whose lexicon has these readings too. They are appended, which is quick."""
        more = gzip.compress(added.to_text(weighted=True).encode(), mtime=0) if added else b""
        parts = {**self.parts, "lexicon": self.parts["lexicon"] + more}
        return replace(self, parts=parts, path=None)

    def with_rescorer(self, rescorer: Any) -> "Model":
        """A copy that also stores one of the kinds in `rescore.stored.STORED`."""
        return self.with_parts(**{f"rescorer.{rescorer.name}": rescorer})

    @property
    def rescorer_parts(self) -> dict[str, bytes]:
        """What `with_rescorer` stored, by name."""
        matches = filter(None, map(_RESCORER.fullmatch, self.parts))
        return {match[1]: self.parts[match[0]] for match in matches}

    @property
    def spellings(self) -> list[str]:
        """The phrases that `add-words` added, as the user typed them."""
        with parsing("model", self._name):
            return self.parts.get("spellings", b"").decode().splitlines()

    def with_settings(self, settings: ModelSettings) -> "Model":
        return replace(self, settings=settings, path=None)

    @cached_property
    def acoustic(self) -> AcousticModel:
        stored = self._parsed("acoustic", AcousticModel)
        if self.parts.get("encoder"):
            from wfst_asr.acoustic.encoder import EncoderHead, EncoderScorer

            head = self._parsed("encoder", EncoderHead, stored.scorer.num_emissions)
            stored = replace(stored, scorer=EncoderScorer(stored.scorer, stored.features, head))
        return stored if self.scorer is None else stored.with_scorer(self.scorer)

    @cached_property
    def lexicon(self) -> Lexicon:
        return self._lexicon("lexicon")

    @cached_property
    def language(self) -> Language:
        """If the model has no record of it, its phones say what the tones are."""
        phones = self.acoustic.units.phones
        if data := self.parts.get("language"):
            recorded = Language.from_bytes(data, self._name)
        else:
            recorded = Language("", ToneSet.of(phones[1:]))
        return recorded.with_phones(phones, self.acoustic.spell)

    @cached_property
    def normaliser(self) -> Normaliser:
        """From text as it is written to text that can be split into the lexicon's words."""
        return self.language.normaliser(self.lexicon.entries)

    @cached_property
    def writing(self) -> str | None:
        """The name of its language's written form, if there is one."""
        return self.language.writing(lambda: self.lexicon)

    @cached_property
    def lm(self) -> NgramModel:
        return NgramModel.from_bytes(self.parts["lm"], self._name)

    @cached_property
    def rescoring_lm(self) -> NgramModel | None:
        data = self.parts.get("rescoring_lm")
        return NgramModel.from_bytes(data, self._name) if data else None

    @cached_property
    def neural_lm(self) -> LstmLm | None:
        """It is blended with `rescoring_lm`, and unused without that."""
        if not self.parts.get("neural_lm"):
            return None
        return self._parsed("neural_lm", LstmLm)

    @cached_property
    def own_words(self) -> Lexicon:
        """Those that a user has added, which pretrained language models must leave alone."""
        return self._lexicon("own_words") if self.parts.get("own_words") else Lexicon({})

    @cached_property
    def grammar(self) -> "Grammar | None":
        """The one that `import --grammar` stored. It holds unless another language is given."""
        if not (data := self.parts.get("grammar")):
            return None
        from wfst_asr.grammar.user_grammar import Grammar

        return Grammar.from_bytes(data, self._name)

    @cached_property
    def tone(self) -> "ToneModel | None":
        from wfst_asr.tone.model import ToneModel

        return self._parsed("tone", ToneModel) if self.parts.get("tone") else None

    @cached_property
    def history(self) -> History:
        return self._parsed("history", History) if self.parts.get("history") else History()

    def _parsed(self, part: str, kind: Any, *expected: Any) -> Any:
        data = self.parts[part]
        with parsing("model", self._name):
            parsed = kind.from_bytes(data, self._name)
            parsed.check(*expected)
        return parsed

    def _lexicon(self, part: str) -> Lexicon:
        data = gunzip(self.parts[part], self._name)
        with parsing("model", self._name):
            text = data.decode()
        return Lexicon.from_text(text, self._name)

    def digest(self, part: str) -> str:
        """The SHA-256 of a part."""
        return cast(_Parts, self.parts).digest(part)

    @property
    def identity(self) -> object:
        """Equal for models that give the same results, wherever they are stored."""
        return sorted(map(self.digest, self.parts)), self.settings

    @property
    def _name(self) -> str | Path:
        return self.path or "model"

    @classmethod
    def load(cls, path: str | Path | None = None) -> "Model":
        """Without a path, the bundled Mandarin model."""
        path = _archive_path(Path(path or NAMED["default"]))
        if not path.exists():
            message = f"`wfst-asr train` makes one, and {', '.join(NAMED)} are built in"
            raise InputError(f"there is no such model; {message}", path)
        try:
            with in_file(path), parsing("model", path):
                return cls._read(path)
        except OSError as error:
            raise InputError("is damaged, or is not a wfst-asr model", path) from error

    @classmethod
    def _read(cls, path: Path) -> "Model":
        zipped = None if path.is_dir() else ZipMembers(read_bytes(path), path)

        def read(name: str) -> bytes:
            return zipped.read(name) if zipped else (path / name).read_bytes()

        index = json.loads(read(_INDEX))
        check_version(index["version"], VERSION, "model", path)
        digests = index["sha256"]
        own: dict[str, bytes | Path] = {name: path / _file_name(name) for name in digests}
        if path not in NAMED.values():  # The package's files are checked as they are parsed.
            own |= (stored := {name: read(_file_name(name)) for name in digests})
            if _digests(stored) != digests:
                raise ValueError("a part has changed")
        if shared := index.get("shares_bundled"):
            bundled = cls.load()
            for name in bundled.parts if shared is True else shared:
                own.setdefault(name, NAMED["default"] / _file_name(name))
                digests.setdefault(name, bundled.digest(name))
        parts = _Parts(own, digests)
        if not set(_REQUIRED) <= set(parts):
            raise ValueError("a part is missing")
        model = cls(parts, ModelSettings.from_json(index["settings"]), path.absolute())
        model.settings.check()
        return model

    def save(self, path: str | Path) -> None:
        """As a zip file at `path`, or inside it if it is a folder. Only a model is replaced."""
        path = output_path(path)
        if path.is_file() and path.stat().st_size and not _is_archive(path):
            raise InputError("exists and is not a model, so it will not be overwritten", path)
        write_bytes(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, data in self._files().items():
                archive.writestr(zipfile.ZipInfo(name), data)
        return buffer.getvalue()

    def unpack(self, folder: str | Path, share_bundled: bool = False) -> None:
        """As separate files, so that version control sees which part changed.

        With `share_bundled`, what the bundled model also has is left out, and later read from it.
        """
        for name, data in self._files(share_bundled).items():
            write_bytes(Path(folder) / name, data)

    def _files(self, share_bundled: bool = False) -> dict[str, bytes]:
        require(self.scorer is None, "a model cannot store a user's scorer; pass it to `load`")
        bundled = Model.load().parts if share_bundled else {}
        shared = [name for name, data in self.parts.items() if data == bundled.get(name)]
        parts = {name: data for name, data in self.parts.items() if name not in shared}
        index = {"version": VERSION, "settings": asdict(self.settings)}
        index |= {"shares_bundled": shared} if shared else {}
        text = json.dumps(index | {"sha256": _digests(parts)}, indent=2) + "\n"
        return {_file_name(name): data for name, data in parts.items()} | {_INDEX: text.encode()}


class _Parts(Mapping[str, bytes]):
    """Those in the package are read when they are asked for. With a warm cache, most never are."""

    def __init__(self, parts: dict[str, bytes | Path], digests: dict[str, str]):
        self._parts, self._digests = parts, digests

    def digest(self, name: str) -> str:
        if name not in self._digests:
            self._digests[name] = hashlib.sha256(self[name]).hexdigest()
        return self._digests[name]

    def __getitem__(self, name: str) -> bytes:
        if isinstance(part := self._parts[name], Path):
            part = self._parts[name] = read_bytes(part)
        return part

    def __contains__(self, name: object) -> bool:
        return name in self._parts

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __reduce__(self) -> tuple[type, tuple]:
        return _Parts, (dict(self), self._digests)  # Another machine has other paths.


def output_path(path: str | Path) -> Path:
    """The file that stands for a model's path, which may be a folder."""
    return Path(path, _IN_FOLDER) if Path(path).is_dir() else Path(path)


def is_model(path: str | Path) -> bool:
    path = _archive_path(Path(path))
    return (path / _INDEX).is_file() or _is_archive(path)


def _file_name(part: str) -> str:
    """Empty for a name that is no part's."""
    return f"{part}.safetensors" if _RESCORER.fullmatch(part) else _MEMBERS.get(part, "")


def _archive_path(path: Path) -> Path:
    inner = path / _IN_FOLDER if (path / _IN_FOLDER).is_file() else path
    is_there = inner.is_file() or (inner / _INDEX).is_file()
    return inner if is_there else NAMED.get(str(path), path)


def _is_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _INDEX in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def _serialise(part: Any) -> bytes:
    if isinstance(part, Lexicon):
        return gzip.compress(part.to_text().encode(), mtime=0)
    return "\n".join(part).encode() if isinstance(part, list) else part.to_bytes()


def _digests(parts: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in parts.items()}
