"""Settings for training a network. This module does not need torch."""

from dataclasses import dataclass, replace
from typing import Self

from wfst_asr.acoustic.dnn import SUBSAMPLING, Shape
from wfst_asr.io.errors import require

OBJECTIVES = ("mmi", "ce")
_SMALLEST_LANE = 600  # steps; batch normalisation needs several utterances


@dataclass(frozen=True)
class DnnConfig:
    """`objective` is lattice-free MMI or cross-entropy. With `realign`, the network replaces the
    alignments half-way through. `batch_steps` is the size of a batch, in 30 ms steps. An
    update averages `lanes` batches, which can run on a thread each.

    `harder` is for long runs, which would learn the corpus by heart: it evens out the speakers,
    perturbs the speech further, skips layers, and asks MMI for a margin. Fine-tuning keeps this
    `share` of its change to each weight.
    """

    shape: Shape = Shape()
    objective: str = "mmi"
    epochs: int = 17
    states: int = 1000
    learning_rate: float = 2.5e-3
    weight_decay: float = 0.1
    dropout: float = 0.1
    batch_steps: int = 2400
    augment: bool = True
    realign: bool = False
    pretrain: bool = False
    seed: int = 0
    harder: bool = False
    lanes: int = 1
    share: float = 1.0

    def __post_init__(self) -> None:
        require(self.objective in OBJECTIVES, f"the objective is {' or '.join(OBJECTIVES)}")
        sizes = (self.epochs, self.states, self.batch_steps, self.lanes)
        require(min(sizes) >= 1, "sizes must be positive")
        require(self.learning_rate > 0, "the learning rate must be positive")
        require(0 <= self.share <= 1, "the share must be from 0 to 1")
        require(0 <= self.dropout < 1, "dropout must be at least 0 and below 1")
        require(self.augment or not self.harder, "a harder run needs augmentation")
        require(
            not (self.pretrain and self.shape.bottleneck), "RBM pre-training needs a plain network"
        )

    def for_corpus(self, frames: int, states: int) -> Self:
        """A small corpus needs smaller batches, to make enough updates, and fewer states."""
        config = replace(self, states=min(self.states, states))
        update = max(frames // SUBSAMPLING // 80, 150)
        if update >= self.batch_steps * self.lanes:
            return config
        lanes = min(self.lanes, max(update // _SMALLEST_LANE, 1))
        return replace(config, batch_steps=update // lanes, lanes=lanes)


FIRST_ROUND = DnnConfig(batch_steps=1200, lanes=2)
FINE_TUNING = DnnConfig(epochs=4, learning_rate=2e-4, dropout=0.05, batch_steps=800)
