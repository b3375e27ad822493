"""Proposals for a model that hears less well than Whisper, which then writes the whole utterance.

Wherever that differs from the best path, its words win unless they fit the sound too much worse.
"""

from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher

from wfst_asr.corpus.normalise import spoken
from wfst_asr.corpus.readings import closest_readings
from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.pretrained.network import PretrainedNetwork
from wfst_asr.pretrained.networks.decoder import Reading, Tokens
from wfst_asr.recognition.proposals import Change, Draft, Proposer, Trial

# The acoustic cost that a change may add, and more for each doubtful letter; chosen on english-dev.
_MISFIT, _MISFIT_PER_LETTER = 12.0, 5.0
_GUESSED = 6  # tokens


class SentenceProposer(Proposer):
    """Its `attention` only runs Whisper, and is no member of the second pass."""

    rounds, sure, margin = 1, float("inf"), 6.0

    @property
    def pretrained(self) -> list[PretrainedNetwork]:
        return self.attention.pretrained

    def trials(
        self, draft: Draft, asked: set[str], sound: Sound, weights: Weights
    ) -> tuple[Hypothesis | None, list[Trial]]:
        trials = []
        for change in self._changes(draft, transcribed(self.attention.reading(sound), draft.text)):
            first, last, _ = change
            near = draft.words[first:last] or draft.words[max(first - 1, 0) : first + 1]
            with suppress(InputError):  # Its words may be in another script.
                if path := self.aligned(draft, [change], sound, weights):
                    trials.append(Trial(change, path, min(word.confidence for word in near)))
        return self.aligned(draft, [], sound, weights) if trials else None, trials

    def gain(self, plain: Hypothesis, trial: Trial, weights: Weights) -> float:
        first, last, texts = trial.change
        letters = min(len(" ".join(own)) for own in (texts, plain.tokens[first:last]))
        allowed = weights.of(self.name) * (
            _MISFIT + _MISFIT_PER_LETTER * (1 - trial.trust) * letters
        )
        return (allowed + plain.acoustic_cost - trial.path.acoustic_cost) / weights.lm_weight

    def _changes(self, draft: Draft, text: str) -> Iterator[Change]:
        said = spoken(
            closest_readings(self.model.normaliser.alternatives(text), draft.text, str.lower)
        )
        words = Vocabulary.of(self.model).parts(said)
        sides = [word.text.lower() for word in draft.words], [word.lower() for word in words]
        for kind, first, last, start, end in SequenceMatcher(None, *sides, False).get_opcodes():
            is_inside = first == last > 0 and draft.is_kept[first - 1 : first + 1].all()
            if kind != "equal" and not (is_inside or draft.is_kept[first:last].any()):
                yield Change(first, last, tuple(words[start:end]))


def transcribed(reading: Reading, draft: str) -> str:
    """The decoder's greedy text. Each run also reads how the draft goes on, which mostly saves
    the next few runs. It ends with the draft's length, since the decoder may start again."""
    decoder, own, place = reading.decoder, reading.tokens(draft), 0
    tokens: Tokens = ()
    reading.read([guess := own[:_GUESSED]])
    while len(tokens) < 2 * len(own) + _GUESSED:
        if tokens != guess[: len(tokens)]:
            reading.read([guess := tokens + own[place : place + _GUESSED]])
        if (token := int(reading.after(tokens).argmax())) == decoder.end:
            break
        tokens += (token,)
        place = own.index(token, place) + 1 if token in own[place : place + _GUESSED] else place
        if (text := decoder.text(tokens)).endswith((".", "?", "!")) and len(text) > len(draft):
            break
    return decoder.text(tokens)
