"""A corpus's features and frame targets, for training a scorer elsewhere."""

import io
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.names import file_name
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.progress import progress
from wfst_asr.lexicon.segment import not_in_lexicon
from wfst_asr.models.archive import Model
from wfst_asr.runtime.executor import Executor
from wfst_asr.tools.align.job import MAX_SECONDS, AlignJob

INDEX, VERSION = "features.json", 1


def export_targets(
    model: Model, utterances: Sequence[Utterance], out: Path, outputs: Outputs, executor: Executor
) -> list[InputError]:
    """Write `ID.npz` for each utterance, then the index. Returns why the others were left out."""
    acoustic = model.acoustic
    paths = {utterance.id: out / file_name(utterance.id, ".npz") for utterance in utterances}
    outputs.check(out / INDEX, *paths.values())
    utterances = for_model(utterances, acoustic.features, executor)
    results = executor.map(_arrays, AlignJob.of(model, utterances), utterances)
    errors, files = [], {}
    for (name, path), result in zip(
        paths.items(), progress(results, len(paths), "aligning"), strict=True
    ):
        if isinstance(result, InputError):
            errors.append(InputError(f"{name}: {result}"))
            outputs.remove(path)
        else:
            outputs.write(path, result)
            files[name] = path.name
    index = {
        "version": VERSION,
        "features": asdict(acoustic.features),
        "step": acoustic.subsampling,
        "emissions": acoustic.scorer.num_emissions,
        "fingerprint": acoustic.units.fingerprint,
        "files": files,
    }
    outputs.write(out / INDEX, json.dumps(index, indent=2) + "\n")
    return errors


def _arrays(job: AlignJob, utterance: Utterance) -> bytes | InputError:
    model, buffer = job.aligner.model, io.BytesIO()
    try:
        require(utterance.text is not None, "has no transcript")
        words = job.transcripts[utterance.id]
        if unknown := [word for word in words if word not in job.aligner.lexicon]:
            raise not_in_lexicon(unknown)
        sound = sound_of(utterance)
        require(
            len(sound) <= MAX_SECONDS * SAMPLE_RATE, f"lasts over {MAX_SECONDS} s; cut it first"
        )
        by_step = job.aligner.align(sound, words).emissions(model.units)
    except InputError as error:
        return error
    features = sound.features(model.features)
    targets = by_step.take(np.arange(len(features)) // model.subsampling, mode="clip")
    np.savez(buffer, features=features, targets=targets)
    return buffer.getvalue()
