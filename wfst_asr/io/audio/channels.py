"""Making one channel out of several."""

from collections.abc import Iterator

import numpy as np

Blocks = Iterator[tuple[np.ndarray, int]]
"""Float32 blocks of frames by channels, each with its sample rate."""

_DEAD_CHANNEL = 1e-3  # of the strongest channel's energy


def one_channel(block: np.ndarray, channel: int | None) -> np.ndarray:
    """Counted from 1; None keeps all. One that this part of a recording lacks is silent."""
    if channel is None:
        return block
    if channel > block.shape[1]:
        return np.zeros((len(block), 1), np.float32)
    return np.ascontiguousarray(block[:, channel - 1 : channel])


def mix_down(blocks: Blocks) -> Blocks:
    """Average the channels, leaving out those dead so far and turning over inverted ones."""
    products = np.zeros((0, 0))
    for block, rate in blocks:
        channels = block.shape[1]
        if channels == 1 or not len(block):
            yield block[:, 0], rate
            continue
        if len(products) != channels:
            products = np.zeros((channels, channels))
        products += _products(block)
        energy = products.diagonal()
        strongest = energy.argmax()
        live = energy >= _DEAD_CHANNEL * energy[strongest]
        inverted = products[strongest] < -0.5 * np.sqrt(energy * energy[strongest])
        weights = np.where(inverted, -1, 1) * live / live.sum()
        yield block @ weights.astype(np.float32), rate


def _products(block: np.ndarray) -> np.ndarray:
    """About the mean, or a dead channel with an offset would pass for the strongest."""
    means, products = block[::97].mean(axis=0), block.T @ block
    if (means**2 * len(block) <= 0.1 * products.diagonal()).all():
        return products
    centred = block - block.mean(axis=0, dtype=float).astype(np.float32)
    return centred.T @ centred
