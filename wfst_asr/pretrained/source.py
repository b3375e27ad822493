"""Which pretrained network a model needs, and finding its publisher's files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from wfst_asr.io.errors import InputError
from wfst_asr.pretrained import hub
from wfst_asr.pretrained.checkpoint import CONFIG, Checkpoint

# Release 0.2 recorded no commit. These are the ones of the accurate model's networks, by checksum.
_COMMITS = {
    "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b": (
        "973afd24965f72e36ca33b3055d56a652f456b4d"
    ),
    "3404a1ffd8da507042e8161013ba2a4fc49858b4e3f8fbf5ce5724f94883aec3": (
        "8f23c25b06e129b6c986331a13d8d025a92cf0ea"
    ),
}
_TOKENS = ("vocab.txt", "tokenizer.json")


@dataclass(frozen=True)
class Source:
    """`name` is a hub name or a folder, `checksum` the SHA-256 of its weights, and `commit` where
    the hub had them. `normalise` says whether an encoder of samples takes them standardised."""

    name: str
    checksum: str
    commit: str = ""
    normalise: bool | None = None

    @classmethod
    def named(cls, name: str | Path) -> Self:
        """Whichever weights go by that name now. They are downloaded if they are not here."""
        is_folder = Path(name).is_dir()
        name = str(Path(name).absolute() if is_folder else name)
        folders = hub.on_disk(name)
        if not is_folder and not any(folders[own] and (own / CONFIG).is_file() for own in folders):
            try:
                hub.download(name, _TOKENS)
            except InputError:
                if not folders:  # Offline, a download whose commit is not known will do.
                    raise
        folder, commit = max(
            (hub.on_disk(name) or folders).items(),
            key=lambda found: ((found[0] / CONFIG).is_file(), bool(found[1])),
        )
        found = Checkpoint(folder)
        return cls(name, found.checksum, commit, bool(found.processor.get("do_normalize", True)))

    def local_checkpoint(self, files: Sequence[str] = ()) -> Checkpoint | None:
        """A folder on this machine that has `files` beside these very weights."""
        for folder in hub.on_disk(self.name, self._commit):
            with suppress(InputError):
                has_files = all((folder / file).is_file() for file in files)
                if has_files and (found := Checkpoint(folder)).checksum == self.checksum:
                    return found
        return None

    def fetched_checkpoint(self, files: Sequence[str] = ()) -> Checkpoint:
        """Fetches whatever the download lacks, or has in a damaged or another state."""
        name = self.name
        folder = Path(name) if Path(name).is_dir() else hub.download(name, files, self._commit)
        found, lacking = Checkpoint(folder), [f for f in files if not (folder / f).is_file()]
        if lacking or found.checksum != self.checksum:
            problem = f"has no {lacking[0]}" if lacking else "holds other weights"
            message = f"{problem}, so it is not what the model was made with. Copy the cache's "
            raise InputError(f"{message}networks from a machine where the model works", name)
        return found

    @property
    def _commit(self) -> str:
        return self.commit or _COMMITS.get(self.checksum, "")
