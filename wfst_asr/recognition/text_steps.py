"""What happens to a transcript after recognition."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from wfst_asr.corpus.normalise import join_words
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lattice.turns import by_channel
from wfst_asr.recognition.transcript import Command, Transcript

TextStep = Callable[[Transcript], Transcript]
"""It may drop, respell, merge or punctuate words, and keeps their times. It gets a whole
recording's transcript, each channel's of a call, or in a stream each final result, and may be
called from several threads."""

Presentations = dict[tuple[bool, str, bool], list[TextStep]]
"""The steps that were made for each choice of `written`, `script` and `fillers`."""


def apply_steps(steps: Iterable[TextStep], transcript: Transcript) -> Transcript:
    """Also to its alternatives. A step that makes a new transcript loses no intent by that."""
    steps, result = list(steps), replace(transcript, alternatives=())
    if steps and any(channels := by_channel(transcript.words)):
        return _apart(steps, transcript, channels)
    for step in steps:
        result = step(result)
        if transcript.has_grammar and not result.has_grammar and result.intent is None:
            result = result.meaning_as(transcript)
    result = replace(result, spoken=transcript.text)
    if steps and result.commands:
        result = replace(result, commands=tuple(_respelled(result.commands, result.words)))
    if transcript.confidence is None:
        return result
    others = tuple(apply_steps(steps, other) for other in transcript.alternatives)
    return replace(result, confidence=transcript.confidence, alternatives=others)


def _apart(
    steps: Sequence[TextStep], call: Transcript, channels: dict[int | None, list[Word]]
) -> Transcript:
    """Each speaker's words make sentences of their own."""
    sides = []
    for channel, words in channels.items():
        commands = tuple(command for command in call.commands if command.channel == channel)
        side = replace(call, words=tuple(words), commands=commands).on_channel(None)
        sides.append(apply_steps(steps, side).on_channel(channel))
    whole = Transcript.joined(sides)
    return replace(call, words=whole.words, commands=whole.commands)


def _respelled(commands: Sequence[Command], words: Sequence[Word]) -> Iterator[Command]:
    starts = [word.start_seconds for word in words]
    for command in commands:
        own = words[bisect_left(starts, command.start) : bisect_left(starts, command.end)]
        yield command._replace(text=join_words(word.text for word in own))
