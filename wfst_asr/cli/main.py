"""The `wfst-asr` command. Only the module of the subcommand that is asked for is imported."""

import atexit
import gc
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

from wfst_asr import __version__
from wfst_asr.cli.output import Messages, OutputError, utf8_output
from wfst_asr.io.errors import InputError
from wfst_asr.io.names import readable

COMMANDS = {
    "transcribe": "Turn recordings into text.",
    "spot": "Find phrases in recordings.",
    "stream": "Recognise a microphone or raw audio as it arrives, or wait for wake words.",
    "download": "Fetch what a model needs, for later use offline.",
    "serve": "Serve recognition over WebSocket and HTTP.",
    "write": "Punctuate lines of spoken-form Chinese, and write their numbers in digits.",
    "train": "Train a model on a corpus.",
    "import": "Make a model of a CTC network that was trained elsewhere.",
    "graph": "Build a decoding graph from a lexicon and an LM or a grammar.",
    "decode": "Decode a corpus to lattices.",
    "rescore": "Re-rank decoded results with a larger LM and the tone model.",
    "score": "Report the character or word error rate.",
    "tune": "Find the weights of the second pass that suit a decoded corpus.",
    "diagnose": "Give the cause of each error in a decoded corpus.",
    "align": "Find the times of a corpus's words, syllables and phones.",
    "export": "Write lattices as Kaldi text, HTK SLF or OpenFst.",
    "inspect": "Describe or draw a model, graph, lattice or template.",
    "tones": "Show the tone expected and the tone heard on each Mandarin syllable.",
    "validate": "List every problem in a corpus, lexicon and LM.",
    "add-words": "Add words and sentences to a model's lexicon and LM.",
    "lm": "Train, mix, prune and judge language models.",
    "merge": "Combine models of one structure, weighting each state by its counts.",
    "adapt": "Re-estimate a model on a new voice, or on one site's share of a merge.",
    "match": "Recognise isolated words from a few recordings of each.",
}
_MODULES = {"add-words": "add_words", "import": "import_model"}


def main(arguments: Sequence[str] | None = None) -> None:
    on_interrupt = signal.getsignal(signal.SIGINT)
    is_ours = arguments is None and on_interrupt is signal.default_int_handler
    if arguments is None:  # The process is ours. Imports and lexicons make objects that all stay.
        gc.set_threshold(100_000)
    if is_ours:  # Nothing is written yet, and an interrupted import can raise almost anything.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # Jobs are threads of our own; a threaded BLAS under them would only contend.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or else exit spends 0.2 s on collecting numba's objects
    _log_to_stderr()
    if arguments[:1] == ["train"]:
        from wfst_asr.train.dnn.memory import keep_freed_memory

        keep_freed_memory()
    try:
        with utf8_output():
            application = _application(arguments[0] if arguments else "")
            if is_ours:
                signal.signal(signal.SIGINT, on_interrupt)
            application(arguments, prog_name="wfst-asr")
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, OutputError) as error:
        print(readable(f"error: {error}"), file=sys.stderr)
        sys.exit(2)


def _application(chosen: str) -> Any:
    import typer

    def options(
        version: bool = typer.Option(
            False, "--version", callback=_print_version, help="Print the version."
        ),
    ) -> None:
        """Those that come before any command."""

    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help="Offline speech recognition with your own words.")(options)
    for name, summary in COMMANDS.items():
        if name != chosen:
            app.command(name, help=summary)(lambda: None)
            continue
        module = importlib.import_module(f"wfst_asr.cli.{_MODULES.get(name, name)}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, help=summary)
        else:
            app.command(name)(module.command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"wfst-asr {__version__}")
        sys.exit(0)


def _log_to_stderr() -> None:
    logger = logging.getLogger("wfst_asr")
    logger.handlers = [Messages()]
    logger.setLevel(logging.INFO)
