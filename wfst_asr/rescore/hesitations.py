"""Offering a hesitation wherever the first pass heard a word that sounds like one.

A hesitation has no tone of its own, but the lexicon must give it one. So the search often finds
only a word with the right pitch, such as 恩 for 嗯.
"""

from dataclasses import replace

import numpy as np

from wfst_asr.chinese.fillers import SOUND_ALIKES
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.lattice.lattice import Lattice

_PAUSE = 0.1  # seconds. Within a name, such as 科恩, there is none.


def with_hesitations(lattice: Lattice) -> Lattice:
    """Each sound-alike that follows a pause and is long enough gets a twin, at the same costs."""
    alike = [place for place, word in enumerate(lattice.words) if word in SOUND_ALIKES]
    words, arcs, twins = list(lattice.words), [], []
    for arc in np.flatnonzero(np.isin(lattice.word, alike)).tolist():
        heard = lattice.arc_word(arc)
        hesitation, shortest = SOUND_ALIKES[heard.text]
        if heard.end - heard.start >= shortest * FRAMES_PER_SECOND and _follows_pause(lattice, arc):
            if hesitation not in words:
                words.append(hesitation)
            arcs.append(arc)
            twins.append(words.index(hesitation))
    if not arcs:
        return lattice
    copied = np.append(np.arange(lattice.num_arcs), arcs)
    order = np.argsort(lattice.source[copied], kind="stable")
    copied, word = copied[order], np.append(lattice.word, twins)[order]
    both = lattice.rewired(copied, lattice.source[copied], lattice.target[copied])
    return replace(both, word=word, words=words)


def _follows_pause(lattice: Lattice, arc: int) -> bool:
    before = np.flatnonzero(lattice.target == lattice.source[arc])
    if not len(before):
        return True
    silence = lattice.arc_word(arc).start - lattice.arc_word(before[0]).end
    return silence >= _PAUSE * FRAMES_PER_SECOND
