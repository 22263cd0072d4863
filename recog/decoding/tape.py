"""The recent samples of a stream, for a search that must go back."""

from collections import deque

import numpy as np

from recog.base.types import Array


class Tape:
    """Frames are cepstral, and count from the start of the stream."""

    def __init__(self, shift_samples: int) -> None:
        self._shift, self._first_frame, self.end_frame = shift_samples, 0, 0
        self._pieces: deque[Array] = deque()

    def add(self, samples: Array) -> None:
        """Whole frames. They are copied, as a view would keep all of a long chunk in memory."""
        self._pieces.append(samples.copy())
        self.end_frame += len(samples) // self._shift

    def since(self, frame: int) -> Array:
        return np.concatenate(self._pieces)[(frame - self._first_frame) * self._shift :]

    def forget_before(self, frame: int) -> None:
        while len(self._pieces) > 1 and self._first_frame + len(self._pieces[0]) // self._shift <= frame:
            self._first_frame += len(self._pieces.popleft()) // self._shift
