"""`wfst-asr diagnose`: why each error of a decode folder happened."""

import json
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.recognition.corpus.folder import DecodeFolder
from wfst_asr.recognition.references import References
from wfst_asr.runtime.executor import make_executor
from wfst_asr.tools.diagnosis.folder import diagnose
from wfst_asr.tools.diagnosis.report import record, report_lines


def command(
    ref: Annotated[Path, typer.Argument(help="A corpus, or a file of `id word word` lines.")],
    decoded: Annotated[Path, typer.Argument(help="A folder from `decode` or `rescore`.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    jobs: options.Jobs = None,
) -> None:
    """Give the cause of each error: vocabulary, search, language, tone or acoustic."""
    folder = DecodeFolder.load(decoded).upgraded()
    refs = References.for_folder(ref, decoded, [utterance.id for utterance in folder.utterances])
    found = diagnose(folder, refs, make_executor(jobs))
    if as_json:
        print(json.dumps(record(found), ensure_ascii=False))
    else:
        print(*report_lines(found), sep="\n")
