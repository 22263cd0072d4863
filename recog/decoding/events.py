"""What a live recogniser tells of its stream."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from recog.results import Segment, Word

EventKind: TypeAlias = Literal["partial", "final", "rejected", "wake", "sleep"]


@dataclass(frozen=True)
class Event:
    """Something that happened in live audio.

    Attributes
    ----------
    "partial"
        The words since the last segment have changed, and may change again.
    "final"
        A pause has ended a segment.
    "rejected"
        Some speech was not a sentence of the grammar. The words are only a guess: never act on them.
    "wake"
        The wake phrase, which is the words, was said.
    "sleep"
        The command is over or never came, and the wake phrase is needed again.
    """

    kind: EventKind
    time: float  # how far the stream had come, in seconds
    words: tuple[Word, ...] = ()
    segment: Segment | None = None  # of a final event

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)
