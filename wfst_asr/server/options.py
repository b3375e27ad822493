"""What a client may choose about recognition, in either protocol."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ValidationError, WrapValidator
from pydantic_core import from_json

from wfst_asr.grammar.lists import is_json_object
from wfst_asr.io.errors import InputError
from wfst_asr.server.errors import Refusal


def parsed_json(text: str) -> Any:
    """Unlike `json.loads`, it bounds nesting, and refuses what could not be sent back as UTF-8."""
    try:
        return from_json(text, allow_inf_nan=False)
    except ValueError as error:
        raise InputError(f"{text[:40]!r} is not JSON: {error}") from error


def _listed(value: Any) -> Any:
    """A string is the list itself, as JSON or in lines. It is never the name of a file."""
    if isinstance(value, str):
        value = parsed_json(value) if value.lstrip().startswith("[") else value.splitlines()
    # Blank lines among the entries stay, since a message counts them.
    is_blank = isinstance(value, list) and not any(str(entry).strip() for entry in value)
    return [] if is_blank else value


AS_LIST = BeforeValidator(_listed)
Phrases = Annotated[list[str], AS_LIST]


def _object(value: Any) -> Any:
    return parsed_json(value) if isinstance(value, str) else value


def _slot(value: Any, as_list: Callable[[Any], list[str]]) -> Any:
    """A list, or an object of names and their ids, which `TypedList` checks."""
    value = _object(value) if isinstance(value, str) and is_json_object(value) else value
    return value if isinstance(value, dict) else as_list(value)


Slot = Annotated[Phrases, WrapValidator(_slot)]


class Options(BaseModel, frozen=True):
    """Other keys are ignored, as the servers that we stand in for ignore them."""

    grammar: str = ""
    reject: bool | None = None
    slots: Annotated[dict[str, Slot], BeforeValidator(_object)] = {}
    hotwords: Phrases = []
    keywords: Phrases = []
    fallback: bool | None = None
    written: bool | None = None
    script: Literal["simplified", "traditional"] | None = None
    language: str = ""
    model: Any = None

    @classmethod
    def read(cls, values: Mapping[str, Any], most_characters: int) -> Self:
        try:
            options = cls.model_validate({k: v for k, v in values.items() if v is not None})
        except ValidationError as error:
            first = error.errors()[0]
            field, message = ".".join(map(str, first["loc"])), first["msg"]
            raise InputError(f"{field}: {message.removeprefix('Value error, ')}") from error
        if (size := sum(map(len, options.texts()))) > most_characters:
            raise Refusal(
                413,
                f"the grammar, lists and hot words have {size:,} characters; "
                f"the limit is {most_characters:,}",
            )
        return options

    def is_traditional(self) -> bool:
        """Whether that script is implied, for a client that names none."""
        return self.language.lower().replace("_", "-").startswith(("zh-tw", "zh-hk", "zh-hant"))

    def hints(self) -> list[str]:
        """Hot words that were written for another recogniser: what we cannot use is no mistake."""
        return self.keywords

    def texts(self) -> list[str]:
        """All that has to be compiled."""
        entries = (entry for entries in self.slots.values() for entry in entries)
        tables: list[Any] = [own for own in self.slots.values() if isinstance(own, dict)]
        ids = (str(id) for own in tables for id in own.values())
        return [self.grammar, *self.hotwords, *self.keywords, *self.slots, *entries, *ids]
