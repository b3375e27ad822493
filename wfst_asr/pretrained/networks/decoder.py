"""Whisper's text decoder, which prices texts and says what it would write next."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from os.path import commonprefix
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.chinese.text import HAN, UNSPACED, has_han
from wfst_asr.io.archive import Settings
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_text
from wfst_asr.pretrained.checkpoint import GENERATION
from wfst_asr.pretrained.network import PretrainedNetwork

if TYPE_CHECKING:
    from wfst_asr.pretrained.networks.writer import Writer

Tokens = tuple[int, ...]

_PROMPT = ("<|startoftranscript|>", "<|{}|>", "<|transcribe|>", "<|notimestamps|>")
_END = "<|endoftext|>"
_NO_SPEECH = ("<|nospeech|>", "<|nocaptions|>")  # the later name, and the earlier
_UNSEEN = -1e4
_UNSPACED = re.compile(f"[{HAN}{UNSPACED}]")
_WORDS, _LONE_I = re.compile(r"\w\w \w|\w \w\w"), re.compile(r"\bi\b")


def as_written(text: str, language: str) -> str:
    """As Whisper writes it: in sentence case, and with a space before a first letter."""
    is_acronym = language == "zh" and not _WORDS.search(text)
    if not has_han(text) and (text.islower() or (text.isupper() and not is_acronym)):
        text = text.capitalize()
        text = _LONE_I.sub("I", text) if language in ("en", "zh") else text
    return f" {text}" if text and not _UNSPACED.match(text) else text


class Memory(PretrainedNetwork):
    """What the decoder takes from the encoder's states, once for all its steps."""

    part = "memories"

    def write(self, graph: "Writer") -> tuple[list[str], Settings]:
        from wfst_asr.pretrained.networks import whisper

        return whisper.memory(graph), {}


class TextDecoder(PretrainedNetwork):
    part, files = "decoding", ("tokenizer.json",)

    @cached_property
    def memory(self) -> Memory:
        return Memory(self.source, self._eight_bits)

    def reading(self, states: np.ndarray, language: str) -> "Reading":
        prompt = tuple(self._id(token.format(language)) for token in _PROMPT)
        return Reading(self, self.memory.open().outputs(states=states[None]), prompt, language)

    def tokens(self, text: str) -> Tokens:
        return tuple(self._tokenizer.encode(text, add_special_tokens=False).ids)

    def text(self, tokens: Sequence[int]) -> str:
        """A character whose last bytes are still to come is U+FFFD."""
        return self._tokenizer.decode(list(tokens))

    @cached_property
    def end(self) -> int:
        return self._id(_END)

    @cached_property
    def _tokenizer(self) -> Any:
        import tokenizers

        loaded: Any = tokenizers.Tokenizer.from_str(self.open().settings["tokenizer"])
        return loaded if tokenizers.__version__.startswith("0.") else loaded.compile()

    def _id(self, token: str) -> int:
        if (found := self._tokenizer.token_to_id(token)) is None:
            raise InputError(f"has no token {token}", self.source.name)
        return found

    def write(self, graph: "Writer") -> tuple[list[str], Settings]:
        from wfst_asr.pretrained.networks import whisper

        source, tokenizer = graph.source, read_text(graph.source.folder / "tokenizer.json")
        special = source.json("tokenizer.json").get("added_tokens", ())
        no_speech = [token["id"] for token in special if token["content"] in _NO_SPEECH]
        # Older checkpoints have the list in their configuration.
        suppressed = (source.config | source.json(GENERATION)).get("suppress_tokens") or ()
        return whisper.decoder(graph, sorted(set(suppressed) - set(no_speech))), {
            "tokenizer": tokenizer,
            "no_speech": no_speech,
            "longest": source.config["max_target_positions"],
        }


