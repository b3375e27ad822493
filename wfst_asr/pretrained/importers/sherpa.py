"""The CTC exports that sherpa-onnx runs: an ONNX file with metadata, beside its tokens.txt."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.features.front_end import FrontEnd
from wfst_asr.io.archive import read_bytes
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples
from wfst_asr.io.text import decode_text
from wfst_asr.pretrained.importers.ctc import CtcNetwork, Published
from wfst_asr.pretrained.importers.inspection import MAX_BYTES, inspected

TOKENS = "tokens.txt"
GRAPHS = ("model.int8.onnx", "model.onnx")
PIECES = ("bpe.model", "bbpe.model")

_BLANKS = ("<blk>", "<eps>", "<blank>")
_SIXTEEN_BITS = 32768.0
_MOST_TOKEN_BYTES = 20_000_000
_UNKNOWN = "whose features are not known"

Metadata = Mapping[str, str]
Call = dict[str, Any]
"""The fields of a `CtcNetwork` that say how to call it."""


def read_export(path: Path, language: str | None = None, eight_bits: bool = True) -> Published:
    """`path` is the ONNX file or its folder."""
    file = _chosen(path, eight_bits) if path.is_dir() else path
    if file.stat().st_size > MAX_BYTES:
        raise InputError("is larger than 2 GB, which no ONNX file can be", file)
    data = read_bytes(file)
    metadata, shapes = _header(data, file)
    kind = metadata.get("model_type", "")
    if kind not in _FAMILIES:
        found = f"is of the model_type {kind!r}" if kind else "has no model_type in its metadata"
        known = "sherpa-onnx's non-streaming SenseVoice, Zipformer, WeNet and NeMo CTC exports"
        raise InputError(f"{found}; only {known} can be imported", file)
    family, inputs, newest, describe = _FAMILIES[kind]
    try:
        version, rate = int(metadata.get("version", 1)), int(metadata.get("sample_rate", 16000))
        require(version <= newest, f"is a {family} of version {version}, {_UNKNOWN}")
        require(rate == SAMPLE_RATE, f"takes audio at {rate} Hz, not 16 kHz")
        require(
            len(shapes) == inputs and len(shapes[0]) == 3,
            f"has {len(shapes)} inputs, unlike a non-streaming {family} export, which has {inputs}",
        )
        require(not language or family == "SenseVoice", f"is a {family}, which takes no --language")
        call = describe(metadata, shapes[0], language or "auto")
        network = CtcNetwork(str(file), family, np.frombuffer(data, np.uint8), **call)
        blank = int(metadata.get("blank_id", 0)) if family == "SenseVoice" else None
    except InputError as error:
        raise InputError(error.message, file) from error
    except KeyError as error:
        raise InputError(f"has no {error.args[0]} in its metadata", file) from error
    except ValueError as error:
        raise InputError(f"has metadata that should be a number: {error}"[:200], file) from error
    named = _read_tokens(file.with_name(TOKENS))
    network, width = network.measured()
    tokens = _in_order(named, width, file.with_name(TOKENS))
    if blank is None:
        blank = next((tokens.index(name) for name in _BLANKS if name in tokens), -1)
    if not 0 <= blank < width:
        raise InputError(f"has no blank: {', '.join(_BLANKS)}", file.with_name(TOKENS))
    pieces = next(filter(Path.is_file, map(file.with_name, PIECES)), None)
    return Published(network, tokens, blank, read_bytes(pieces) if pieces else b"")


def _chosen(folder: Path, eight_bits: bool) -> Path:
    for name in GRAPHS if eight_bits else reversed(GRAPHS):
        if (folder / name).is_file():
            return folder / name
    files = sorted(filter(Path.is_file, folder.glob("*.onnx")))
    if len(files) != 1:
        names = examples([file.name for file in files]) or "none"
        raise InputError(f"has no {GRAPHS[1]}; name one of its ONNX files: {names}", folder)
    return files[0]


def _header(data: bytes, file: Path) -> tuple[Metadata, list[list[int]]]:
    """The metadata, and the inputs' shapes with 0 for any size."""
    model = inspected(data, file)
    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = (value.type.tensor_type for value in model.graph.input if value.name not in weights)
    shapes = [[size.dim_value for size in value.shape.dim] for value in inputs]
    return {entry.key: entry.value for entry in model.metadata_props}, shapes


def _zipformer(metadata: Metadata, shape: list[int], language: str) -> Call:
    return {"front_end": FrontEnd(shape[2] or 80)}


def _wenet(metadata: Metadata, shape: list[int], language: str) -> Call:
    return {"front_end": FrontEnd(shape[2] or 80, gain=_SIXTEEN_BITS, dither=1.0)}


