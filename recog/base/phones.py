"""What graph builders and aligners need to know of the phone HMMs."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

from recog.base.types import Array

SILENCE = 0
SILENCE_NAME = "<sil>"


class Position(IntEnum):
    """Where a phone stands in its word. Silence counts as ALONE."""

    INSIDE = 0
    FIRST = 1
    LAST = 2
    ALONE = 3

    @classmethod
    def of(cls, index: int, length: int) -> "Position":
        return cls((index == 0) + 2 * (index == length - 1))


class PhoneContext(Protocol):
    """Maps a phone in context to the tied states of its left-to-right HMM, which has no skips.

    Phone 0 is silence. Its own states ignore their context, and it is the context at both ends of
    an utterance. Context crosses word boundaries.
    """

    @property
    def phones(self) -> Sequence[str]: ...

    @property
    def num_states(self) -> int: ...

    @property
    def states_per_phone(self) -> int: ...

    @property
    def subsampling(self) -> int:
        """The cepstral frames in a scored frame."""
        ...

    def tied_states(self, left: Array, phone: Array, position: Array, right: Array) -> Array:
        """int32 [n, states_per_phone], for four integer arrays of length n."""
        ...

    def digest(self) -> str:
        """Equal for contexts that tie alike."""
        ...
