"""Finding a network by name: in a folder, among earlier downloads, or on the Hugging Face hub.

Files arrive in a hidden folder, and leave it only once they match the hub's own checksums.
"""

import glob
import hashlib
import json
import logging
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wfst_asr.io.atomic import write_text
from wfst_asr.io.cache import cache_folder
from wfst_asr.io.errors import InputError
from wfst_asr.pretrained.checkpoint import (
    CONFIG,
    GENERATION,
    PROCESSORS,
    SHARDS,
    WEIGHTS,
    shard_names,
)

log = logging.getLogger(__name__)

NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_COMPLETE = ".complete"  # It holds the commit, except where release 0.2 wrote it.
_ARRIVING = ".arriving"


def download_folder(name: str) -> Path:
    return cache_folder() / "downloads" / name.replace("/", "--")


def on_disk(name: str, commit: str = "") -> dict[Path, str]:
    """The folders that may hold it, the likeliest first, with their commits where those are known.
    This never touches the network."""
    if Path(name).is_dir():
        return {Path(name): ""}
    if not NAME.fullmatch(name):
        raise InputError("is no folder, and no hub name such as openai/whisper-small", name)
    from huggingface_hub import try_to_load_from_cache

    folders = {}
    with suppress(OSError, ValueError):
        folders[download_folder(name)] = (download_folder(name) / _COMPLETE).read_text("ascii")
    for revision in (commit or None, None):  # another program's download
        if isinstance(weights := try_to_load_from_cache(name, WEIGHTS, revision=revision), str):
            folders[Path(weights).parent] = Path(weights).parent.name
    return folders


def download(name: str, extras: Sequence[str] = (), commit: str = "") -> Path:
    """A checkpoint, with those of `extras` that it has."""
    with _explained(name):
        commit, listing = _listing(name, commit)
        weights = [WEIGHTS]
        if WEIGHTS not in listing and SHARDS in listing:
            _fetch(name, commit, listing, [SHARDS])
            weights = shard_names(download_folder(name) / SHARDS)
        if not all(file.endswith(".safetensors") and file in listing for file in weights):
            raise InputError(f"has no {WEIGHTS} on the hub; pickled weights are never loaded", name)
        small = (CONFIG, GENERATION, *PROCESSORS)
        _fetch(name, commit, listing, [*small, *extras, WEIGHTS, *weights])
        write_text(download_folder(name) / _COMPLETE, commit)
    return download_folder(name)


def download_files(name: str, files: Sequence[str]) -> list[str]:
    """Fetches those of `files` that exist into the same folder, and names them."""
    with _explained(name):
        commit, listing = _listing(name, "")
        _fetch(name, commit, listing, files)
    return [file for file in files if file in listing]


def _listing(name: str, commit: str) -> tuple[str, dict[str, Any]]:
    """A commit and its files. If the hub has lost the one asked for, its newest may still do."""
    from huggingface_hub import HfApi
    from huggingface_hub.errors import HfHubHTTPError

    api = HfApi()
    if commit:
        with suppress(HfHubHTTPError):
            return commit, {file.path: file for file in api.list_repo_tree(name, revision=commit)}
    commit = api.model_info(name).sha or ""
    return commit, {file.path: file for file in api.list_repo_tree(name, revision=commit)}


def _fetch(name: str, commit: str, listing: dict[str, Any], files: Sequence[str]) -> None:
    from huggingface_hub import snapshot_download

    folder, began = download_folder(name), time.time()
    arriving, wanted = folder / _ARRIVING, {}
    for file in dict.fromkeys(files):
        if file not in listing:
            (folder / file).unlink(missing_ok=True)  # It was another commit's.
        elif not _matches(folder / file, listing[file]):
            wanted[file] = listing[file]
    if not wanted:
        return
    if any(file.endswith((".safetensors", ".onnx")) for file in wanted):
        size = sum(entry.size for entry in wanted.values())
        log.warning("downloading %s, %.0f MB, to %s", name, size / 1e6, folder)
    patterns = list(map(glob.escape, wanted))
    snapshot_download(name, revision=commit, local_dir=arriving, allow_patterns=patterns)

    with suppress(FileNotFoundError):
        if (folder / _COMPLETE).read_bytes() not in (b"", commit.encode()):
            (folder / _COMPLETE).unlink()
    damaged = []
    for file, entry in wanted.items():
        with suppress(FileNotFoundError):  # Another process may be checking them too.
            if _matches(arriving / file, entry):
                (arriving / file).replace(folder / file)
                continue
            (arriving / file).unlink()
        if not _matches(folder / file, entry):
            damaged.append(file)
    if damaged:
        raise ValueError(f"what arrived as {damaged[0]} is not the file that the hub lists")
    # A killed run leaves part of a file, to which nobody has written since.
    for part in (*arriving.rglob("*.incomplete"), *folder.glob("*.part")):
        with suppress(OSError):
            if part.stat().st_mtime < began:
                part.unlink()


def _matches(path: Path, entry: Any) -> bool:
    """The hub lists a large file's SHA-256, and git's name for a small one."""
    if not path.is_file() or path.stat().st_size != entry.size:
        return False
    start = hashlib.sha256() if entry.lfs else hashlib.sha1(b"blob %d\0" % entry.size)
    with path.open("rb") as file:
        found = hashlib.file_digest(file, lambda: start).hexdigest()
    return found == (entry.lfs.sha256 if entry.lfs else entry.blob_id)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The client's errors depend on its version and its HTTP library.
        root: BaseException = error
        while root.__cause__:
            root = root.__cause__
        cause = getattr(root, "strerror", None) or str(root).strip().partition("\n")[0]
        if isinstance(root, json.JSONDecodeError):
            cause = "something other than the hub answered, such as a gateway's login page"
        raise InputError(
            f"could not be downloaded ({cause or type(error).__name__}). Check the name and the "
            "connection, and run the command again. A private or gated repository needs a token "
            "in HF_TOKEN, and HF_ENDPOINT names a mirror. For a machine with no network, run "
            f"`wfst-asr download` on another, and copy its cache's networks to {cache_folder()}",
            name,
        ) from error