class Reading:
    """The decoder at work on one utterance. Whatever texts begin with is read only once."""

    def __init__(
        self, decoder: TextDecoder, memory: list[np.ndarray], prompt: Tokens, language: str
    ):
        self.decoder, self._prompt, self._language = decoder, prompt, language
        self._memory = {f"memory{index}": own for index, own in enumerate(memory)}
        self._past = [np.zeros((1, 0, own[:, :, 0].size), np.float32) for own in memory]
        self._nodes: dict[Tokens, int] = {}  # by all the tokens up to each, with the prompt
        self._logs: list[np.ndarray] = []

    def tokens(self, text: str) -> Tokens:
        return self.decoder.tokens(as_written(text, self._language))

    def no_speech(self) -> float:
        """The probability that there is none, which it gives in the place of a language."""
        return self._first(self.decoder.open().settings["no_speech"])

    def language(self) -> float:
        """The probability that the speech is in the language that was asked for."""
        return self._first([self._prompt[1]])

    def _first(self, tokens: list[int]) -> float:
        self.read([()])
        return float(np.exp(self._logs[0][tokens]).sum())

    def costs(self, texts: Iterable[str], effort: float = np.inf) -> np.ndarray:
        """-log P(text | the audio), for as many texts as `effort` times the first one's tokens
        allow, and at least two."""
        chosen, starts = list[Tokens](), set[Tokens]()
        for text in texts:
            if chosen[1:] and len(starts) >= effort * (len(self._prompt) + len(chosen[0]) + 1):
                break
            chosen.append(self.tokens(text))
            starts.update(self._starts(chosen[-1]))
        self.read(chosen)
        return np.array([self.cost((*tokens, self.decoder.end)) for tokens in chosen])

    def extra_costs(self, draft: str, texts: Iterable[str], reach: int) -> list[float]:
        """How much more each costs than `draft`, as far as `reach` tokens after they differ."""
        own, pairs = (*self.tokens(draft), self.decoder.end), []
        for text in texts:
            other = (*self.tokens(text), self.decoder.end)
            unread = max(len(commonprefix([own[::-1], other[::-1]])) - reach, 0)
            # Of a repeat, what both end with may be what both begin with.
            unread = min(unread, min(len(own), len(other)) - len(commonprefix([own, other])) - 1)
            pairs.append([tokens[: len(tokens) - max(unread, 0)] for tokens in (other, own)])
        self.read(tokens[:-1] for pair in pairs for tokens in pair)
        return [self.cost(other) - self.cost(ours) for other, ours in pairs]

    def cost(self, tokens: Tokens) -> float:
        """Of a text's first tokens, of which all but the last have been read."""
        return -sum(float(self.after(tokens[:place])[token]) for place, token in enumerate(tokens))

    def after(self, tokens: Tokens) -> np.ndarray:
        """The log-probability of each token after these, which have been read."""
        return self._logs[self._nodes[self._cut(tokens)]]

    def read(self, texts: Iterable[Tokens]) -> None:
        """In one run, as one sequence in which each token sees only those of its own text."""
        nodes, old = self._nodes, len(self._nodes)
        for start in (start for tokens in texts for start in self._starts(tokens)):
            nodes.setdefault(start, len(nodes))
        if not (new := list(nodes)[old:]):
            return
        count, new = len(new), new * (1 + (len(new) == 1))  # A lone row is summed in another order.
        bias = np.full((len(new), len(nodes) + len(new) - count), _UNSEEN)
        for row, own in zip(bias, new, strict=True):
            row[[nodes[own[: place + 1]] for place in range(len(own))]] = 0
        ids, places = np.array([[(own[-1], len(own) - 1) for own in new]]).transpose(2, 0, 1).copy()
        given = self._memory | {f"past{i}": own[:, :old] for i, own in enumerate(self._past)}
        logs, *self._past = self.decoder.open().outputs(ids=ids, places=places, bias=bias, **given)
        self._logs.extend(logs[0, :count])

    def _cut(self, tokens: Tokens) -> Tokens:
        return (self._prompt + tokens)[: self.decoder.open().settings["longest"]]

    def _starts(self, tokens: Tokens) -> list[Tokens]:
        whole = self._cut(tokens)
        return [whole[: place + 1] for place in range(len(whole))]
