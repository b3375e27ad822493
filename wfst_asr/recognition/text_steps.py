"""What happens to a transcript after recognition."""

from collections.abc import Callable, Iterable

from wfst_asr.recognition.transcript import Transcript

TextStep = Callable[[Transcript], Transcript]
"""It may respell, merge or punctuate words, and keeps their times. It gets a whole recording's
transcript, or in a stream each final result, and may be called from several threads."""


def apply_steps(steps: Iterable[TextStep], transcript: Transcript) -> Transcript:
    for step in steps:
        transcript = step(transcript)
    return transcript
