"""Finding a CTC network: an ONNX export or a checkpoint, on disk or on the Hugging Face hub."""

from pathlib import Path

from wfst_asr.io.errors import InputError
from wfst_asr.pretrained import hub
from wfst_asr.pretrained.checkpoint import CONFIG
from wfst_asr.pretrained.importers import sherpa, transformers
from wfst_asr.pretrained.importers.ctc import Published


def published(source: str | Path, language: str | None, eight_bits: bool) -> Published:
    path, name = Path(source), str(source)
    if not path.exists():
        if path.suffix == ".onnx" or not hub.NAME.fullmatch(name):
            message = "is no file or folder, and no hub name such as facebook/wav2vec2-base-960h"
            raise InputError(message, name)
        path = _downloaded(name, language, eight_bits)
    if path.is_file() and path.suffix != ".onnx" and path.with_name(CONFIG).is_file():
        path = path.parent  # One of a checkpoint's files stands for all of them.
    if path.is_file() or (path / sherpa.TOKENS).is_file():
        return sherpa.read_export(path, language, eight_bits)
    if not (path / CONFIG).is_file():
        message = f"has neither a checkpoint's {CONFIG} nor an ONNX export's {sherpa.TOKENS}"
        raise InputError(message, name)
    return transformers.read_checkpoint(path, name, language, eight_bits)


def _downloaded(name: str, language: str | None, eight_bits: bool) -> Path:
    """The small files come first, and show whether the large ones are worth fetching."""
    needed = [CONFIG, transformers.VOCABULARY]
    needed += [transformers.adapter_file(language)] if language else []
    for folder in hub.on_disk(name):
        if all((folder / file).is_file() for file in needed):
            return folder
    folder, graphs = hub.download_folder(name), sherpa.GRAPHS[:: 1 if eight_bits else -1]
    if not (folder / sherpa.TOKENS).is_file():
        hub.download_files(name, [*sherpa.PIECES, sherpa.TOKENS])
    if (folder / sherpa.TOKENS).is_file():
        for graph in graphs:
            if (folder / graph).is_file() or hub.download_files(name, [graph]):
                break
        return folder
    hub.download_files(name, needed)
    transformers.check_config(folder, name)
    return hub.download(name, [transformers.TOKENIZER, *needed])
