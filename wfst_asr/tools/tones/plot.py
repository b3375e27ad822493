"""Draws the pitch contour over a spectrogram and the syllables."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import Outputs

if TYPE_CHECKING:
    from wfst_asr.tools.tones.check import CheckedSyllable, ToneCheck

FORMATS = ("png", "svg", "pdf")
_ROW = 16  # syllables
_RIGHT, _UNSURE, _WRONG = "#1f6fb2", "#b7791f", "#d1293d"
_MARGIN = 0.06  # seconds
_WINDOW, _HOP = 640, 80  # long enough to part the harmonics of a low voice
_FRAME_CENTRE = 0.0125  # seconds
_TICKS = (50, 70, 100, 150, 200, 300, 400, 600, 800, 1200)


def plot_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"a plot's name must end in .{', .'.join(FORMATS)}", path)
    return kind


def plot_tones(report: "ToneCheck", path: Path, outputs: Outputs | None = None) -> None:
    kind, image = plot_format(path), BytesIO()
    tone_figure(report).savefig(image, format=kind, dpi=110)
    (outputs or Outputs("tones")).write(path, image.getvalue())


def tone_figure(report: "ToneCheck") -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError("plots need matplotlib: pip install matplotlib") from error

    rows = [report.syllables[i : i + _ROW] for i in range(0, len(report.syllables), _ROW)]
    figure = Figure((max(5, 1.5 + 0.9 * len(rows[0])), 4 * len(rows)), layout="constrained")
    # The spectrogram shares the pitch's axis, so the contour lies on the first harmonic.
    voiced = report.f0[report.f0 > 0] if report.f0.any() else [70, 200]
    low, high = np.percentile(voiced, [1, 99]) * (0.75, 2.2)
    for axes, row in zip(figure.subplots(len(rows), squeeze=False)[:, 0], rows, strict=True):
        times = max(0, row[0].start - _MARGIN), row[-1].end + _MARGIN
        _draw_spectrogram(axes, report.samples, times, high)
        _draw_syllables(axes, row, report.f0)
        axes.set_yscale("log")
        axes.minorticks_off()
        axes.set_yticks(_TICKS, map(str, _TICKS))
        axes.set(xlim=times, ylim=(low, high), xlabel="seconds", ylabel="Hz")
    if not report.text_matches:
        figure.suptitle("The text does not seem to be what was said", color=_WRONG)
    return figure


def _draw_spectrogram(
    axes: Any, samples: np.ndarray, times: tuple[float, float], highest: float
) -> None:
    from scipy.signal import ShortTimeFFT

    first, last = (round(time * SAMPLE_RATE) for time in times)
    stretch = np.pad(samples[first:last], (0, _WINDOW))
    transform = ShortTimeFFT(np.hanning(_WINDOW), _HOP, SAMPLE_RATE, mfft=4 * _WINDOW)
    hertz, seconds = transform.f, times[0] + transform.t(len(stretch))
    shown = (hertz > 0) & (hertz < 1.1 * highest)
    power = transform.spectrogram(stretch)[shown] + 1e-10
    decibels = np.maximum(10 * np.log10(power / power.max()), -45)
    # Black is kept beyond the loudest point, so that the contour stands out.
    axes.pcolormesh(seconds, hertz[shown], decibels, cmap="Greys", vmax=18, rasterized=True)


def _draw_syllables(axes: Any, syllables: "Sequence[CheckedSyllable]", f0: np.ndarray) -> None:
    """Labels are pinyin, since few machines have a Chinese font that matplotlib finds."""
    from matplotlib.patheffects import withStroke

    times = np.arange(len(f0)) * FRAME_SECONDS + _FRAME_CENTRE
    outline = [withStroke(linewidth=4.5, foreground="white")]
    for s in syllables:
        colour = _WRONG if s.marked else _RIGHT if s.heard in s.accepted else _UNSURE
        axes.axvspan(s.start, s.end, fill=False, edgecolor="grey", linewidth=0.6)
        inside = (s.start <= times) & (times < s.end)
        contour = np.where(f0 > 0, f0, np.nan)[inside]
        axes.plot(times[inside], contour, ".-", color=colour, markersize=4, path_effects=outline)
        wanted = "/".join(map(str, s.accepted))
        axes.annotate(
            f"{s.syllable}\nwant {wanted}\nheard {s.heard}\n{s.probability:.0%}",
            ((s.start + s.end) / 2, 1.02),
            xycoords=("data", "axes fraction"),
            ha="center",
            va="bottom",
            color=colour,
            fontsize=8,
            fontweight="bold" if s.marked else "normal",
            parse_math=False,
        )
