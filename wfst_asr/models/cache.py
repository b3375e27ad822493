"""What is slow to derive from a model, kept in memory or between runs."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

from wfst_asr.io.cache import cache_path, cached
from wfst_asr.lm import unpacked
from wfst_asr.lm.ngram import NgramModel, NgramScorer
from wfst_asr.models.archive import Model


class _Measured(Protocol):
    @property
    def nbytes(self) -> int: ...


Item = TypeVar("Item")
Kept = TypeVar("Kept", bound=_Measured)


class MemoryCache:
    """Keeps what was used last, up to `max_bytes` and `max_items`. Threads may share it.

    The newest is kept whatever its size.
    """

    def __init__(self, max_bytes: int = 128 * 2**20, max_items: int = 128):
        self._limits, self._lock = (max_bytes, max_items), threading.Lock()
        self._items: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.nbytes = 0

    def __reduce__(self) -> tuple[type, tuple[int, int]]:
        return MemoryCache, self._limits  # A worker on another machine fills its own.

    def get(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                return self._items[key][0]
        item = build()  # outside the lock, so that a long list holds up nobody else
        size, (max_bytes, max_items) = item.nbytes, self._limits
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
    if "rescoring_lm" not in model.parts:
        return None
    path = cache_path("lms", bytes([unpacked.VERSION]), model.digest("rescoring_lm").encode())

    def build() -> NgramScorer:
        return NgramModel.from_bytes(model.parts["rescoring_lm"], model.path or "model")

    return cached(path, build, unpacked.save, unpacked.load)


@per_model
def pricing_lm(model: Model) -> NgramScorer:
    """Its largest n-gram model. All who price sentences share it, and its index of words."""
    return own_rescoring_lm(model) or model.lm
