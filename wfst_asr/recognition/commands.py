"""Cutting audio so that each stretch holds one command of a grammar, or none.

A pause may lie between two commands or inside one, so only the grammar can say where to cut. The
rejector's free loop finds the phrases between pauses. Each run of phrases is then tried as one
command, and dynamic programming picks the runs that together fit the audio best.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.pauses import LONGEST_SECONDS
from wfst_asr.features.segmenter import Segmenter, Stretch
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.rejection import EXTRA_SOUND_COST, Fit, Rejector, Verdict
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import INLINE, Executor

if TYPE_CHECKING:
    from wfst_asr.recognition.grammars import ReadyGrammar

# In seconds:
_PAUSE = 0.15  # parts two commands
_LONG_PAUSE = 0.5  # parts a command from other speech, of whose sentence it might else be a part
_USUAL_PAUSE = 0.8  # costs nothing inside a command
_ENDING_PAUSE = 2.0  # ends a whole command, whose free speech would else take in what follows

# Where both readings fit, as with digits, these make a pause of 1.2 s part two commands.
_COMMAND_COST, _COST_OF_A_SECOND, _MOST_PAUSE_COST = 8.0, 20.0, 12.0
_OTHER_SPEECH = 2.0  # times the rejector's allowance, so that no poorly heard word is cut off
_LONGEST = LONGEST_SECONDS * SAMPLE_RATE


class _Phrase(NamedTuple):
    """Speech from `start` to `end` seconds. With its share of the pauses on both sides, it has
    the recording's `samples`, their `scores`, and the loop's `free_costs`."""

    start: float
    end: float
    samples: range
    scores: np.ndarray
    free_costs: np.ndarray
    opens_piece: bool

    @property
    def seconds(self) -> float:
        return self.end - self.start


class _Run(NamedTuple):
    """The phrases from `first` up to `end`."""

    first: int
    end: int
    is_command: bool


@dataclass(frozen=True, eq=False)
class CommandFinder:
    """Unless it `rejects`, speech that fits no command gives a forced choice, and is cut less.
    So is speech that goes to the `fallback`."""

    segmenter: Segmenter
    first_pass: FirstPass
    rejector: Rejector
    rejects: bool = True
    grammar: "ReadyGrammar | None" = None
    fallback: FirstPass | None = None

    def scores(self, sound: Sound) -> np.ndarray:
        return sound.once((self, "scores"), lambda: self.first_pass.scores(sound))

    def free_fit(self, sound: Sound) -> Fit:
        return sound.once((self, "loop"), lambda: self.rejector.free_fit(self.scores(sound)))

    def judged(self, scores: np.ndarray, free: Fit) -> tuple[Lattice, Verdict]:
        """The first pass's lattice of a stretch. If that is not accepted, the fallback's or an
        empty one."""
        lattice = self.first_pass.search(scores)
        verdict = self.rejector.judge(lattice, free, self.first_pass.config.weights)
        if verdict.accepted and self.rejects and self.first_pass.graph.origin.is_grammar:
            verdict = verdict._replace(accepted=self.rejector.has_every_syllable(lattice, free))
        if self.grammar and (verdict.accepted or not self.rejects):
            lattice, is_allowed = self.grammar.allowed(lattice)
            verdict = verdict._replace(accepted=is_allowed)
        if not self.rejects or verdict.accepted:
            return lattice, verdict._replace(accepted=True)
        frames = lattice.num_frames
        if self.fallback and verdict.rejected:
            return replace(self.fallback.search(scores), dictated=((0, frames),)), verdict
        return Lattice.empty(frames, True), verdict

    def stretches(
        self, pieces: Iterable[Stretch], executor: Executor = INLINE
    ) -> Iterator[Stretch]:
        """The same audio, cut anew. A piece that stays as it is keeps its `Sound`, and so is not
        scored again."""
        held: dict[range, Sound] = {}
        phrases: list[_Phrase] = []
        for span, sound, own in executor.map(CommandFinder._heard, self, pieces):
            held[span] = sound
            phrases += own
            if span.stop - next(iter(held)).start >= 2 * _LONGEST:
                yield from self._settled(held, phrases, span.stop - _LONGEST)
        yield from self._settled(held, phrases, inf)

    @one_blas_thread
    def _heard(self, piece: Stretch) -> tuple[range, Sound, list[_Phrase]]:
        sound, first = piece.sound, round(piece.start * SAMPLE_RATE)
        span = range(first, first + len(sound))
        if not self.segmenter.has_speech(sound):
            return span, sound, []
        scores, free = self.scores(sound), self.free_fit(sound)
        if not len(steps := np.flatnonzero(free.spoken)):
            return span, sound, []
        size = self.first_pass.model.subsampling * FRAME_SHIFT
        pauses = np.flatnonzero((np.diff(steps) - 1) * size >= _PAUSE * SAMPLE_RATE)
        starts, ends = steps[np.append(0, pauses + 1)], steps[np.append(pauses, -1)] + 1
        cuts = pairwise([0, *((ends[:-1] + starts[1:]) // 2).tolist(), len(span)])
        times = piece.start + np.column_stack([starts, ends]) * size / SAMPLE_RATE
        phrases = [
            _Phrase(start, end, span[a * size : b * size], scores[a:b], free.costs[a:b], not a)
            for (start, end), (a, b) in zip(times.tolist(), cuts, strict=True)
        ]
        return span, sound, phrases

    def _settled(
        self, held: dict[range, Sound], phrases: list[_Phrase], until: float
    ) -> Iterator[Stretch]:
        """Takes out of `held` and `phrases` the stretches that end by the sample `until`."""
        cuts = {span.stop for span in held}
        for first, end, _ in self._runs(phrases):
            start, stop = phrases[first].samples.start, phrases[end - 1].samples.stop
            cuts = {cut for cut in cuts if not start < cut < stop} | {stop}
        origin = done = next(iter(held)).start
        audio, like = np.concatenate(list(held.values())), next(iter(held.values()))

        def sound_of(span: range) -> Sound:
            samples = audio[span.start - origin : span.stop - origin]
            return held.get(span, Sound(samples, like.id, speaker_mean=like.speaker_mean))

        for cut in sorted(cut for cut in cuts if cut <= until):
            yield Stretch(done / SAMPLE_RATE, sound_of(range(done, cut)))
            done = cut
        rest = [range(max(span.start, done), span.stop) for span in held if span.stop > done]
        kept = {span: sound_of(span) for span in rest}
        held.clear()
        held.update(kept)
        phrases[:] = [phrase for phrase in phrases if phrase.samples.start >= done]

    def _runs(self, phrases: Sequence[_Phrase]) -> list[_Run]:
        """The cheapest way to part the phrases into commands and other speech, last run first."""
        if len(phrases) < 2:
            return []
        is_apart = [b.opens_piece or b.start - a.end >= _LONG_PAUSE for a, b in pairwise(phrases)]
        borders = np.flatnonzero([True, *is_apart, True]).tolist()
        next_border = dict(pairwise(borders))
        ways: dict[int, tuple[float, _Run]] = {0: (0.0, _Run(0, 0, False))}
        for first in range(len(phrases)):
            if first not in ways:
                continue
            options = [
                (c, _Run(first, first + n, True)) for n, c in self._commands(phrases[first:])
            ]
            if end := next_border.get(first):
                seconds = sum(phrase.seconds for phrase in phrases[first:end])
                cost = _OTHER_SPEECH * self.rejector.allowance(seconds)
                options.append((cost, _Run(first, end, False)))
            for cost, run in options:
                if run.end not in ways or ways[first][0] + cost < ways[run.end][0]:
                    ways[run.end] = ways[first][0] + cost, run
        runs, is_dropped = [ways[len(phrases)][1]], self.rejects and not self.fallback
        while first := runs[-1].first:
            run = ways[first][1]
            if is_dropped or run.is_command or runs[-1].is_command or phrases[first].opens_piece:
                runs.append(run)
            else:
                runs[-1] = runs[-1]._replace(first=run.first)
        return runs

    def _commands(self, phrases: Sequence[_Phrase]) -> Iterator[tuple[int, float]]:
        """Each number of leading phrases that make a command, with its cost."""
        decoder, scores = self.first_pass.best_path_search(), phrases[0].scores[:0]
        free_cost, seconds, cost, last_end = 0.0, 0.0, _COMMAND_COST, phrases[0].start
        is_open = False
        for count, phrase in enumerate(phrases, 1):
            is_over = is_open and phrase.start - last_end >= _ENDING_PAUSE
            if is_over or phrase.samples.stop - phrases[0].samples.start > _LONGEST:
                return
            decoder.advance(phrase.scores)
            scores = np.concatenate([scores, phrase.scores])
            free_cost, seconds = free_cost + phrase.free_costs.sum(), seconds + phrase.seconds
            too_long = phrase.start - last_end - _USUAL_PAUSE
            cost += np.clip(_COST_OF_A_SECOND * too_long, 0, _MOST_PAUSE_COST)
            last_end, allowance = phrase.end, self.rejector.allowance(seconds)
            so_far, whole = decoder.best_path(final=False), decoder.best_path()
            if Fit.of(decoder, so_far, scores).costs.sum() - free_cost > _OTHER_SPEECH * allowance:
                return
            excess = (own := Fit.of(decoder, whole, scores)).costs.sum() - free_cost
            # Free speech would take in other phrases, with its fixed words squeezed into a pause.
            loop = np.concatenate([each.free_costs for each in phrases[:count]])
            is_partly_free = np.any(whole.fixed) and not np.all(whole.fixed)
            is_open = False
            if is_partly_free and not self.rejector.fits(whole, own, loop):
                continue
            is_close = whole.complete and whole.words and excess <= allowance + EXTRA_SOUND_COST
            if is_close and (count == 1 or not is_partly_free or self._is_accepted(scores)):
                is_open = bool(is_partly_free)
                yield count, cost + excess

    def _is_accepted(self, scores: np.ndarray) -> bool:
        """Or free speech would join a command to the next sentence, and both be rejected."""
        strict = replace(self, rejects=True, fallback=None)
        return strict.judged(scores, self.rejector.free_fit(scores))[1].accepted
