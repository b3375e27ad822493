"""Which features a model uses, and where each stream sits among the columns."""

from dataclasses import dataclass, field

from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import require

FRAME_LENGTH = 400
FRAME_SHIFT = 160
FRAME_SECONDS = FRAME_SHIFT / SAMPLE_RATE

KINDS = ("mfcc", "fbank", "lpc", "lpcc")
NORMALISATIONS = ("utterance", "speaker", "vtln", "causal", "none")
AUDIO_STREAMS = ("spectrum", "pitch", "periodicity", "voicing", "features")


def num_frames(num_samples: int) -> int:
    """Only whole windows count, as with Kaldi's `snip-edges`."""
    return max(0, 1 + (num_samples - FRAME_LENGTH) // FRAME_SHIFT)


@dataclass(frozen=True)
class FeatureConfig:
    kind: str = "mfcc"
    num_bins: int = 23
    num_ceps: int = 13
    deltas: int = 2
    normalise: str = "utterance"
    pitch: bool = True
    voicing: bool = False
    lpc_order: int = 16
    # Names and widths. They are no part of the repr, which names stored analyses.
    user_streams: tuple[tuple[str, int], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        require(self.kind in KINDS, f"features are one of {', '.join(KINDS)}, not {self.kind!r}")
        require(
            self.normalise in NORMALISATIONS,
            f"normalisation is one of {', '.join(NORMALISATIONS)}, not {self.normalise!r}",
        )
        require(3 <= self.num_bins <= 100, "the number of mel bins must be from 3 to 100")
        require(1 <= self.num_ceps <= 100, "the number of cepstra must be from 1 to 100")
        require(
            self.kind != "mfcc" or self.num_ceps <= self.num_bins,
            "there cannot be more cepstra than mel bins",
        )
        require(0 <= self.deltas <= 3, "the order of deltas must be from 0 to 3")
        require(1 <= self.lpc_order <= 64, "the LPC order must be from 1 to 64")
        require(self.pitch or not self.voicing, "the voicing column needs pitch features")
        require(self.normalise != "vtln" or self.kind == "mfcc", "only MFCCs can be warped")
        object.__setattr__(self, "user_streams", tuple(map(tuple, self.user_streams)))  # from JSON
        for name, width in self.user_streams:
            require(name not in AUDIO_STREAMS, f"{name} is a stream of the audio; rename yours")
            require(1 <= width <= 1000, f"a stream has 1 to 1,000 columns, but {name} has {width}")

    @property
    def by_speaker(self) -> bool:
        return self.normalise in ("speaker", "vtln")

    @property
    def tracks_pitch(self) -> bool:
        return self.pitch or self.normalise == "vtln"

    @property
    def static_dim(self) -> int:
        """The spectral columns, before deltas."""
        return {"fbank": self.num_bins, "lpc": 1 + self.lpc_order}.get(self.kind, self.num_ceps)

    @property
    def streams(self) -> dict[str, slice]:
        """The columns of each stream, in order."""
        end = self.static_dim * (1 + self.deltas)
        streams = {"spectrum": slice(0, end)}
        if self.pitch:
            streams |= {"pitch": slice(end, end + 2), "periodicity": slice(end + 2, end + 3)}
        if self.voicing:
            streams["voicing"] = slice(end + 3, end + 4)
        for name, width in self.user_streams:
            end = max(stream.stop for stream in streams.values())
            streams[name] = slice(end, end + width)
        return streams

    @property
    def dim(self) -> int:
        return max(stream.stop for stream in self.streams.values())
