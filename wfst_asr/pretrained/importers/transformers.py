"""CTC checkpoints of the wav2vec 2.0 family, as the transformers library saves them."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from wfst_asr.features.front_end import FrontEnd
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples
from wfst_asr.pretrained.checkpoint import CONFIG, Checkpoint, read_json
from wfst_asr.pretrained.importers.ctc import CtcNetwork, Published
from wfst_asr.pretrained.importers.inspection import MAX_BYTES
from wfst_asr.pretrained.networks import wav2vec2
from wfst_asr.pretrained.networks.writer import Writer

VOCABULARY, TOKENIZER = "vocab.json", "tokenizer_config.json"

_FAMILIES = ("wav2vec2", "hubert", "wavlm", "data2vec-audio", "unispeech", "unispeech-sat")
_ROOM_FOR_NODES = 10**7


def check_config(folder: Path, name: str) -> None:
    """It needs no weights, so it can come before they are fetched."""
    config = read_json(folder / CONFIG)
    if (family := config.get("model_type")) not in _FAMILIES:
        message = f"is a {family} network; the CTC networks that can be imported are"
        raise InputError(f"{message} {', '.join(_FAMILIES)}", name)
    activations = (config.get(key, "gelu") for key in ("hidden_act", "feat_extract_activation"))
    if config.get("add_adapter") or any(kind != "gelu" for kind in activations):
        raise InputError("has an output adapter or another activation than GELU", name)
    if not (folder / VOCABULARY).is_file():
        raise InputError(f"has no {VOCABULARY}, so it was not trained for CTC", name)


def adapter_file(language: str) -> str:
    require(re.fullmatch(r"[\w-]+", language), f"{language!r} is not the code of a language")
    return f"adapter.{language}.safetensors"


def read_checkpoint(
    folder: Path, name: str, language: str | None = None, eight_bits: bool = True
) -> Published:
    check_config(folder, name)
    vocabulary = _vocabulary(folder, language, name)
    adapter = folder / adapter_file(language) if language else None
    if adapter and not adapter.is_file():
        raise InputError(f"has no {adapter.name}", name)
    source = Checkpoint(folder, adapter)
    if "lm_head.weight" not in source:
        raise InputError("has no CTC output layer; `train --encoder` can build on it", name)
    source.check_processor(name)
    front_end = FrontEnd(bins=0, standardise=bool(source.processor.get("do_normalize", True)))
    try:
        graph = np.frombuffer(_graph(source, eight_bits), np.uint8)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"has no {error} in its {CONFIG}", name) from error
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"has a {CONFIG} that does not fit its weights", name) from error
    family = source.config["model_type"]
    network, width = CtcNetwork(name, family, graph, front_end, transposed=True).measured()

    delimiter = _special(source, "word_delimiter_token", "|")
    named = {place: "|" if token == delimiter else token for token, place in vocabulary.items()}
    blank = vocabulary.get(
        _special(source, "pad_token", "<pad>"), source.config.get("pad_token_id")
    )
    if not isinstance(blank, int) or not 0 <= blank < width:
        raise InputError("has no padding token, which is CTC's blank", name)
    # Outputs past the vocabulary are those of added tokens, such as <s>.
    return Published(network, tuple(named.get(place, "<unk>") for place in range(width)), blank)


def _vocabulary(folder: Path, language: str | None, name: str) -> dict[str, int]:
    """MMS has one for each language."""
    found: Any = read_json(folder / VOCABULARY)
    if found and all(isinstance(own, dict) for own in found.values()):
        if language not in found:
            raise InputError(f"needs one of its languages as --language: {examples(found)}", name)
        found = found[language]
    elif language:
        raise InputError("has only one language, so it takes no --language", name)
    if not found or not all(isinstance(place, int) for place in found.values()):
        raise InputError("must give each token its number", folder / VOCABULARY)
    return found


def _special(source: Checkpoint, key: str, default: str) -> str:
    token = source.json(TOKENIZER).get(key) or default
    return str(token.get("content", default) if isinstance(token, dict) else token)


def _graph(source: Checkpoint, eight_bits: bool) -> bytes:
    weights = BytesIO()
    graph = Writer(source, weights, eight_bits)
    model = onnx.ModelProto.FromString(graph.finish(wav2vec2.ctc_logits(graph)))
    if weights.tell() > MAX_BYTES - _ROOM_FOR_NODES:
        raise InputError("is past ONNX's limit of 2 GB at this precision", source.folder)
    for tensor in model.graph.initializer:  # They move into the graph, which must stand alone.
        if place := {entry.key: entry.value for entry in tensor.external_data}:
            weights.seek(int(place["offset"]))
            tensor.raw_data = weights.read(int(place["length"]))
            tensor.ClearField("external_data")
            tensor.ClearField("data_location")
    weights.close()
    return model.SerializeToString()
