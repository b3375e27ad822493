"""Random damage to texts and to stored files."""

import json
import re

import numpy as np

from wfst_asr.io.archive import pack, split_archive

_PIECES = [
    *"\n\t \0\\\"'#:,;|=*+-./<>()[]{}　\ufeff\u2028：，、＃（０𠀀²",
    *("nan", "inf", "-1", "0", "1e999", "9" * 30, "9" * 5000, "(" * 2000, "[" * 2000, "/*", "<s>"),
]
_VALUES = [None, True, -1, 0, 1, 7, 2**31, 10**30, 0.5, float("nan"), float("inf"), "", "x", [], {}]


def text(random, original):
    """Tokens are dropped, repeated, swapped or replaced, and sometimes bytes too."""
    tokens = re.findall(r"\w+|.", original, re.DOTALL)
    for _ in range(random.choice([1, 1, 2, 5])):
        at = random.randrange(len(tokens) + 1)
        options = ([], [random.choice(_PIECES)], random.sample(tokens, min(len(tokens), 2)))
        tokens[at : at + random.choice([0, 1, 1, 4])] = random.choice(options)
    data = "".join(tokens).encode(random.choice(["utf-8"] * 8 + ["utf-16", "gb18030"]))
    return raw(random, data) if random.random() < 0.1 else data


def raw(random, data):
    """A cut, or a changed byte. Half of them are near an end, where headers and indexes lie."""
    at = random.randrange(len(data) or 1)
    at = random.choice([at, at, at % 200, max(len(data) - 1 - at % 400, 0)])
    if random.random() < 0.2:
        return data[:at]
    return data[:at] + bytes([random.randrange(256)]) + data[at + 1 :]


def value(random, original):
    """One leaf or branch of some JSON is changed or dropped."""
    if not isinstance(original, dict | list) or not original or random.random() < 0.1:
        return random.choice(_VALUES)
    copy = original.copy()
    key = random.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if random.random() < 0.15:
        del copy[key]
    else:
        copy[key] = value(random, copy[key])
    return copy


def array(random, original):
    way, changed = random.random(), original.copy()
    if way < 0.2 or not original.size or not original.ndim:
        other = changed.astype(bool if changed.dtype.kind == "f" else np.float32)
        cut = [changed[:0], changed[:-1], changed[..., :-1]] if changed.ndim else []
        return random.choice([*cut, changed[None], np.append(changed, changed), other])
    flat = changed.reshape(-1)
    if way < 0.3:
        random.shuffle(flat)
        return changed
    near = [flat.max().item() + 1, flat[random.randrange(flat.size)].item(), flat.size, 0, 1]
    far = [np.nan, np.inf, -np.inf, 3e38, -3e38] if flat.dtype.kind == "f" else [2**31 - 1, 9999]
    at = random.choice([0, -1, slice(None), *(random.randrange(flat.size) for _ in range(4))])
    with np.errstate(all="ignore"):
        flat[at] = np.array(random.choice([*near, *far, -1, -9999])).astype(flat.dtype)
    return changed


def repacked(data, change):
    """`change` alters the settings and arrays. The result has valid checksums."""
    header, arrays = split_archive(np.frombuffer(data, np.uint8))
    header, arrays = json.loads(header), {name: own.copy() for name, own in arrays.items()}
    change(header["settings"], arrays)
    return pack(header["kind"], header["version"], header["settings"], arrays)


def stored(random, data):
    def change(settings, arrays):
        name, way = random.choice(sorted(arrays)), random.random()
        if way < 0.3 and settings:
            key = random.choice(sorted(settings))
            settings[key] = value(random, settings[key])
        elif way < 0.33:
            del arrays[name]
        else:
            arrays[name] = array(random, arrays[name])

    return repacked(data, change)
