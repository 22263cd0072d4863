"""What one client may ask of the server."""

from dataclasses import dataclass

from recog.base.settings import require_within


@dataclass(frozen=True)
class Limits:
    max_connections: int = 100
    max_message_bytes: int = 1 << 20  # of one event: header, data and payload
    max_audio_seconds: float = 60.0  # of one transcription. Listening for a wake word has no end.
    idle_seconds: float = 60.0  # for a whole event to arrive, or to be taken

    def __post_init__(self) -> None:
        require_within(self, max_connections=(1, 100_000), max_message_bytes=(1024, 1 << 30))
        require_within(self, max_audio_seconds=(1, 1e9), idle_seconds=(0.1, 1e9))
