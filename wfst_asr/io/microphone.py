"""Audio from a microphone, through the optional package sounddevice."""

import logging
from collections.abc import Iterator
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.raw import Converter
from wfst_asr.io.errors import InputError, require

log = logging.getLogger(__name__)

_BLOCKS_PER_SECOND = 50
_PATIENCE = 1.0  # seconds without a block, after which the device is checked


class Microphone:
    """Iterate over it for blocks of mono floats at 16 kHz. It records only while you do.

    `device` is a number or part of a name; without it, the system's default is used. It is asked
    for `rate`, and records at its own rate if it cannot do that.
    """

    def __init__(self, device: int | str | None = None, rate: int = SAMPLE_RATE):
        self._library = library = _sounddevice()
        self._device = int(device) if isinstance(device, str) and device.isdecimal() else device
        try:
            own_rate = library.query_devices(self._device, "input")["default_samplerate"]
        except (ValueError, library.PortAudioError) as error:
            which = "no microphone" if device is None else f"no one microphone called {device}"
            raise InputError(f"found {which}; `python -m sounddevice` lists the devices") from error
        try:
            library.check_input_settings(self._device, 1, "int16", samplerate=rate)
        except library.PortAudioError:
            rate = round(own_rate)
        self._rate = rate

    def __iter__(self) -> Iterator[np.ndarray]:
        # A queue, because the device's own buffer would overflow while an utterance is recognised.
        blocks: SimpleQueue[tuple[np.ndarray, bool]] = SimpleQueue()
        converter = Converter(self._rate)

        def keep(samples: np.ndarray, frames: int, time: Any, status: Any) -> None:
            blocks.put((samples[:, 0].copy(), status.input_overflow))

        try:
            with self._library.InputStream(
                samplerate=self._rate,
                blocksize=self._rate // _BLOCKS_PER_SECOND,
                device=self._device,
                channels=1,
                dtype="int16",
                callback=keep,
            ) as stream:
                log.info("listening; Ctrl-C stops")
                while True:
                    try:
                        samples, overflowed = blocks.get(timeout=_PATIENCE)
                    except Empty:
                        require(stream.active, "the microphone has stopped; was it unplugged?")
                        continue
                    if overflowed:
                        log.warning("some audio from the microphone was lost")
                    yield converter.feed(samples)
        except self._library.PortAudioError as error:
            raise InputError(f"the microphone cannot be used: {error}") from error


def _sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError as error:
        raise InputError("a microphone needs `pip install 'wfst-asr[mic]'`") from error
    except OSError as error:
        raise InputError("a microphone needs PortAudio: `apt install libportaudio2`") from error
    return sounddevice
