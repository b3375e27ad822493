"""Modules that a release had at another path. They still import from there."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "acoustic.dbn.junction": "papers.junction_tree",
    "acoustic.dbn.reference": "papers.dbn_token_passing",
    "acoustic.hmm": "papers.plain_hmm",
    "io.blas": "runtime.blas",
    "io.chinese": "chinese.text",
    "io.jit": "runtime.jit",
    "io.logistic": "runtime.logistic",
    "lattice.draw": "formats.lattice_drawing",
    "lattice.export": "formats.lattice_writers",
    "lattice.formats": "formats.transcripts",
    "lattice.kaldi": "formats.kaldi_reader",
    "lattice.lm_rescore": "rescore.ngram",
    "lattice.neural_rescore": "rescore.lstm",
    "lattice.subtitles": "formats.subtitles",
    "lattice.textgrid": "formats.textgrid",
    "lexicon.mandarin": "chinese.phones",
    "pipeline.align": "tools.align",
    "pipeline.batch": "recognition.decode_corpus",
    "pipeline.cache": "models.cache",
    "pipeline.calibration": "train.calibration",
    "pipeline.ctc": "recognition.ctc",
    "pipeline.describe": "tools.describe",
    "pipeline.exchange": "tools.exchange",
    "pipeline.first_pass": "recognition.first_pass",
    "pipeline.graphs": "models.graphs",
    "pipeline.hotwords": "recognition.hotwords",
    "pipeline.live_scores": "recognition.live_scores",
    "pipeline.match": "tools.match",
    "pipeline.model": "models.archive",
    "pipeline.own_words": "models.own_words",
    "pipeline.recipe": "train.recipe",
    "pipeline.rejection": "recognition.rejection",
    "pipeline.rescore": "recognition.rescore_corpus",
    "pipeline.second_pass": "recognition.second_pass",
    "pipeline.sentences": "tools.sentences",
    "pipeline.spelling": "models.spelling",
    "pipeline.streaming": "recognition.streaming",
    "pipeline.tone_plot": "tools.tone_plot",
    "pipeline.tones": "tools.tone_check",
    "pipeline.training": "train.assemble",
    "pipeline.transcript": "recognition.transcript",
    "pipeline.tuning": "train.tuning",
    "pipeline.validate": "tools.validate",
    "search.dtw": "tools.dtw",
    "search.endpoint": "recognition.endpoint",
    "search.sound_match": "recognition.sound_match",
    "tone.f0": "papers.hcrf_f0",
    "tone.rescorer": "rescore.tone",
    "tone.sgd": "papers.hcrf_sgd",
    "tone.shortlist": "papers.hcrf_shortlist",
    "train.adaptive": "train.sat",
    "train.cluster": "runtime.cluster",
    "train.executor": "runtime.executor",
    "train.tone": "train.tones.fit",
    "train.tone_augment": "train.tones.augment",
    "train.tone_hcrf": "train.tones.hcrf",
}

_DISSOLVED = ("pipeline",)


class _OldPaths(MetaPathFinder, InspectLoader):
    """An old path gives the very same module as the new, so classes and pickles agree."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != __package__ or (inner not in MOVED and inner not in _DISSOLVED):
            return None
        return ModuleSpec(name, self, is_package=inner in _DISSOLVED)

    def create_module(self, spec: ModuleSpec) -> None:
        # Imported now, before a blank module stands in `sys.modules` for another thread to find.
        if new := _new_path(spec.name):
            importlib.import_module(new)

    def exec_module(self, module: ModuleType) -> None:
        if new := _new_path(module.__name__):
            sys.modules[module.__name__] = sys.modules[new]
        else:
            vars(module)["__getattr__"] = old_attributes(module.__name__)

    def get_source(self, name: str) -> str:
        """What `python -m` runs."""
        new = _new_path(name)
        return f"import runpy; runpy.run_module({new!r}, run_name='__main__')" if new else ""


def _new_path(name: str) -> str | None:
    inner = MOVED.get(name.partition(".")[2])
    return inner and f"{__package__}.{inner}"


def old_attributes(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for a package that lost modules.

    A program may use `wfst_asr.io.chinese` without importing it, because another module once did.
    """

    def find(name: str) -> ModuleType:
        inner = f"{package}.{name}".partition(".")[2]
        if inner not in MOVED and inner not in _DISSOLVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find


def install() -> None:
    # First, so that a file which an older install left behind is not found instead.
    sys.meta_path.insert(0, _OldPaths())
