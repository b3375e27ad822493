"""Names of files as text, and text as names of files, whatever the disk's encoding."""

import hashlib
import os
import re
from contextlib import suppress
from urllib.parse import quote

from wfst_asr.io.errors import InputError
from wfst_asr.io.text import decode_text

LONGEST_NAME = 255
"""In bytes, on the usual file systems."""

_UNDECODED = re.compile("[\ud800-\udfff]")
_WORD = re.compile("[^/ :,\n]+")  # No byte of a GBK character is one of these.


def readable(text: str) -> str:
    """Python keeps the bytes of a name that it cannot decode as surrogates, which cannot be
    written anywhere. Read them as UTF-8 or GBK, or else spell them out."""
    if not _UNDECODED.search(text):
        return text
    return _WORD.sub(lambda word: _decoded(word[0]), text)


def _decoded(word: str) -> str:
    try:
        data = word.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return word.encode(errors="backslashreplace").decode()
    for encoding in ("utf-8", "gb2312"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    try:
        return decode_text(data, word)
    except InputError:
        return data.decode(errors="backslashreplace")


def on_disk(name: str) -> str:
    """The name in UTF-8, if the locale's encoding lacks some of its characters."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(readable(name).encode())
    return name


def file_name(utterance_id: str, suffix: str) -> str:
    """An id is any text, so it must not be able to name another folder."""
    stem = "".join(c if c.isalnum() else quote(c, safe="") for c in readable(utterance_id))
    return fitted(stem, suffix)


def fitted(stem: str, suffix: str = "") -> str:
    """A name that a disk takes. One that is too long ends in a digest, to stay unlike others."""
    data, room = readable(stem).encode(), LONGEST_NAME - len(suffix.encode())
    if len(data) > room:
        digest = "~" + hashlib.sha256(data).hexdigest()[:12]
        stem = data[: room - len(digest)].decode(errors="ignore") + digest
    return on_disk(stem + suffix)
