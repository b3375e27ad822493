"""A real scheduler and two worker processes on loopback."""

import os
import signal
from dataclasses import dataclass

import pytest
from distributed import LocalCluster, get_task_stream

from tests.train import beeps
from wfst_asr.cli.main import main
from wfst_asr.corpus.read import read_transcripts
from wfst_asr.io.errors import InputError
from wfst_asr.runtime.cluster import DaskExecutor
from wfst_asr.train import data
from wfst_asr.train.gmm import GmmConfig, train_gmm
from wfst_asr.train.tree import TreeConfig

CONFIG = GmmConfig("tri", 24, 20, 5, TreeConfig(20, 10, 10), 40, passes=3, realign_every=2)


@pytest.fixture(scope="module")
def executor():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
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
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster:
        address = cluster.scheduler_address
    with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
        DaskExecutor(address, timeout=0.3)