def _nemo(metadata: Metadata, shape: list[int], language: str) -> Call:
    method = metadata.get("normalize_type", "")
    require(method in ("", "NA", "per_feature"), f"has the unknown normalize_type {method!r}")
    own: dict[str, Any] = {"bins": shape[1] or 80, "slaney": True}
    if int(metadata.get("is_giga_am", 0)):
        own = {"bins": 64, "preemphasis": 0.0} | _giga_am(metadata.get("comment", ""))
    own |= {"remove_offset": False, "window": "hann", "low_hz": 0.0, "high_hz": 8000.0}
    if method == "per_feature":
        own |= {"standardise": True, "guard": 2.0**-24}
    return {"front_end": FrontEnd(**own), "transposed": True, "whole_steps": True}


def _giga_am(comment: str) -> dict[str, Any]:
    """Only the comment tells the generations apart, and the first two have none."""
    if re.match(r"v3(?![\d.])", comment):
        return {"fft_size": 320, "centred": False, "straight_in_hertz": True, "floor": 1e-9}
    require(re.match(r"$|v[12](?![\d.])", comment), f"is the GigaAM {comment[:40]!r}, {_UNKNOWN}")
    return {"fft_size": 400}


def _sense_voice(metadata: Metadata, shape: list[int], language: str) -> Call:
    """It is asked for spoken form. Its first rows tag the language, emotion, event and form."""
    known = [key.removeprefix("lang_") for key in metadata if key.startswith("lang_")]
    require(language in known, f"has no language {language}, only {', '.join(known) or 'none'}")
    stack = int(metadata["lfr_window_size"])
    shift, scale = (tuple(map(float, metadata[k].split(","))) for k in ("neg_mean", "inv_stddev"))
    front_end = FrontEnd(
        len(shift) // max(stack, 1),
        gain=1.0 if int(metadata["normalize_samples"]) else _SIXTEEN_BITS,
        centred=False,
        window="hamming",
        high_hz=8000.0,
        stack=stack,
        stride=int(metadata["lfr_window_shift"]),
        shift=shift,
        scale=scale,
    )
    options = int(metadata[f"lang_{language}"]), int(metadata["without_itn"])
    return {"front_end": front_end, "options": options, "skipped": 4}


# By model_type: the family, its number of inputs, its newest known version, and how to call it.
_FAMILIES: dict[str, tuple[str, int, int, Callable[[Metadata, list[int], str], Call]]] = {
    "sense_voice_ctc": ("SenseVoice", 4, 2, _sense_voice),
    "zipformer2_ctc": ("Zipformer", 2, 1, _zipformer),
    "wenet_ctc": ("WeNet", 2, 1, _wenet),
    "EncDecCTCModel": ("NeMo", 2, 2, _nemo),
    "EncDecCTCModelBPE": ("NeMo", 2, 2, _nemo),
    "EncDecHybridRNNTCTCBPEModel": ("NeMo", 2, 2, _nemo),
}


def _read_tokens(path: Path) -> dict[int, str]:
    """A number alone names the space."""
    if path.is_file() and path.stat().st_size > _MOST_TOKEN_BYTES:
        raise InputError(f"is past the limit of {_MOST_TOKEN_BYTES // 10**6} MB", path)
    data = read_bytes(path)
    try:  # Not as other text, since a token may be an invisible or a control character.
        text = data.decode("utf-8-sig") if 0 not in data[:4] else decode_text(data, path)
    except UnicodeDecodeError:
        text = decode_text(data, path)
    tokens: dict[int, str] = {}
    for number, line in enumerate(re.split("\r*\n" if "\n" in text else "\r", text), 1):
        if not line.strip(" \t\x1a\u3000"):
            continue
        *token, last = re.split("[ \t\u3000\xa0]+", line.rstrip(" \t\u3000\xa0"))
        if not re.fullmatch("[0-9]{1,9}", last) or len(list(filter(None, token))) > 1:
            raise InputError("expected a token and its number", path, number)
        if int(last) in tokens:
            raise InputError(f"the number {last} is repeated", path, number)
        # Only the plain space divides words. Other kinds are tokens that no word has.
        tokens[int(last)] = "".join(token) or line.rstrip()[: -len(last)].strip(" \t") or " "
    return tokens


def _in_order(named: dict[int, str], width: int, path: Path) -> tuple[str, ...]:
    """icefall lists its disambiguation symbols after the tokens."""
    listed = {place for place, token in named.items() if place < width or token[0] != "#"}
    if listed != set(range(width)):
        message = f"must number the network's {width:,} outputs from 0, but has {len(listed):,}"
        raise InputError(f"{message} tokens; is it another network's?", path)
    return tuple(named[place] for place in range(width))
