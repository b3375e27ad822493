"""Looking up what the docs promise: names in Python, their parameters, and the commands' flags."""

import inspect
import pkgutil
import re
import tempfile
from functools import cache, reduce
from inspect import Parameter
from pathlib import Path

import numpy as np
import typer

from tests.conftest import ROOT
from wfst_asr import Recognizer, Sound, ToneListener
from wfst_asr.cli import main
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.audio import read_audio
from wfst_asr.papers.plain_hmm import DiscreteHmm
from wfst_asr.recognition.keywords import Spotter
from wfst_asr.tools.align import AlignJob

HERE = Path(__file__).parent
_BLOCKS = re.findall(r"^(\w\S*)\n((?: .*\n)+)", (HERE / "api.txt").read_text(), re.MULTILINE)
API = {owner: entries.split() for owner, entries in _BLOCKS}


@cache
def results():
    """One of each object that the docs show without naming its class, got as they get it."""
    clip, given = ROOT / "examples" / "light.flac", {}

    class Looking:
        name = "looking"

        def rescore(self, lattice, sound, weights):
            given["weights"] = weights
            return lattice.with_costs(self.name, [0] * len(lattice.word), weights.of(self.name))

    recognizer, samples = Recognizer.load(rescorers=[Looking()]), read_audio(clip)
    model, stream, transcript = recognizer.model, recognizer.stream(), recognizer.transcribe(clip)
    spotter, check = Spotter(model, ["客厅的灯"]), ToneListener.load().check(clip, "请打开客厅的灯")
    with tempfile.TemporaryDirectory() as corpus:
        Path(corpus, "a.flac").write_bytes(clip.read_bytes())
        Path(corpus, "a.txt").write_text("请打开客厅的灯。今天北京的天气非常好", "utf-8")
        utterances = read_corpus(corpus)
        aligned = AlignJob.of(model, utterances).align(utterances[0])
    rules = "public <on> = 请打开 <room> 的灯; <room> = 客厅;"
    return given | {
        "recognizer": recognizer,
        "transcript": transcript,
        "word": transcript.words[0],
        "command": (said := recognizer.with_grammar(rules).transcribe(clip).commands[0]),
        "entity": said.entities[0],
        "hypothesis": recognizer.nbest(clip)[0],
        "lattice": recognizer.lattice(clip),
        "stream": stream,
        "update": stream.feed(samples)[0],
        "sound": Sound(samples),
        "pitch": Sound(samples).pitch,
        "model": model,
        "acoustic": model.acoustic,
        "lexicon": model.lexicon,
        "language": model.language,
        "tones": model.language.tones,
        "hit": spotter.spot(clip)[0],
        "spotter_stream": spotter.stream(),
        "aligned": aligned,
        "mismatch": aligned.mismatches[0],
        "check": check,
        "syllable": check.syllables[0],
        "hmm": DiscreteHmm(np.ones(1), np.ones((1, 1)), np.ones((1, 1))),
    }


def find(name):
    first, *rest = name.split(".")
    if first == "wfst_asr":
        return pkgutil.resolve_name(name)
    return reduce(getattr, rest, results()[first])


def refused_calls(listed, function):
    """Why `function` would not take every call that the `listed` parameters took."""
    old = inspect.signature(eval(f"lambda {listed.replace('=', '=0')}: 0")).parameters
    new = inspect.signature(function).parameters
    by_place = [p.name for p in new.values() if p.kind <= Parameter.POSITIONAL_OR_KEYWORD]
    matched = set()
    for place, (name, was) in enumerate(old.items()):
        at_place = by_place[place] if place < len(by_place) else None
        now = new.get(at_place if was.kind == Parameter.POSITIONAL_ONLY else name)
        if now is None:
            yield f"{name} is gone"
            continue
        matched.add(now.name)
        if was.kind == Parameter.POSITIONAL_OR_KEYWORD and at_place != name:
            yield f"{name} has moved"
        elif was.default is not was.empty and now.default is now.empty:
            yield f"{name} is now required"
    starred = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    for name, now in new.items():
        if name not in matched and now.kind not in starred and now.default is now.empty:
            yield f"{name} is new and has no default"


def flags(words):
    """The arguments of a command or subcommand in order, and its options.

    `=` marks an option that takes a value, `...` what may be repeated, and `!` what is required.
    """
    command = typer.main.get_command(main._application(words[0]))
    for word in words:
        command = command.commands[word]
    return [flag for parameter in command.params for flag in _spellings(parameter)]


def _spellings(parameter):
    marks = "..." * (parameter.multiple or parameter.nargs == -1) + "!" * parameter.required
    if parameter.param_type_name == "argument":
        return ["ARGUMENT" + marks]
    value = "" if parameter.is_flag else "="
    return [name + value + marks for name in parameter.opts + parameter.secondary_opts]
