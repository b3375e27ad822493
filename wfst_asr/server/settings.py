"""What the owner of a server chooses. This file needs none of the server's dependencies."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from wfst_asr.io.audio.raw import check_rate
from wfst_asr.io.errors import require
from wfst_asr.recognition.live.endpoint import Endpointing

MESSAGE_BYTES = 4_000_000
FROM_DISK = (
    "a page opened from disk cannot be told from a stranger's; run `python -m http.server 8000 "
    "--bind 127.0.0.1` in its folder, open it at http://127.0.0.1:8000, and give serve "
    "--allow-origin http://127.0.0.1:8000"
)


@dataclass(frozen=True)
class Limits:
    clients: int = 32
    upload_mb: float = 500.0
    upload_seconds: float = 14400.0
    stream_seconds: float = 86400.0
    hold_seconds: float = 14400.0
    """For which a stream that answers pings may send no audio."""
    characters: int = 50_000
    """Of one client's grammar, lists and hot words together."""
    arcs: int = 50_000
    """Of a client's grammar, once every rule is written out."""
    timeout: float = 60.0
    """Seconds for which a client may send or read nothing."""
    grace: float = 20.0
    """Seconds for which streams may go on once the server is told to stop."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(0 < value < 1e12, f"the limit on {name.replace('_', ' ')} must be above 0")


@dataclass(frozen=True)
class Settings:
    """A client gets those from `rate` to `script` unless it asks for something else."""

    host: str = "127.0.0.1"
    port: int = 2700
    wyoming_port: int | None = None
    api_key: str | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    limits: Limits = Limits()
    jobs: int | None = None
    rate: int | None = None
    reject: bool = True
    fallback: bool = False
    endpointing: Endpointing = Endpointing()
    written: bool = False
    script: str = "simplified"
    keywords: Path | None = None
    slots: Mapping[str, Path] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(self.host, "the host is empty; 0.0.0.0 listens on every address")
        for port in (self.port, self.wyoming_port or 0):
            require(0 <= port <= 65535, "a port must be from 0 to 65535")
        require(
            self.wyoming_port is not None or not self.keywords, "--keywords needs --wyoming-port"
        )
        key = self.api_key
        require(
            key is None or (key and all("!" <= c <= "~" for c in key)),
            "the API key must be ASCII without spaces, and not empty",
        )
        check_rate(self.rate)
        object.__setattr__(self, "origins", tuple(map(_as_browsers_send, self.origins)))


def _as_browsers_send(origin: str) -> str:
    try:
        scheme, place, path, *_ = urlsplit(origin.lower())
    except ValueError:
        scheme = place = path = ""
    require(origin.lower() != "null" and scheme != "file", FROM_DISK)
    require(
        scheme and place and path in ("", "/") and "*" not in place,
        f"an origin is written like https://example.org or http://localhost:3000, not {origin}",
    )
    return f"{scheme}://{place.removesuffix({'http': ':80', 'https': ':443'}.get(scheme, ''))}"
