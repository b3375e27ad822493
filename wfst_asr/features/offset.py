"""Taking out a DC offset that dwarfs the sound.

Spectra ignore an offset, but the pitch tracker takes its onset for the loudest sound so far, and
amplifying quiet speech makes it huge. A small one, as most microphones have, does no harm.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BLOCK = 800
_LASTING = 10  # blocks. What is briefer is a thump.
_EDGE = 160  # samples at either end, where a resampler rings
# In units of the level of the loud stretches:
_HARMFUL, _JUMP, _CLICK = 2.0, 2.0, 6.0


def without_offset(samples: np.ndarray) -> np.ndarray:
    """The very same array if its offset is harmless. An offset may drift, or jump."""
    blocks = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    if not len(blocks):
        return samples
    means, spreads = blocks.mean(axis=1), blocks.std(axis=1)
    if np.abs(means).max() <= _HARMFUL * _loud(spreads):
        return samples
    offsets = np.median(sliding_window_view(np.pad(means, 2, "edge"), 5), axis=1)
    before, _, after = sliding_window_view(np.pad(offsets, 1, "edge"), 3).T
    level = _loud(spreads[np.abs(after - before) <= spreads])  # A jump is not a sound.
    if (np.abs(offsets) > _HARMFUL * level).sum() < min(_LASTING, len(blocks) / 2):
        return samples
    middles = (np.arange(len(blocks)) + 0.5) * _BLOCK
    centred = samples - np.interp(np.arange(len(samples)), middles, offsets).astype(np.float32)
    unsteady = [slice(_EDGE), slice(-_EDGE, None)]
    for block in np.flatnonzero(np.abs(after - before) > _JUMP * level):
        unsteady.append(span := slice(block * _BLOCK, (block + 1) * _BLOCK))
        old, new = samples[span] - before[block], samples[span] - after[block]
        centred[span] = np.where(np.abs(old) < np.abs(new), old, new)
    for span in unsteady:
        centred[span][np.abs(centred[span]) > _CLICK * level] = 0
    return centred


def _loud(spreads: np.ndarray) -> float:
    """The third loudest block, so that one click does not pass for speech."""
    return float(np.sort(spreads)[-3:][0]) if len(spreads) else 0.0
