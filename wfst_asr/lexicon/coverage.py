"""Why words miss a lexicon."""

from collections.abc import Collection

from wfst_asr.io.chinese import simplify
from wfst_asr.lexicon.lexicon import Lexicon

_SAMPLE = 500


def likely_cause(missing: Collection[str], lexicon: Lexicon) -> str:
    """A remark to append to a message if one cause explains most of `missing`, or else ""."""
    sample = list(missing)[:: len(missing) // _SAMPLE + 1]
    causes = ((str.lower, "letter case"), (simplify, "traditional and simplified characters"))
    for fold, cause in causes:
        known = set(map(fold, lexicon.entries))
        if 2 * sum(fold(word) in known for word in sample) > len(sample):
            return f"; the two differ in {cause}"
    return ""
