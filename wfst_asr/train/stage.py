"""Training stages that resume where they were killed."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.io.archive import kind_of, map_file, pack, read_bytes, unpack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.errors import InputError
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, digest

log = logging.getLogger(__name__)


class Stage(NamedTuple):
    """A trained model and the folder of its alignments of the whole dataset."""

    model: AcousticModel
    alignments: Path


Step = Callable[[AcousticModel, int], AcousticModel]


def stage_folder(data: Dataset, name: str, *inputs: object) -> Path:
    """Named after all that goes in, so that changed data or settings never resume stale work."""
    folder = data.work / f"{name}-{digest(data.key, *inputs)}"
    files = list(folder.rglob("*.safetensors"))
    if damaged := next(filter(is_damaged, files), None):
        log.warning("%s is damaged, so its stage starts again", damaged)
        for file in files:
            file.unlink()
    return folder


def is_damaged(path: Path) -> bool:
    """Or missing. A full disk or a power cut can leave a file so."""
    try:
        map_file(path, kind_of(path), sys.maxsize)
    except (InputError, OSError):
        return True
    return False


def iterate(
    folder: Path, steps: int, initial: Callable[[], AcousticModel], step: Step
) -> AcousticModel:
    """Apply `step(model, number)` for each number below `steps`, with a checkpoint after each."""
    checkpoint = folder / "checkpoint.safetensors"
    if checkpoint.exists():
        settings, arrays = unpack(read_bytes(checkpoint), "checkpoint", 1, checkpoint)
        model = AcousticModel.from_bytes(arrays["model"].tobytes(), checkpoint)
        done = settings["steps"]
        log.info("%s: %d of %d steps are already done", folder.name, done, steps)
    else:
        model, done = initial(), 0
    for number in range(done, steps):
        model = step(model, number)
        arrays = {"model": np.frombuffer(model.to_bytes(), np.uint8)}
        write_bytes(checkpoint, pack("checkpoint", 1, {"steps": number + 1}, arrays))
    return model


def run_stage(
    data: Dataset,
    folder: Path,
    initial: Callable[[], AcousticModel],
    passes: int = 0,
    step: Step = lambda model, _: model,
) -> Stage:
    """Like `iterate`, and then the model aligns all of `data`."""

    def step_or_align(model: AcousticModel, number: int) -> AcousticModel:
        if number < passes:
            return step(model, number)
        em.align(data.with_config(model.features), model, folder)
        return model

    return Stage(iterate(folder, passes + 1, initial, step_or_align), folder)
