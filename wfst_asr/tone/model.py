"""The explicit tone model: which of the language's tones was said over a stretch of frames?

Each tone is a chain of three states, run over a fixed number of steps spread across the syllable,
so long and short syllables weigh alike. In the HCRF the first state depends on the tone before
and the last on the tone after, and the features are learned. The HMM has neither.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfst_asr.io import archive
from wfst_asr.io.checks import MAX_COST, check_array, check_floats, check_number, check_range
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.runtime.jit import kernel
from wfst_asr.tone import network
from wfst_asr.tone.chains import forward
from wfst_asr.tone.hcrf import Hcrf, state_scores
from wfst_asr.tone.hmm import moments
from wfst_asr.tone.inputs import PERIODICITY, STEP, prosody, tone_inputs, windows
from wfst_asr.tone.sandhi import Syllable

TONES = 5  # Mandarin's
PICKS = 8
_KIND, _VERSION = "tone model", 2


@dataclass(frozen=True, eq=False)
class ToneModel:
    """Tone t is at index t - 1. Contexts are indexed by tone, with 0 for one not known."""

    layers: list[np.ndarray]  # none for an HMM
    hcrf: Hcrf
    chains: np.ndarray  # (left, right, tone, position)
    log_priors: np.ndarray  # (left, right, tone)
    scale: float = 1.0
    tones: ToneSet = MANDARIN

    @property
    def kind(self) -> str:
        return "hcrf" if self.layers else "hmm"

    def listen(self, raw: np.ndarray) -> np.ndarray:
        """Score every state at every step of `analyse(samples, ANALYSIS)`, for all hypotheses."""
        inputs = tone_inputs(raw)
        if not self.layers:
            return state_scores(self.hcrf.weights, moments(prosody(inputs)))
        hidden, _ = network.run(self.layers, windows(inputs))
        return state_scores(self.hcrf.weights, with_occupancy(hidden))

    def evidence(self, scores: np.ndarray, syllables: Sequence[Syllable]) -> np.ndarray:
        """(syllables, tones): log-likelihoods up to a constant, given `listen`'s scores."""
        table = np.array([(s.start, s.end, s.left, s.right) for s in syllables]).reshape(-1, 4)
        starts, ends, lefts, rights = table.astype(np.int64).T
        picks = pick_steps(starts, ends, len(scores))
        paths = np.empty((len(picks), len(self.tones)))
        _sum_paths(scores, self.hcrf.transitions, picks, self.chains[lefts, rights], paths)
        return self.scale * paths

    def priors(self, syllables: Sequence[Syllable]) -> np.ndarray:
        return np.exp(self.log_priors[[s.left for s in syllables], [s.right for s in syllables]])

    def posteriors(self, scores: np.ndarray, syllables: Sequence[Syllable]) -> np.ndarray:
        """(syllables, tones): P(tone | sound, neighbours). Their own tones are not read."""
        evidence = self.evidence(scores, syllables)
        joint = self.priors(syllables) * np.exp(evidence - evidence.max(axis=1, keepdims=True))
        return joint / joint.sum(axis=1, keepdims=True)

    def check(self) -> None:
        states, tones = len(self.hcrf.weights), len(self.tones)
        check_floats(self.hcrf.transitions, "transitions", states, 2)
        check_floats(self.hcrf.weights, "weights", states, None, None)
        check_array(self.log_priors, "priors", "f", tones + 1, tones + 1, tones)
        check_array(self.chains, "chains", "i", tones + 1, tones + 1, tones, None)
        check_range(self.chains, "chains", -1, states)
        check_range(self.chains[..., 0], "chains", 0, states)
        check_number(self.scale, "scale", 0, MAX_COST)
        self.listen(np.ones((3, PERIODICITY + 1), np.float32))

    def to_bytes(self) -> bytes:
        arrays = {f"layer{i}": layer.astype(np.float16) for i, layer in enumerate(self.layers)}
        arrays |= self.hcrf._asdict() | {"chains": self.chains, "log_priors": self.log_priors}
        settings = {"layers": len(self.layers), "scale": self.scale}
        return archive.pack(_KIND, _VERSION, settings | {"tones": self.tones.to_settings()}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> "ToneModel":
        settings, arrays = archive.unpack(data, _KIND, _VERSION, source)
        try:
            layers = [arrays[f"layer{i}"].astype(np.float32) for i in range(settings["layers"])]
            hcrf = Hcrf(*(arrays[name].copy() for name in Hcrf._fields))
            tables = arrays["chains"], arrays["log_priors"]
            return cls(layers, hcrf, *tables, settings["scale"], stored_tones(settings, source))
        except KeyError as error:
            raise InputError(f"is a tone model without its {error.args[0]}", source) from error


def stored_tones(settings: archive.Settings, source: str | Path) -> ToneSet:
    try:
        return ToneSet.from_settings(settings["tones"]) if "tones" in settings else MANDARIN
    except (InputError, ValueError, KeyError, TypeError, OverflowError) as error:
        raise InputError("has a damaged tone set", source) from error


def with_occupancy(hidden: np.ndarray) -> np.ndarray:
    return np.hstack([np.ones_like(hidden[:, :1]), hidden])


def pick_steps(starts: np.ndarray, ends: np.ndarray, steps: int) -> np.ndarray:
    """(syllables, PICKS): evenly spaced steps within each span of frames."""
    frames = starts[:, None] + (ends - starts)[:, None] * (np.arange(PICKS) + 0.5) / PICKS
    return np.clip(frames // STEP, 0, steps - 1).astype(np.int64)


def allowed_tones(syllables: Sequence[Syllable], count: int = TONES) -> np.ndarray:
    """(syllables, count), true for the tones that each may be said with."""
    allowed = np.zeros((len(syllables), count), bool)
    rows = [row for row, syllable in enumerate(syllables) for _ in syllable.tones]
    allowed[rows, [tone - 1 for syllable in syllables for tone in syllable.tones]] = True
    return allowed


@kernel
def _sum_paths(
    scores: np.ndarray,
    transitions: np.ndarray,
    picks: np.ndarray,
    chains: np.ndarray,
    out: np.ndarray,
) -> None:
    picked = np.empty((PICKS, scores.shape[1]))
    entered = np.empty((PICKS, chains.shape[2]))
    for n in range(len(picks)):
        for t in range(PICKS):
            for s in range(scores.shape[1]):
                picked[t, s] = scores[picks[n, t], s]
        for tone in range(out.shape[1]):
            out[n, tone] = forward(picked, transitions, chains[n, tone], entered)
