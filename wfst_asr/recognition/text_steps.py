"""What happens to a transcript after recognition."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from wfst_asr.recognition.transcript import Transcript

TextStep = Callable[[Transcript], Transcript]
"""It may respell, merge or punctuate words, and keeps their times. It gets a whole recording's
transcript, or in a stream each final result, and may be called from several threads."""

Presentations = dict[tuple[bool, str], list[TextStep]]
"""The steps that were made for each choice of `written` and `script`."""


def apply_steps(steps: Iterable[TextStep], transcript: Transcript) -> Transcript:
    """Also to its alternatives. A step that makes a new transcript loses no intent by that."""
    steps, result = list(steps), replace(transcript, alternatives=())
    for step in steps:
        result = step(result)
        if transcript.has_grammar and not result.has_grammar and result.intent is None:
            result = result.meaning_as(transcript)
    if transcript.confidence is None:
        return result
    others = tuple(apply_steps(steps, other) for other in transcript.alternatives)
    return replace(result, confidence=transcript.confidence, alternatives=others)
