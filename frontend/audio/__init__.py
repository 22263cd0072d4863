"""Files, pipes, arrays and microphones, as samples at the wanted rate."""

from recog.frontend.audio.audio import (
    MAX_AMPLITUDE,
    MAX_CHANNELS,
    MAX_SAMPLE_RATE,
    MIN_SAMPLE_RATE,
    Conformer,
    Source,
    Track,
    check_samples,
    conform,
    read_audio,
    stated_seconds,
    stream_audio,
)

__all__ = [
    "MAX_AMPLITUDE",
    "MAX_CHANNELS",
    "MAX_SAMPLE_RATE",
    "MIN_SAMPLE_RATE",
    "Conformer",
    "Source",
    "Track",
    "check_samples",
    "conform",
    "read_audio",
    "stated_seconds",
    "stream_audio",
]
