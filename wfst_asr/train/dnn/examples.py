"""Training utterances for a network: their audio, pitch and aligned phones."""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.features.extract import finish, static_features
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.train.data import FULL_SCALE, Dataset, Item, report_skipped, stored_audio
from wfst_asr.train.stage import Stage


class Example(NamedTuple):
    """`pitch` has F0 and periodicity for each frame. Phone i spans `bounds[i]:bounds[i + 1]`."""

    item: Item
    audio: np.ndarray
    pitch: np.ndarray
    phones: np.ndarray
    bounds: np.ndarray

    @property
    def samples(self) -> np.ndarray:
        return self.audio * np.float32(1 / FULL_SCALE)

    def features(self, model: AcousticModel) -> np.ndarray:
        """Unperturbed, as recognition computes them."""
        static = static_features(self.samples, model.features)
        return finish(np.hstack([static, self.pitch]), model.features)


def load_examples(data: Dataset, stage: Stage | None = None) -> list[Example]:
    """The audio is decoded once into the work folder, and mapped. Without `stage`, no phones."""
    examples = []
    for shard, audio in zip(data.shards, stored_audio(data), strict=True):
        alignments = shard.alignments(stage.alignments) if stage else {}
        for item, raw in shard.analysed():
            name, phones, bounds = item.utterance.id, np.zeros(0, int), np.zeros(1, int)
            if stage:
                if name not in alignments:
                    continue
                phones, bounds = alignments[name].segments(stage.model.units)
                bounds = np.minimum(bounds * stage.model.subsampling, len(raw))
            examples.append(Example(item, audio[name], raw[:, -2:], phones, bounds))
    return examples


def realigned(data: Dataset, examples: list[Example], model: AcousticModel) -> list[Example]:
    """With the phones and boundaries that `model` finds. Those it cannot align are left out."""
    results = list(data.executor.map(_align, Aligner(model, data.lexicon), examples))
    pairs = list(zip(examples, results, strict=True))
    report_skipped({e.item.utterance.id: r for e, r in pairs if isinstance(r, str)}, len(examples))
    return [e._replace(phones=r[0], bounds=r[1]) for e, r in pairs if not isinstance(r, str)]


def _align(aligner: Aligner, example: Example) -> tuple[np.ndarray, np.ndarray] | str:
    model = aligner.model
    try:
        alignment = aligner.align(example.features(model), example.item.words)
    except AlignmentError as error:
        return str(error)
    phones, bounds = alignment.segments(model.units)
    return phones, np.minimum(bounds * model.subsampling, len(example.pitch))
