"""An executor whose shards run on the workers of a Dask scheduler."""

import io
import logging
import pickle
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from wfst_asr.io.errors import InputError, require
from wfst_asr.runtime.blas import one_blas_thread

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0

# On a worker: the task and shared data of the current pass, unpickled once for all its threads.
_current: dict[str, tuple[Callable, Any]] = {}
_current_lock = threading.Lock()


class DaskExecutor:
    """Workers need this release, and must see the corpus and the work folder at the same paths.

    A worker that reports a file as unreadable is believed only if this machine fails on it too.
    `ahead` parts are handed out for each of the workers' threads.
    """

    def __init__(self, address: str, timeout: float = 15, ahead: int = 3):
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("--scheduler needs Dask: pip install 'wfst-asr[cluster]'") from error
        try:
            self.client = Client(address, timeout=timeout, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            cause = str(error).strip().partition("\n")[0]
            if address.startswith("tls://"):
                cause = "tls:// needs certificates, in Dask's setting distributed.comm.tls"
            raise InputError(f"no Dask scheduler answers at {address}: {cause}") from error
        self._address, self._release, self._ahead = address, _release_finder()(), ahead
        self._checked: set[str] = set()
        self._threads: int | None = None
        with self._connection():
            found = self.client.run_on_scheduler(_release_finder())
            require(found, f"the Dask scheduler at {address} lacks wfst-asr; install it there")
            self._check_workers()

    def close(self) -> None:
        self.client.close()

    def map(self, task: Callable, shared: Any, parts: Iterable) -> Iterator[Any]:
        """Results come in order, so sums are the same as on one machine, bit for bit."""
        pending: deque = deque()
        with self._connection():
            while not self._check_workers():
                time.sleep(_POLL_SECONDS)
            job = self._send(task, shared)
        try:
            for part in parts:
                # Pickled here, so that Dask does not search the shard for tasks of its own.
                arguments = f"job {job.key}", job, pickle.dumps(part)
                with self._connection():
                    future = self.client.submit(_run, *arguments, pure=False)
                pending.append((future, partial(task, shared, part)))
                if len(pending) >= self._ahead * (self._threads or 1):
                    yield self._result(*pending.popleft())
            while pending:
                yield self._result(*pending.popleft())
        finally:
            for future in (job, *(future for future, _ in pending)):
                future.release()

    def _send(self, task: Callable, shared: object) -> Any:
        """As a task rather than scattered data, so that it outlives every worker that holds it."""
        import cloudpickle

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            payload = cloudpickle.dumps((task, shared))
            return self.client.submit(bytes, payload, key=f"shared-{uuid.uuid4().hex}")

    def _result(self, future: Any, run_here: Callable[[], Any]) -> Any:
        with self._connection():
            answer = None
            while answer is None:
                try:
                    with suppress(TimeoutError):
                        answer = future.result(_POLL_SECONDS)
                finally:  # A worker that has just joined may be the cause of any error.
                    self._check_workers()
        worker, pickled, failures = answer
        if not failures:
            return pickle.loads(pickled)
        with one_blas_thread:
            result = run_here()
        own = {error.path for error in _pickled(result)[1]}
        for error in failures:
            require(
                error.path in own,
                f"the Dask worker {worker} fails where this machine does not ({error}); "
                "every machine must see the corpus and the work folder at the same paths",
            )
        return result

    def _check_workers(self) -> int:
        """Returns their threads. Workers may come and go at any time."""
        threads = self.client.nthreads()
        if new := sorted(threads.keys() - self._checked):
            releases = self.client.run(_release_finder(), workers=new, on_error="ignore")
            for worker, release in releases.items():
                require(
                    release == self._release,
                    f"the Dask worker {worker} has {release or 'no wfst-asr'}, but this machine "
                    f"has {self._release}; install the same on every machine, and restart it",
                )
            self._checked |= releases.keys()
        if not threads and self._threads != 0:
            cause = "the last worker has gone" if self._threads else "the scheduler has no workers"
            log.warning("%s; waiting for one to join %s", cause, self._address)
        self._threads = sum(threads.values())
        return self._threads

    @contextmanager
    def _connection(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise InputError("one shard ended several workers; is memory short?") from error
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            message = f"the Dask scheduler at {self._address} was lost; run the command again"
            raise InputError(message) from error


def _release_finder() -> Callable[[], str | None]:
    """An inner function travels as code, so a machine can run it whatever it has installed."""

    def release() -> str | None:
        import zlib
        from pathlib import Path

        try:
            import wfst_asr
        except ImportError:
            return None
        sources = Path(wfst_asr.__file__).parent.rglob("*.py")
        checksum = sum(zlib.crc32(path.read_text("utf-8").encode()) for path in sources)
        return f"wfst-asr {wfst_asr.__version__} (code {checksum % 2**32:08x})"

    return release


def _run(name: str, job: bytes, part: bytes) -> tuple[str, bytes, list[InputError]]:
    from distributed import get_worker

    try:
        with _current_lock:
            if name not in _current:
                _current.clear()
                _current[name] = pickle.loads(job)
            task, shared = _current[name]
        with one_blas_thread:  # the worker's own threads already fill its cores
            return get_worker().address, *_pickled(task(shared, pickle.loads(part)))
    except InputError as error:
        return get_worker().address, b"", [error]
    except OSError as error:
        return get_worker().address, b"", [InputError(str(error))]


def _pickled(result: object) -> tuple[bytes, list[InputError]]:
    """A task's result, and the errors in it that name a file."""
    buffer, failures = io.BytesIO(), []

    class Pickler(pickle.Pickler):
        def reducer_override(self, item: object) -> Any:
            if isinstance(item, InputError) and item.path is not None:
                failures.append(item)
            return NotImplemented

    Pickler(buffer, pickle.HIGHEST_PROTOCOL).dump(result)
    return buffer.getvalue(), failures
