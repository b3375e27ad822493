"""Finding a network by name: in a folder, among earlier downloads, or on the Hugging Face hub."""

import logging
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wfst_asr.io.errors import InputError
from wfst_asr.io.folders import cache_folder
from wfst_asr.pretrained.checkpoint import CONFIG, SHARDS, WEIGHTS, shard_names

log = logging.getLogger(__name__)

_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_EXTRAS = ("preprocessor_config.json", "vocab.txt", "tokenizer.json")
_WHOLE = ".complete"


def download_folder(name: str) -> Path:
    return cache_folder() / "downloads" / name.replace("/", "--")


def on_disk(name: str) -> list[Path]:
    """The folders that may hold it, the likeliest first. This never touches the network."""
    if Path(name).is_dir():
        return [Path(name)]
    if not _NAME.fullmatch(name):
        raise InputError("is no folder, and no hub name such as openai/whisper-small", name)
    from huggingface_hub import try_to_load_from_cache

    folders = [download_folder(name)] if (download_folder(name) / _WHOLE).exists() else []
    if isinstance(weights := try_to_load_from_cache(name, WEIGHTS), str):
        folders.append(Path(weights).parent)  # another program's download
    return folders


def download(name: str) -> Path:
    """Goes on from where an interrupted download stopped."""
    with _downloading(name) as folder:
        if not (folder / _WHOLE).exists():
            _download(name, folder)
            (folder / _WHOLE).touch()
    return folder


def download_files(name: str, files: Sequence[str]) -> list[str]:
    """Fetches those of `files` that exist into the same folder, and names them."""
    with _downloading(name) as folder:
        found = _listing(name, files)
        _fetch_all(name, found, folder)
    return list(found)


@contextmanager
def _downloading(name: str) -> Iterator[Path]:
    from filelock import FileLock

    folder = download_folder(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_name(f"{folder.name}.lock")):
            yield folder
    except InputError:
        raise
    except Exception as error:  # The client's errors depend on its version and its HTTP library.
        cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        raise InputError(
            f"could not be downloaded ({cause or type(error).__name__}). Check the name and the "
            "connection, and run the command again: it goes on where it stopped. HF_ENDPOINT "
            "names a mirror. For a machine with no network, run `wfst-asr download` on another, "
            f"and copy its cache folder to {cache_folder()}",
            name,
        ) from error


def discard(name: str) -> None:
    shutil.rmtree(download_folder(name), ignore_errors=True)


def _download(name: str, folder: Path) -> None:
    files = _listing(name, [CONFIG, WEIGHTS, *_EXTRAS])
    if WEIGHTS not in files and (index := _listing(name, [SHARDS])):
        _fetch(index[SHARDS], folder / SHARDS)
        files |= _listing(name, shard_names(folder / SHARDS))
    if not any(file.endswith(".safetensors") for file in files):
        raise InputError(f"has no {WEIGHTS} on the hub; pickled weights are never loaded", name)
    _fetch_all(name, files, folder)


def _fetch_all(name: str, files: dict[str, Any], folder: Path) -> None:
    if any(file.endswith((".safetensors", ".onnx")) for file in files):
        size = sum(metadata.size or 0 for metadata in files.values())
        log.warning("downloading %s, %.0f MB, to %s", name, size / 1e6, folder)
    for file, metadata in files.items():
        _fetch(metadata, folder / file)


def _listing(name: str, files: Sequence[str]) -> dict[str, Any]:
    """The address, size and tag of those of `files` that exist."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url
    from huggingface_hub.utils import HfHubHTTPError

    found = {}
    for file in files:
        try:
            found[file] = get_hf_file_metadata(hf_hub_url(name, file))
        except HfHubHTTPError as error:
            # By the status, since a mirror does not say that it is only the file that it lacks.
            if file == CONFIG or getattr(error.response, "status_code", None) != 404:
                raise
    return found


def _fetch(metadata: Any, path: Path) -> None:
    # The client's usual call starts afresh after an interruption; this one takes an offset.
    from huggingface_hub.file_download import http_get

    if path.exists() and path.stat().st_size == metadata.size:
        return
    tag = re.sub(r"\W", "", metadata.etag or "")[:16]
    part = path.with_name(f"{path.name}.{tag}.part")
    with part.open("ab") as file:
        if file.tell() > (metadata.size or 0):
            file.truncate(file.seek(0))
        http_get(
            metadata.location,
            file,
            resume_size=file.tell(),
            expected_size=metadata.size,
            displayed_filename=path.name,
        )
    part.replace(path)
