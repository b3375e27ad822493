"""Forked workers: their order, what they share, and how they end."""

import os
import signal
import subprocess
import sys
import threading

import pytest

from wfst_asr.io.errors import InputError
from wfst_asr.runtime.executor import CAN_FORK, INLINE, ProcessExecutor, batch_executor

pytestmark = [
    pytest.mark.skipif(not CAN_FORK, reason="threads are used here"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning"),
]


def test_workers_share_what_cannot_be_pickled_and_keep_the_order():
    shared = threading.Lock(), 10
    found = list(ProcessExecutor(2).map(lambda s, n: (s[1] * n, os.getpid()), shared, range(30)))
    assert [product for product, _ in found] == list(range(0, 300, 10))
    assert os.getpid() not in {pid for _, pid in found}


def test_a_killed_worker_is_an_error_and_not_a_hang():
    with pytest.raises(InputError, match="worker process was ended"):
        list(ProcessExecutor(2).map(lambda *_: os.kill(os.getpid(), signal.SIGKILL), 0, range(3)))


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_busy_workers_end_with_their_parent(sent):
    script = (
        "import signal, time; from wfst_asr.runtime.executor import ProcessExecutor;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "work = lambda *_: (print('busy', flush=True), time.sleep(600));"
        "list(ProcessExecutor(2).map(work, 0, range(9)))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        assert process.stdout.readline().startswith(b"busy")
        process.send_signal(sent)
        process.communicate(timeout=60)  # The pipes close only when every worker has gone.
    assert process.returncode == -sent


def test_nothing_is_forked_for_one_part_or_beside_another_thread():
    assert batch_executor(4, 1) is batch_executor(1, 4) is INLINE
    (other := threading.Timer(60, print)).start()
    assert not isinstance(batch_executor(2, 9), ProcessExecutor)
    other.cancel()
