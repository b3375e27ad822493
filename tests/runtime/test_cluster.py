"""A real scheduler and two worker processes on loopback."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import pytest
from distributed import LocalCluster, get_task_stream

from tests.train import beeps
from wfst_asr.cli.main import main
from wfst_asr.corpus.channels import Side
from wfst_asr.corpus.read import read_transcripts
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError
from wfst_asr.runtime.cluster import DaskExecutor
from wfst_asr.train import data
from wfst_asr.train.gmm import GmmConfig, train_gmm
from wfst_asr.train.tree import TreeConfig

CONFIG = GmmConfig("tri", 24, 20, 5, TreeConfig(20, 10, 10), 40, passes=3, realign_every=2)


LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def executor():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        executor = DaskExecutor(cluster.scheduler_address)
        yield executor
        executor.close()


@dataclass
class Saboteur:
    """Kills the worker that has just done one shard of the fourth pass, before it can answer."""

    executor: DaskExecutor
    marker: os.PathLike
    passes: int = 0

    def map(self, task, shared, parts):
        self.passes += 1
        marker, victim = self.marker, parts[2].path if self.passes == 4 else None

        def deadly(shared, part):
            result = task(shared, part)
            if part.path == victim and not marker.exists():
                marker.write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        return self.executor.map(deadly, shared, parts)


def test_the_model_equals_the_local_one_though_a_worker_is_killed(executor, tmp_path, monkeypatch):
    monkeypatch.setattr(data, "SHARD_SIZE", 4)
    corpus, marker = beeps.write_corpus(tmp_path / "corpus"), tmp_path / "killed"
    local = train_gmm(beeps.dataset(corpus, tmp_path / "local"), CONFIG)["tri"].model
    workers = executor.client.run(os.getpid).values()
    remote = beeps.dataset(corpus, tmp_path / "remote", Saboteur(executor, marker))
    model = train_gmm(remote, CONFIG)["tri"].model
    assert int(marker.read_text()) in workers
    assert model.to_bytes() == local.to_bytes()


def test_the_commands_use_the_workers(executor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # not the workers' folder, so relative paths must be resolved here
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    beeps.write_corpus(tmp_path / "corpus", 12)
    (tmp_path / "lexicon").write_text(beeps.LEXICON)
    for line in (
        "train corpus --lexicon lexicon --stage mono --passes 6 --out m",
        "decode corpus --model m --out decoded",
    ):
        with get_task_stream(executor.client) as stream, pytest.raises(SystemExit, match="0"):
            main([*line.split(), "--scheduler", executor.client.scheduler.address])
        assert len(stream.data) >= 12
    assert read_transcripts("decoded/text") == read_transcripts("corpus")


def test_shared_data_is_unpacked_once_on_each_worker_and_order_is_kept(executor):
    def count(seen, part):
        seen.append(part)
        return part, os.getpid(), len(seen)

    results = list(executor.map(count, [], range(20)))
    assert [part for part, _, _ in results] == list(range(20))
    firsts = [pid for _, pid, calls in results if calls == 1]
    assert sorted(firsts) == sorted({pid for _, pid, _ in results})


def test_a_users_mistake_on_a_worker_arrives_as_it_was_raised(executor):
    def refuse(shared, part):
        raise InputError("is damaged", "a.wav", 3)

    with pytest.raises(InputError, match="^a.wav:3: is damaged$"):
        list(executor.map(refuse, None, [0]))


def test_a_scheduler_that_has_stopped_is_named():
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
    with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
        DaskExecutor(address, timeout=0.3)
    with pytest.raises(InputError, match="needs certificates"):
        DaskExecutor(address.replace("tcp", "tls"), timeout=0.3)


@pytest.fixture
def blind(executor):
    """The workers fail to read any audio."""

    def close_eyes():
        def fail(utterance):
            raise InputError("cannot be read: No such file or directory", utterance.audio)

        Utterance.kept = Utterance.samples, Utterance.blocks
        Utterance.samples = Utterance.blocks = fail

    def open_eyes():
        Utterance.samples, Utterance.blocks = Utterance.kept

    executor.client.run(close_eyes)
    yield executor
    executor.client.run(open_eyes)


@pytest.mark.parametrize(
    "line", ["train corpus --lexicon lexicon --out m", "decode corpus --model gmm --out m"]
)
def test_a_worker_that_cannot_see_the_audio_is_named(blind, tmp_path, monkeypatch, capsys, line):
    monkeypatch.chdir(tmp_path)
    corpus = beeps.write_corpus(tmp_path / "corpus", 3)
    (tmp_path / "lexicon").write_text(beeps.LEXICON)
    with pytest.raises(SystemExit, match="2"):
        main([*line.split(), "--scheduler", blind.client.scheduler.address])
    message = capsys.readouterr().err
    assert any(f"worker {name} fails" in message for name in blind.client.nthreads())
    assert not beeps.dataset(corpus, tmp_path / "m.work").skipped


def test_a_file_that_nobody_can_read_is_only_left_out(executor, tmp_path):
    corpus = beeps.write_corpus(tmp_path / "corpus", 3)
    (corpus / "u01.wav").write_text("not audio")
    assert list(beeps.dataset(corpus, tmp_path / "work", executor).skipped) == ["u01"]


def test_a_worker_on_another_release_is_refused(executor):
    def pretend(version):
        import wfst_asr

        wfst_asr.__version__, old = version, wfst_asr.__version__
        return old

    worker = min(executor.client.nthreads())
    old = executor.client.run(pretend, "0.0.1", workers=[worker])[worker]
    try:
        with pytest.raises(InputError, match=f"{worker} has wfst-asr 0.0.1 .* has wfst-asr {old}"):
            DaskExecutor(executor.client.scheduler.address)
    finally:
        executor.client.run(pretend, old)


def test_the_last_worker_and_then_the_scheduler_are_missed(caplog):
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        results = DaskExecutor(cluster.scheduler_address).map(max, 0, range(100))
        assert next(results) == 0
        cluster.scale(0)

        def close_once_missed():
            deadline = time.monotonic() + 60
            while "last worker has gone" not in caplog.text and time.monotonic() < deadline:
                time.sleep(0.1)
            cluster.close()

        results = (time.sleep(0.5) for _ in results)
        (closing := threading.Thread(target=close_once_missed)).start()
        with caplog.at_level(logging.WARNING), pytest.raises(InputError, match="was lost"):
            list(results)
        closing.join()
    assert "last worker has gone" in caplog.text


def test_an_interrupt_during_start_up_is_quiet():
    script = (
        "import importlib, os, signal; from wfst_asr.cli.main import main;"
        "importlib.import_module = lambda *_: os.kill(os.getpid(), signal.SIGINT);"
        "signal.signal(signal.SIGINT, signal.default_int_handler); main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "train"], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


def test_transcripts_equal_the_local_ones_though_a_worker_is_killed(
    executor, tmp_path, monkeypatch, capsys
):
    def die_once(marker):
        opened = Side.open

        def deadly(side):
            Side.open = opened if marker.exists() else deadly
            if side.id == "u05" and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return opened(side)

        Side.open = deadly

    def run(line, status):
        with pytest.raises(SystemExit, match=status):
            main(line.split())
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    beeps.write_corpus(tmp_path / "corpus", 12)
    (tmp_path / "lexicon").write_text(beeps.LEXICON)
    run("train corpus --lexicon lexicon --stage mono --passes 6 --out m", "0")
    (tmp_path / "corpus/u03.wav").write_text("not audio")
    line = "transcribe corpus --model m --format json --all-audio"
    local = run(line, "2")
    executor.client.run(die_once, tmp_path / "killed")
    remote = run(f"{line} --scheduler {executor.client.scheduler.address}", "2")
    assert (tmp_path / "killed").exists() and "u03.wav" in remote.err
    assert remote.out == local.out and local.out.count('"word"') > 11
