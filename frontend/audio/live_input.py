"""Audio that has no header and no end in sight: a microphone, or bare samples on a pipe."""

import logging
import queue
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from recog.base.errors import InputError

log = logging.getLogger(__name__)

_PIECE_BYTES, _WAV_MARK = 1 << 14, b"RIFF"
_POLL_SECONDS = 0.2


def pieces(file: IO[bytes]) -> Iterator[bytes]:
    """Whatever has arrived, without waiting for more."""
    read = getattr(file, "read1", file.read)
    first = file.read(len(_WAV_MARK))
    if first == _WAV_MARK:
        raise InputError("this audio has a WAV header", "Leave out --sample-rate.", "standard input")
    yield first
    yield from iter(lambda: read(_PIECE_BYTES), b"")


@contextmanager
def microphone(device: int | str | None = None) -> Iterator[tuple[int, Iterator[bytes]]]:
    """The device's own sample rate, and its 16-bit mono samples. They queue up while the reader is busy."""
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        remedy = "Install recog with its [microphone] extra and the PortAudio library, or pipe audio in."
        raise InputError(f"the microphone cannot be used ({error})", remedy) from None
    arrived: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def receive(samples: Any, count: int, time: Any, status: Any) -> None:
        if status.input_overflow:
            log.warning("the microphone dropped some audio")
        arrived.put(bytes(samples))

    def chunks() -> Iterator[bytes]:
        while stream.active or not arrived.empty():
            try:
                yield arrived.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue

    try:
        rate = round(sounddevice.query_devices(device, "input")["default_samplerate"])
        stream = sounddevice.RawInputStream(rate, device=device, channels=1, dtype="int16", callback=receive)
        stream.start()
    except (sounddevice.PortAudioError, ValueError) as error:
        remedy = "Plug one in, or choose another with --device. `python -m sounddevice` lists them."
        raise InputError(f"no microphone could be opened ({error})", remedy) from None
    try:
        yield rate, chunks()
    finally:
        stream.close()
