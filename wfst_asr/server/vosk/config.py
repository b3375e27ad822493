"""The `config` message of Vosk's protocol."""

import re
from typing import Any, Self

from pydantic import Field, model_validator

from wfst_asr.io.audio.raw import HIGHEST_RATE
from wfst_asr.io.audio.read import LOWEST_RATE
from wfst_asr.io.errors import require
from wfst_asr.recognition.keywords.listing import MAX_CHARACTERS, MAX_KEYWORDS
from wfst_asr.server.options import Options, Phrases

_UNKNOWN = "[unk]"
_MAX_ALTERNATIVES = 100


class Config(Options, frozen=True):
    sample_rate: float | None = Field(None, ge=LOWEST_RATE, le=HIGHEST_RATE)
    written: bool = False
    words: bool = True
    max_alternatives: int = Field(0, ge=0, le=_MAX_ALTERNATIVES)
    phrase_list: Phrases = []

    @model_validator(mode="after")
    def _has_one_grammar(self) -> Self:
        require(not (self.phrase_list and self.grammar), "give phrase_list or grammar, not both")
        return self

    def changed(self, values: dict[str, Any], most_characters: int) -> Self:
        """Clients in JavaScript write the rate's name their own way."""
        named = {"sample_rate": values["sampleRate"]} if "sampleRate" in values else {}
        return self.read(dict(self) | named | values, most_characters)

    def texts(self) -> list[str]:
        return super().texts() + self.phrase_list

    def with_list_as_grammar(self) -> Self:
        """Vosk makes a bigram of the list, so phrases and their words may follow one another."""
        if not self.phrase_list:
            return self
        require(phrases := self._phrases(), f"phrase_list has nothing but {_UNKNOWN}")
        parts = dict.fromkeys([*phrases, *" ".join(phrases).split()])
        grammar = f"public <phrases> = ({' | '.join(map(_quoted, parts))})+;"
        reject = bool(self.reject) or self._has_unknown()
        return self.model_copy(update={"grammar": grammar, "reject": reject, "fallback": False})

    def phrases_to_spot(self) -> list[str]:
        """With [unk], the phrases may stand inside other speech."""
        phrases = [_quoted(own) for own in self._phrases() if len(own) <= MAX_CHARACTERS]
        return phrases[:MAX_KEYWORDS] if self._has_unknown() else []

    def _has_unknown(self) -> bool:
        return any(_UNKNOWN in phrase for phrase in self.phrase_list)

    def _phrases(self) -> list[str]:
        plain = (re.sub(r'["\\]', " ", own.replace(_UNKNOWN, " ")) for own in self.phrase_list)
        return [" ".join(phrase.split()) for phrase in plain if phrase.strip()]


def _quoted(phrase: str) -> str:
    return f'"{phrase}"'
