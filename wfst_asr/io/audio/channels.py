"""Making one channel out of several, and noticing when that does harm."""

from collections.abc import Callable, Iterator

import numpy as np

_Blocks = Iterator[tuple[np.ndarray, int]]

_DEAD_CHANNEL = 1e-3  # of the strongest channel's energy
_ALIKE = 0.95  # the correlation of two channels that plainly hold the same sound

_FRAMES_PER_SECOND, _LEVEL_RATE = 20, 8000
_LOWEST_DB, _ABOVE_FLOOR_DB, _BELOW_PEAK_DB = -80, 12, 20
_OWN_SOUND_DB = 12
_OWN_FRAMES, _OWN_SHARE = 5, 0.05
_UNRELATED, _STEADY_SHARE, _STEADY_POWER = 0.3, 0.01, 1e-5
_MOST_COMPARED = 16  # channels
_RANGE_DB = 120


def one_channel(block: np.ndarray, channel: int | None) -> np.ndarray:
    """Counted from 1; None keeps all. One that this part of a recording lacks is silent."""
    if channel is None:
        return block
    if channel > block.shape[1]:
        return np.zeros((len(block), 1), np.float32)
    return np.ascontiguousarray(block[:, channel - 1 : channel])


def mix_down(blocks: _Blocks, warn: Callable[[str], None]) -> _Blocks:
    """Average the channels, leaving out those dead so far and turning over inverted ones."""
    products, balance, differ = np.zeros((0, 0)), _Balance(0), False
    for block, rate in blocks:
        channels = block.shape[1]
        if channels == 1 or not len(block):
            yield block[:, 0], rate
            continue
        if len(products) != channels:
            differ = differ or balance.differ()
            products, balance = np.zeros((channels, channels)), _Balance(channels)
        products += (latest := _products(block))
        balance.add(block, rate, latest)
        energy = products.diagonal()
        strongest = energy.argmax()
        live = energy >= _DEAD_CHANNEL * energy[strongest]
        inverted = products[strongest] < -0.5 * np.sqrt(energy * energy[strongest])
        weights = np.where(inverted, -1, 1) * live / live.sum()
        yield block @ weights.astype(np.float32), rate
    if differ or balance.differ():
        warn(
            "has channels that differ, as with a speaker on each, so mixing them may garble or "
            "lose speech; use --channel N or --channel each"
        )


def _products(block: np.ndarray) -> np.ndarray:
    """About the mean, or a dead channel with an offset would pass for the strongest."""
    means, products = block[::97].mean(axis=0), block.T @ block
    if (means**2 * len(block) <= 0.1 * products.diagonal()).all():
        return products
    centred = block - block.mean(axis=0, dtype=float).astype(np.float32)
    return centred.T @ centred


class _Balance:
    """How loud each channel is beside each other one, whenever it has sound.

    One source keeps the same balance, whatever the microphones' gains and delays. A speaker on
    each channel tips it now this way and now that.
    """

    def __init__(self, channels: int):
        self._channels = channels = min(channels, _MOST_COMPARED)
        self._products, self._length = np.zeros((channels, channels)), 0
        self._counts = np.zeros((channels, channels, 2 * _RANGE_DB + 1), int)

    def add(self, block: np.ndarray, rate: int, products: np.ndarray) -> None:
        self._products += products[: self._channels, : self._channels]
        self._length += len(block)
        energy = products.diagonal()
        if (np.square(products) >= _ALIKE**2 * np.outer(energy, energy)).all() and energy.all():
            return
        step = max(rate // _LEVEL_RATE, 1)
        size, thinned = rate // step // _FRAMES_PER_SECOND, block[::step, : self._channels].T
        if not (count := thinned.shape[1] // size):
            return
        frames = np.ascontiguousarray(thinned[:, : count * size]).reshape(-1, count, size)
        levels = 10 * np.log10(frames.var(axis=2) + 10.0 ** (-_RANGE_DB / 10))
        for channel, own in enumerate(levels):
            # Hiss and hum are steady, and a gate's digital silence is no floor for them to be over.
            floor = max(own.min(), _LOWEST_DB)
            sounding = own > max(floor + _ABOVE_FLOOR_DB, own.max() - _BELOW_PEAK_DB)
            above = np.clip(np.rint(own - levels)[:, sounding], -_RANGE_DB, _RANGE_DB).astype(int)
            np.add.at(
                self._counts[channel], (np.arange(len(levels))[:, None], above + _RANGE_DB), 1
            )

    def differ(self) -> bool:
        return bool(self._length) and (self._tips() or self._has_steady_stranger())

    def _has_steady_stranger(self) -> bool:
        """A loud sound that never pauses tips no balance, so only its waveform can tell."""
        energy = self._products.diagonal()
        is_loud = energy > max(_STEADY_SHARE * energy.max(), _STEADY_POWER * self._length)
        unrelated = np.square(self._products) < _UNRELATED**2 * np.outer(energy, energy)
        is_steady = ~self._counts.any(axis=(1, 2))
        return bool(unrelated[is_loud & is_steady][:, is_loud].any())

    def _tips(self) -> bool:
        for one, other in np.argwhere(self._counts.any(axis=2) & self._counts.any(axis=2).T):
            own, others = self._counts[one, other], self._counts[other, one, ::-1].cumsum()
            usual = np.searchsorted(others, others[-1] / 2)  # while the other has sound
            if own[usual + _OWN_SOUND_DB :].sum() >= max(_OWN_FRAMES, _OWN_SHARE * own.sum()):
                return True
        return False
