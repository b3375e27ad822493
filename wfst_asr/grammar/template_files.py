"""Home Assistant's sentence templates, gathered from their files into one document."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from hassil import merge_dict
from hassil.parser import ParseError

from wfst_asr.grammar.lists import is_json_object
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.text import read_text

_MALFORMED: tuple[type[Exception], ...]
_MALFORMED = (ValueError, TypeError, AttributeError, AssertionError, RecursionError)
_MALFORMED += (OverflowError, ParseError, yaml.YAMLError)
_MOST_CHARACTERS = 1_000_000  # YAML's aliases can make a huge document of a small file.


@contextmanager
def reading(source: str | Path) -> Iterator[None]:
    """hassil checks nothing, so whatever goes wrong inside is the fault of the templates."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, error.path or source, error.line) from error
    except yaml.MarkedYAMLError as error:
        message = (
            f"is not YAML: {error.problem}; a sentence that starts with a bracket needs quotes"
        )
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise InputError(message, source, line) from error
    except KeyError as error:
        raise InputError(f"lacks the key {error} of Home Assistant's templates", source) from error
    except _MALFORMED as error:
        is_bare = re.search("'(bool|int|float)'", str(error))
        cause = "put on, off, yes, no and numbers in quotes" if is_bare else error
        raise InputError(f"is not in Home Assistant's format: {cause}", source) from error


def document_of(given: Path | str, source: str | Path) -> str:
    """As JSON, from a file, a folder or a text."""
    document = _merged(given) if isinstance(given, Path) else _parsed(given, source)
    document.pop("responses", None)
    with reading(source):
        return json.dumps(document, ensure_ascii=False, default=str)


def _merged(path: Path) -> dict[str, Any]:
    """A language's folder in the source repository brings its lists and rules."""
    files = [path] if not path.is_dir() else sorted(path.rglob("*"))
    files = [file for file in files if file == path or file.suffix in (".yaml", ".yml", ".json")]
    whole, combinations = dict[str, Any](), {}
    for folder in (path.resolve(), *path.resolve().parents[:2]):
        if folder.parent.name == "sentences" and (folder.parents[1] / "intents.yaml").is_file():
            root = folder.parents[1]
            shared = "lists", f"lists/{folder.name}", f"rules/{folder.name}"
            files[:0] = (file for own in shared for file in sorted(root.glob(f"{own}/*.yaml")))
            combinations = _parsed(read_text(root / "intents.yaml"), root / "intents.yaml")
    for file in files:
        with reading(file):
            own = _parsed(read_text(file), file)
            if (language := whole.get("language")) and own.get("language", language) != language:
                message = f"has several languages; name the folder of one, such as {language}"
                raise InputError(message, path)
            if "data" in own:  # The repository has a folder for each intent.
                intent = file.resolve().parent.name
                known = combinations.get(intent, {}).get("slot_combinations", {}).get(file.stem, {})
                own["intents"] = {intent: {"data": [_block(b, known) for b in own.pop("data")]}}
            merge_dict(whole, own)
    return whole


def _parsed(text: str, source: str | Path) -> dict[str, Any]:
    with reading(source):
        document = json.loads(text) if is_json_object(text) else _from_yaml(text)
    if not isinstance(document, dict | None):
        raise InputError("must have Home Assistant's keys, such as `intents`", source)
    return document or {}


def _from_yaml(text: str) -> Any:
    """Aliases are measured first, since loading already writes out those that are merged."""

    @cache
    def size(node: yaml.Node) -> int:
        if isinstance(node, yaml.ScalarNode):
            return 1 + len(node.value)
        parts = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
        return 1 + sum(map(size, parts))

    if "*" in text and (root := yaml.compose(text, yaml.SafeLoader)):
        is_small = size(root) <= len(text) + _MOST_CHARACTERS
        require(is_small, "is too large once its aliases are written out")
    return yaml.safe_load(text)


def _block(block: dict[str, Any], combination: dict[str, Any]) -> dict[str, Any]:
    """With the repository's short forms written out."""
    slots, required = dict(block.get("slots", {})), dict(block.get("requires_context", {}))
    if domains := block.get("name_domains"):
        is_group = isinstance(domains, str)
        required["domain"] = combination["name_domain_groups"][domains] if is_group else domains
    elif domain := block.get("inferred_domain"):
        slots["domain"] = domain
    if combination.get("context_area"):
        required["area"] = {"slot": True}
    return block | {"slots": slots, "requires_context": required}
