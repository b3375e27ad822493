"""An executor whose shards run on the workers of a Dask scheduler."""

import logging
import pickle
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from wfst_asr.io.errors import InputError
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import Part, Result, Shared

log = logging.getLogger(__name__)

# On a worker: the task and shared data of the current pass, unpickled once for all its threads.
_current: dict[str, tuple[Callable, Any]] = {}
_current_lock = threading.Lock()


class DaskExecutor:
    """Workers need this package, and must see the corpus and the work folder at the same paths."""

    def __init__(self, address: str, timeout: float = 15):
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("--scheduler needs Dask: pip install 'wfst-asr[cluster]'") from error
        try:
            self.client = Client(address, timeout=timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error

    def close(self) -> None:
        self.client.close()

    def map(
        self, task: Callable[[Shared, Part], Result], shared: Shared, parts: Sequence[Part]
    ) -> Iterator[Result]:
        """Results come in order, so sums are the same as on one machine, bit for bit."""
        job = self._send(task, shared)
        pending: deque = deque()
        window = self._window()
        try:
            for part in parts:
                # Pickled here, so that Dask does not search the shard for tasks of its own.
                arguments = f"job {job.key}", job, pickle.dumps(part)
                pending.append(self.client.submit(_run, *arguments, pure=False))
                if len(pending) >= window:
                    yield _result(pending.popleft())
                    window = self._window()
            while pending:
                yield _result(pending.popleft())
        finally:
            for future in (*pending, job):
                future.release()

    def _send(self, task: Callable, shared: object) -> Any:
        """As a task rather than scattered data, so that it outlives every worker that holds it."""
        import cloudpickle

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            payload = cloudpickle.dumps((task, shared))
            return self.client.submit(bytes, payload, key=f"shared-{uuid.uuid4().hex}")

    def _window(self) -> int:
        """Enough shards under way to keep every thread busy, as workers come and go."""
        threads = sum(self.client.nthreads().values())
        if not threads:
            log.warning("the scheduler has no workers; waiting for one")
        return 3 * max(threads, 1)


def _run(name: str, job: bytes, part: bytes) -> Any:
    with _current_lock:
        if name not in _current:
            _current.clear()
            _current[name] = pickle.loads(job)
        task, shared = _current[name]
    with one_blas_thread:  # the worker's own threads already fill its cores
        return task(shared, pickle.loads(part))


def _result(future: Any) -> Any:
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    try:
        return future.result()
    except KilledWorker as error:
        raise InputError("one shard ended several workers; are they short of memory?") from error
    except FutureCancelledError as error:
        raise InputError("the Dask scheduler was lost; run the command again to resume") from error
