"""The models that come with the package, and their names."""

from pathlib import Path

FOLDER = Path(__file__).parent

NAMED = {
    "default": FOLDER / "mandarin",
    "bundled": FOLDER / "mandarin",
    "accurate": FOLDER / "mandarin-accurate",
    "gmm": FOLDER / "mandarin-gmm",
    "english": FOLDER / "english",
}
"""A name serves wherever a model's path does. A model at a path of that name wins."""
