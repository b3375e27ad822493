"""A name that a release had for an LSTM's training step in fixed point. It now calls torch."""

import torch


def run_lstm(lstm: torch.nn.LSTM, x: torch.Tensor) -> torch.Tensor:
    """The hidden states for (time, sentences, inputs), from a state of zeros."""
    return lstm(x)[0]
