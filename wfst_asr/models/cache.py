"""What is slow to derive from a model, kept between runs under a hash of its inputs."""

import hashlib
import logging
import os
import shutil
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from wfst_asr.io.errors import InputError
from wfst_asr.io.folders import cache_folder
from wfst_asr.lm import unpacked
from wfst_asr.lm.ngram import NgramModel, NgramScorer
from wfst_asr.models.archive import Model

log = logging.getLogger(__name__)

Item = TypeVar("Item")

MAX_BYTES = 2 * 10**9
"""Of each kind of entry. Every change to a model's words makes a new one."""

_KEY_DIGITS = 20


def cache_path(kind: str, *inputs: bytes) -> Path:
    key = hashlib.sha256()
    for data in inputs:
        key.update(data)
    return cache_folder() / kind / key.hexdigest()[:_KEY_DIGITS]


def cached(
    path: Path,
    build: Callable[[], Item],
    save: Callable[[Item, Path], None],
    load: Callable[[Path], Item],
) -> Item:
    """Writes are atomic and equal, so processes that fill the cache at once do no harm."""
    with suppress(OSError):
        os.utime(path)  # marks the entry as used
    with suppress(InputError):
        return load(path)
    item = build()
    try:
        save(item, path)
        with suppress(OSError):  # another process may be trimming too
            _trim(keep=path)
        return load(path)  # mapped, so that this run compiles the same code as the next needs
    except InputError as error:
        log.warning("the cache cannot be used (WFST_ASR_CACHE moves it): %s", error)
        return item


class MemoryCache:
    """Keeps what was used last, up to `max_bytes` and `max_items`. Threads may share it.

    An item says how large it is by its `nbytes`. The newest is kept whatever its size.
    """

    def __init__(self, max_bytes: int = 128 * 2**20, max_items: int = 128):
        self._limits, self._lock = (max_bytes, max_items), threading.Lock()
        self._items: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.nbytes = 0

    def __reduce__(self) -> tuple[type, tuple[int, int]]:
        return MemoryCache, self._limits  # A worker on another machine fills its own.

    def get(self, key: Hashable, build: Callable[[], Item]) -> Item:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                return self._items[key][0]
        item = build()  # outside the lock, so that a long list holds up nobody else
        size, (max_bytes, max_items) = getattr(item, "nbytes", 0), self._limits
        with self._lock:
            if key not in self._items:
                self._items[key] = item, size
                self.nbytes += size
            while len(self._items) > (1 if self.nbytes > max_bytes else max_items):
                self.nbytes -= self._items.popitem(last=False)[1][1]
        return item


def per_model(make: Callable[[Model], Item]) -> Callable[[Model], Item]:
    """`make`, run once for each model. Its result must not refer to the model itself."""
    made: WeakKeyDictionary[Model, Item] = WeakKeyDictionary()
    lock = threading.Lock()

    def get(model: Model) -> Item:
        with lock:
            if model not in made:
                made[model] = make(model)
            return made[model]

    return get


def own_rescoring_lm(model: Model) -> NgramScorer | None:
    """Like `model.rescoring_lm`, but only for pricing sentences, and unpacked once for all runs."""
    if not (data := model.parts.get("rescoring_lm")):
        return None
    path = cache_path("lms", bytes([unpacked.VERSION]), model.digest("rescoring_lm").encode())
    build = partial(NgramModel.from_bytes, data, model.path or "model")
    return cached(path, build, unpacked.save, unpacked.load)


def _trim(keep: Path) -> None:
    """Delete the least recently used entries beside `keep`, until the rest fit."""
    others = set(keep.parent.glob("[0-9a-f]" * _KEY_DIGITS)) - {keep}
    total = _size(keep)
    for entry in sorted(others, key=os.path.getmtime, reverse=True):
        total += _size(entry)
        if total > MAX_BYTES:
            _delete(entry)


def _size(entry: Path) -> int:
    return sum(map(_size, entry.iterdir())) if entry.is_dir() else entry.stat().st_size


def _delete(entry: Path) -> None:
    if entry.is_dir():
        shutil.rmtree(entry)
    else:
        entry.unlink()
