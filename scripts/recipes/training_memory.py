"""Peak memory and CPU time of a monophone iteration on the Mandarin corpus, once and ten times."""

import argparse
import copy
import multiprocessing
import resource
import time
from dataclasses import replace
from pathlib import Path

from mandarin_data import gmm_config, training_data

from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.train import em
from wfst_asr.train.data import Dataset
from wfst_asr.train.gmm import train_gmm
from wfst_asr.train.stage import Stage

RUNS: tuple[tuple[em.Method, int], ...] = (("stored", 1), ("stored", 10), ("viterbi", 1))


def measure(data: Dataset, stage: Stage, method: em.Method, times: int) -> str:
    alignments = stage.alignments if method == "stored" else None
    em.expect(replace(data, shards=data.shards[:1]), stage.model, method, alignments)  # compiles
    # Every listing has transcripts of its own in memory; only the files on disk are shared.
    copies = (copy.deepcopy(shard) for _ in range(times - 1) for shard in data.shards)
    data = replace(data, shards=(*data.shards, *copies))
    start = time.process_time()
    totals = em.expect(data, stage.model, method, alignments)
    em.maximise(stage.model, totals)
    seconds, hours = time.process_time() - start, totals.frames * FRAME_SECONDS / 3600
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| {method} | {hours:.1f} | {megabytes:.0f} MB | {seconds / hours:.2f} s |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("exp", type=Path)
    given = parser.parse_args()
    # Children of a server started now do not inherit this process's peak memory.
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as fresh:
        data = training_data(given.data, given.exp, jobs=1)
        stage = train_gmm(data, gmm_config(data, "mono"))["mono"]
        print("| alignments | hours | peak memory | CPU time for an hour |\n|---|---|---|---|")
        for method, times in RUNS:
            print(fresh.apply(measure, (data, stage, method, times)), flush=True)


if __name__ == "__main__":
    main()
