"""Whether a language model's words fit a lexicon, and if not, why."""

from collections.abc import Sequence
from pathlib import Path

from wfst_asr.chinese.text import simplify
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.lexicon import Lexicon

_SAMPLE = 500


def missing_words(words: Sequence[str], lexicon: Lexicon, source: Path | None = None) -> list[str]:
    """The LM's `words` that the lexicon lacks. An LM that mostly misses it is refused."""
    missing = [word for word in words if word not in lexicon]
    known = len(words) - len(missing)
    # A small lexicon with a general LM is fine, provided the LM knows the lexicon's words.
    if 2 * known <= min(len(words), len(lexicon)):
        raise InputError(
            f"only {known} of the LM's {len(words)} words are in the lexicon. The LM has "
            f"{examples(missing)}; the lexicon has {examples(lexicon.entries)}."
            f"{_likely_cause(missing, lexicon)}",
            source,
        )
    return missing


def _likely_cause(missing: Sequence[str], lexicon: Lexicon) -> str:
    sample = missing[:: len(missing) // _SAMPLE + 1]
    causes = ((str.lower, "letter case"), (simplify, "simplified and traditional characters"))
    for fold, cause in causes:
        known = set(map(fold, lexicon.entries))
        if 2 * sum(fold(word) in known for word in sample) > len(sample):
            return f" They differ in {cause}."
    return ""
