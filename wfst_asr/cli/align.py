"""`wfst-asr align`: the times of a corpus's words, syllables and phones."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.corpus.read import read_corpus
from wfst_asr.formats.textgrid import to_textgrid
from wfst_asr.io.atomic import write_text
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import claim, file_stem
from wfst_asr.io.progress import progress
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model
from wfst_asr.runtime.executor import LocalExecutor, available_cores
from wfst_asr.tools.align import AlignJob

log = logging.getLogger(__name__)


def command(
    corpus: options.Corpus,
    out: Annotated[Path, typer.Option(help="The folder for the TextGrids.")],
    model: options.ModelPath = None,
    lexicon: Annotated[Path | None, typer.Option(help="Words to add to the model's.")] = None,
    jobs: options.Jobs = None,
) -> None:
    """Align transcripts with their audio, and write a Praat TextGrid for each."""
    utterances, loaded = read_corpus(corpus), Model.load(model)
    own = Lexicon.read(lexicon, loaded.acoustic.units.phones) if lexicon else None
    names = {utterance.id: f"{file_stem(utterance.id)}.TextGrid" for utterance in utterances}
    claim(out, names.values())
    job = AlignJob.of(loaded, utterances, own)
    results = LocalExecutor(jobs or available_cores()).map(AlignJob.run, job, utterances)
    failed = 0
    for key, result in zip(names, progress(results, len(names), "aligning"), strict=True):
        if isinstance(result, InputError):
            log.error("%s: %s", key, result)
            failed += 1
        else:
            write_text(out / names[key], to_textgrid(*result))
    options.exit_if_any_failed(failed, utterances)
