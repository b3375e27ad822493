"""A pretrained speech encoder: samples in, a state for every 20 ms out."""

from functools import cached_property
from math import prod
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.io.archive import Settings
from wfst_asr.io.errors import InputError
from wfst_asr.pretrained.network import PretrainedNetwork

if TYPE_CHECKING:
    from wfst_asr.pretrained.networks.writer import Writer

STATE_SHIFT = 320
"""Samples from one state to the next."""

_WAV2VEC2 = ("wav2vec2", "hubert", "unispeech", "unispeech-sat")
_WINDOW, _HOP = 400, 160
# In states. Attention's cost grows with the square of the length, and Whisper stops at 30 s.
_LONGEST, _MARGIN, _WHISPER_LONGEST = 750, 75, 1500
_TAIL, _SILENCE = 10, 200  # Whisper's padding: what is encoded with the speech, and what apart


def num_states(samples: int) -> int:
    return -(-samples // STATE_SHIFT)


def is_whole(samples: int) -> bool:
    """Whether Whisper encodes so many samples in one stretch, as its decoder needs."""
    return num_states(samples) <= _WHISPER_LONGEST


class Encoder(PretrainedNetwork):
    """Whisper's, or one of the wav2vec 2.0 family."""

    part = "states"

    @property
    def width(self) -> int:
        return self.open().settings["width"]

    def states(self, samples: np.ndarray) -> np.ndarray:
        """Float32, a row for each 20 ms begun."""
        return self.padded_states(samples)[: num_states(len(samples))]

    def padded_states(self, samples: np.ndarray) -> np.ndarray:
        """With those of any padding after them. Long audio is taken in overlapping stretches."""
        if not (count := num_states(len(samples))):
            return np.zeros((0, self.width), np.float32)
        silence, padding = self._padding
        parts = 1 if count <= _LONGEST else -(-count // (_LONGEST - 2 * _MARGIN))
        if padding and is_whole(len(samples)):
            parts, count = 1, min(count + _TAIL, _WHISPER_LONGEST)
        samples = np.pad(np.asarray(samples, np.float32), (0, count * STATE_SHIFT - len(samples)))
        edges, kept = np.linspace(0, count, parts + 1).astype(int), []
        for start, end in zip(edges, edges[1:], strict=False):
            first = max(start - _MARGIN, 0)
            stretch = self._input(samples[first * STATE_SHIFT : (end + _MARGIN) * STATE_SHIFT])
            kept.append(self.open().run(input=stretch, **padding)[0, start - first : end - first])
        return np.vstack([*kept, silence])

    @cached_property
    def _padding(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Whisper learnt on speech that was padded to 30 s, and relies on attending to silence.
        One silence, encoded once, serves every utterance nearly as well as its own would."""
        none = np.zeros((1, 0, self.width), np.float32)
        if not (names := [f"padding{i}" for i in range(self.open().settings.get("paddings", 0))]):
            return none[0], {}
        silence = self._input(np.zeros(_SILENCE * STATE_SHIFT, np.float32))
        states, *kept = self.open().outputs(input=silence, **dict.fromkeys(names, none))
        return states[0], dict(zip(names, kept, strict=True))

    def _input(self, samples: np.ndarray) -> np.ndarray:
        settings = self.open().settings
        if settings["family"] == "whisper":
            frames = sliding_window_view(np.pad(samples, _WINDOW // 2, "reflect"), _WINDOW)
            window = np.hanning(_WINDOW + 1)[:-1].astype(np.float32)
            return np.square(np.abs(np.fft.rfft(frames[:-1:_HOP] * window)))[None]
        # A head of release 0.2 does not say, and must go on hearing what it was trained on.
        if settings["normalise"] if self.source.normalise is None else self.source.normalise:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + np.float32(1e-7))
        return np.pad(samples, (0, settings["overhang"]))[None, None]

    def write(self, graph: "Writer") -> tuple[str | list[str], Settings]:
        from wfst_asr.pretrained.networks import wav2vec2, whisper

        config = graph.source.config
        family = config.get("model_type")
        graph.source.check_processor(self.source.name)
        if family == "whisper":
            outputs, width = whisper.encoder(graph, config["encoder_layers"]), config["d_model"]
            return outputs, {"family": family, "width": width, "paddings": len(outputs) - 1}
        strides = config.get("conv_stride", ())
        unusual = config.get("adapter_attn_dim") or config.get("hidden_act", "gelu") != "gelu"
        if family not in _WAV2VEC2 or prod(strides) != STATE_SHIFT or unusual:
            kinds = ", ".join(("whisper", *_WAV2VEC2))
            message = f"is a {family} network that cannot serve as an encoder; these can: {kinds}"
            raise InputError(f"{message} (with 20 ms steps, and no adapters)", self.source.name)
        field = 1 + sum((k - 1) * prod(strides[:i]) for i, k in enumerate(config["conv_kernel"]))
        # The last layers serve the task that it was trained on; phones are clearest before them.
        output = wav2vec2.encoder(graph, -(-3 * config["num_hidden_layers"] // 4))
        return output, {
            "family": family,
            "width": config["hidden_size"],
            "normalise": graph.source.json("preprocessor_config.json").get("do_normalize", True),
            "overhang": max(field - STATE_SHIFT, 0),
        }
