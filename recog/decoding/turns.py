"""Group a recording's stretches by voice, so that normalisation and adaptation follow a change of speaker."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.decoding.segmenter import Stretch

# Longer turns estimate hardly better, and would hold back the output.
TURN_SECONDS = 60.0

_SPEECH_RANGE_DB, _CONTRAST_DB = 20.0, 8.0
# The squared distance between two means of one voice, in variances a cepstrum: what remains however long
# they are, and what each adds for having only one second of speech.
_DRIFT, _SCATTER_SECONDS = 0.08, 0.22


@dataclass(frozen=True, eq=False)
class Voice:
    """A speaker, a microphone and a gain, as the mean cepstrum of speech tells them."""

    model: AcousticModel
    seconds: float
    mean: Array

    @classmethod
    def of(cls, model: AcousticModel, cepstra: Array) -> "Voice":
        """`cepstra` must have a frame."""
        c0 = cepstra[:, 0]
        background, loud = np.sort(c0)[[len(c0) // 20, len(c0) * 19 // 20]]
        decibel = model.cepstra.c0_per_db
        # Background alone leaves one frame, which weighs so little that it may be any voice.
        least = min(max(loud - _SPEECH_RANGE_DB * decibel, background + _CONTRAST_DB * decibel), c0.max())
        speech = cepstra[c0 >= least]
        return cls(model, len(speech) * model.cepstra.frame_seconds, speech.mean(axis=0))

    def __add__(self, other: "Voice") -> "Voice":
        seconds = self.seconds + other.seconds
        return Voice(self.model, seconds, (self.seconds * self.mean + other.seconds * other.mean) / seconds)

    def may_be(self, other: "Voice") -> bool:
        if self.model is not other.model:
            return False
        distance = np.mean((self.mean - other.mean) ** 2 / self.model.normaliser.variance)
        return bool(distance < _DRIFT + _SCATTER_SECONDS * (1 / self.seconds + 1 / other.seconds))


def turns(stretches: Iterable[Stretch]) -> Iterator[list[Stretch]]:
    turn: list[Stretch] = []
    speaker = None
    for stretch in stretches:
        voice = Voice.of(stretch.model, stretch.cepstra[len(stretch.cepstra) // 2])
        if speaker and speaker.may_be(voice) and sum(each.seconds for each in turn) < TURN_SECONDS:
            turn.append(stretch)
            speaker += voice
            continue
        if turn:
            yield turn
        turn, speaker = [stretch], voice
    if turn:
        yield turn
