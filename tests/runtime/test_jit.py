import os
import subprocess
import sys

import pytest

MODULE = """
import numpy as np
from wfst_asr.runtime.jit import kernel

@kernel
def distinct(values):
    seen = {values[0]: 0}
    for value in values:
        seen[value] = 1
    return len(seen)

print(distinct(np.array([3, 0, 3, 5])), sum(distinct.stats.cache_hits.values()))
"""


def run(folder, **environment):
    if not (folder / "module.py").exists():
        (folder / "module.py").write_text(MODULE)
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, folder / "module.py"]
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True)


def test_the_second_process_loads_compiled_code(tmp_path):
    assert [run(tmp_path).stdout for _ in range(2)] == ["3 0\n", "3 1\n"]


def test_code_runs_with_nowhere_to_keep_it(tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file in the way")
    result = run(tmp_path, XDG_CACHE_HOME=str(blocked), HOME=str(blocked))
    assert result.stdout == "3 0\n"
    assert result.stderr.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_damaged_code_is_compiled_again_and_kept(tmp_path, suffix, kept):
    run(tmp_path)
    [file] = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    damaged, mended = run(tmp_path), run(tmp_path)
    assert (damaged.stdout, mended.stdout, mended.stderr) == ("3 0\n", "3 1\n", "")
    assert f"{file.parent} is damaged" in damaged.stderr


def test_code_runs_when_the_disk_fills(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    (tmp_path / "module.py").write_text(limit + MODULE)
    for result in (run(tmp_path), run(tmp_path)):
        assert result.stdout == "3 0\n"
        assert result.stderr.count("NUMBA_CACHE_DIR") == 1


# numba itself goes on working in each case, as it would after a change of its own.
RENAMED_LOADER = """
from numba.core.caching import Cache
load = Cache._load_overload
del Cache._load_overload
Cache.load_overload = lambda self, sig, context: context.refresh() or load(self, sig, context)
"""
MOVED_RUNTIME = """
import numba
numba.njit(lambda: 0)()
del numba.core.runtime.rtsys
"""


@pytest.mark.parametrize("change", [RENAMED_LOADER, MOVED_RUNTIME], ids=["loader", "runtime"])
def test_compiled_code_is_still_loaded_when_numbas_internals_change(tmp_path, change):
    (tmp_path / "module.py").write_text(change + MODULE)
    assert [run(tmp_path).stdout for _ in range(2)] == ["3 0\n", "3 1\n"]
