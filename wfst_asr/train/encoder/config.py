"""Settings for training on an encoder's states. This module does not need torch."""

from dataclasses import dataclass

from wfst_asr.acoustic.dnn import Shape
from wfst_asr.io.errors import require
from wfst_asr.train.dnn.config import DnnConfig

HEAD = DnnConfig(
    Shape(384, 128, ((-1, 1),) * 2 + ((-2, 2),) * 2, splice=2),
    epochs=8,
    learning_rate=2e-3,
    weight_decay=0.15,
    dropout=0.15,
    batch_steps=2400,
)


@dataclass(frozen=True)
class EncoderConfig:
    """`copies` counts the corpus itself and the perturbed copies of it that are encoded. `share`
    is the new network's part of each score."""

    dnn: DnnConfig = HEAD
    copies: int = 3
    share: float = 0.7

    def __post_init__(self) -> None:
        require(self.copies >= 1, "there must be at least one copy of the corpus")
        require(0 < self.share <= 1, "the encoder's share must be above 0 and at most 1")
