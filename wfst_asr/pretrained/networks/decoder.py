"""Whisper's text decoder, used only to price texts. It writes nothing, so it invents nothing."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.io.archive import Settings
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_text
from wfst_asr.pretrained.network import PretrainedNetwork

if TYPE_CHECKING:
    from wfst_asr.pretrained.networks.writer import Writer

_PROMPT = ("<|startoftranscript|>", "<|{}|>", "<|transcribe|>", "<|notimestamps|>")
_END = "<|endoftext|>"
_UNSEEN = -1e4


class TextDecoder(PretrainedNetwork):
    part, files = "decoder", ("tokenizer.json",)

    def costs(
        self, texts: Iterable[str], states: np.ndarray, language: str, effort: float = np.inf
    ) -> np.ndarray:
        """-log P(text | the encoder's `states`), for as many texts as `effort` times the first
        one's tokens allow, and at least two. What texts begin with in common is read once."""
        prompt = [self._id(token.format(language)) for token in _PROMPT]
        nodes: dict[tuple[int, int], int] = {}  # by parent and token
        paths: list[list[tuple[int, int]]] = []
        for text in texts:
            if len(paths) >= 2 and len(nodes) >= effort * (len(prompt) + len(paths[0])):
                break
            tokens = self._tokenizer.encode(text, add_special_tokens=False).ids
            tokens = [*prompt, *tokens, self._id(_END)][: self.open().settings["longest"]]
            node, steps = -1, []
            for token, following in zip(tokens, tokens[1:], strict=False):
                node = nodes.setdefault((node, token), len(nodes))
                steps.append((node, following))
            paths.append(steps[len(prompt) - 1 :])
        wanted = np.array([(0, *step) for path in paths for step in path])
        logs = self.open().run(**_tree(list(nodes)), states=states[None], wanted=wanted)
        return -np.add.reduceat(logs, np.cumsum([0, *map(len, paths[:-1])]), dtype=float)

    @cached_property
    def _tokenizer(self) -> Any:
        import tokenizers

        loaded: Any = tokenizers.Tokenizer.from_str(self.open().settings["tokenizer"])
        return loaded if tokenizers.__version__.startswith("0.") else loaded.compile()

    def _id(self, token: str) -> int:
        if (found := self._tokenizer.token_to_id(token)) is None:
            raise InputError(f"has no token {token}", self.source.name)
        return found

    def write(self, graph: "Writer") -> tuple[str, Settings]:
        from wfst_asr.pretrained.networks import whisper

        source = graph.source
        return whisper.decoder(graph), {
            "tokenizer": read_text(source.folder / "tokenizer.json"),
            "longest": source.config["max_target_positions"],
        }


def _tree(nodes: Sequence[tuple[int, int]]) -> dict[str, np.ndarray]:
    """All the tokens as one sequence, in which each sees only itself and its ancestors."""
    sees = np.eye(len(nodes), dtype=bool)
    for node, (parent, _) in enumerate(nodes[1:], 1):
        sees[node] |= sees[parent]
    return {
        "ids": np.array([[token for _, token in nodes]]),
        "places": sees.sum(axis=1)[None] - 1,
        "bias": np.where(sees, np.float32(0), np.float32(_UNSEEN))[None, None],
    }
