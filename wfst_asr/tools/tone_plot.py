"""Draws the pitch contour over the syllables."""

from io import BytesIO
from pathlib import Path

import numpy as np

from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.errors import InputError
from wfst_asr.tools.tone_check import ToneReport

FORMATS = ("png", "svg", "pdf")
_ROW = 16  # syllables
_RIGHT, _WRONG = "#1f6fb2", "#d1495b"


def plot_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"a plot's name must end in .{', .'.join(FORMATS)}", path)
    return kind


def plot_tones(report: ToneReport, path: Path) -> None:
    """Labels are pinyin, since few machines have a Chinese font that matplotlib finds."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError("plots need matplotlib: pip install matplotlib") from error

    rows = [report.syllables[i : i + _ROW] for i in range(0, len(report.syllables), _ROW)]
    figure = Figure((max(5, 1.5 + 0.9 * len(rows[0])), 3.2 * len(rows)), layout="constrained")
    times = (np.arange(len(report.f0)) + 0.5) * FRAME_SECONDS
    panels = figure.subplots(len(rows), squeeze=False, sharey=True)[:, 0]
    for axes, row in zip(panels, rows, strict=True):
        for s in row:
            right = s.heard in s.accepted
            colour, inside = _RIGHT if right else _WRONG, (s.start <= times) & (times < s.end)
            axes.axvspan(s.start, s.end, facecolor=colour, edgecolor="black", alpha=0.12)
            contour = np.where(inside & (report.f0 > 0), report.f0, np.nan)
            axes.plot(times, contour, ".-", color=colour, markersize=4)
            label = f"{s.syllable}\nwant {s.expected}\nheard {s.heard}\n{s.probability:.0%}"
            axes.annotate(
                label,
                ((s.start + s.end) / 2, 1.02),
                xycoords=("data", "axes fraction"),
                ha="center",
                va="bottom",
                color=colour,
                fontsize=8,
                fontweight="normal" if right else "bold",
            )
        axes.set(xlim=(row[0].start - 0.05, row[-1].end + 0.05), xlabel="seconds", ylabel="F0 (Hz)")
    # At least an octave, or a level tone's wobble would fill the panel.
    low, high = panels[0].get_ylim()
    spare = max(0, (2 * low - high) / 3)
    panels[0].set_ylim(low - spare, high + spare)
    image = BytesIO()
    figure.savefig(image, format=plot_format(path), dpi=110)
    write_bytes(path, image.getvalue())
