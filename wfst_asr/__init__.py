"""A speech recogniser built on weighted finite-state transducers."""

import importlib
from typing import Any

__version__ = "0.3.0"
__all__ = [
    "CtcRecognizer",
    "Endpointing",
    "Grammar",
    "InputError",
    "KaldiRecognizer",
    "Recognizer",
    "Sound",
    "ToneListener",
    "Transcript",
]

_MODULES = {
    "CtcRecognizer": "recognition.ctc",
    "Endpointing": "recognition.live.endpoint",
    "Grammar": "grammar.user_grammar",
    "InputError": "io.errors",
    "KaldiRecognizer": "tools.kaldi_decoding",
    "Recognizer": "recognizer",
    "Sound": "features.sound",
    "ToneListener": "tools.tones.check",
    "Transcript": "recognition.transcript",
}


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `wfst-asr score` need not load numba.
    if name in _MODULES:
        return getattr(importlib.import_module(f"wfst_asr.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
