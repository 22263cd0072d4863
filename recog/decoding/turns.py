"""Group a recording's stretches by voice, so that normalisation and adaptation follow a change of speaker."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.decoding.segmenter import Stretch

_SPEECH_RANGE_DB, _CONTRAST_DB = 20.0, 8.0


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
        speech = cepstra[c0 >= least, : len(model.voice_variances)]
        return cls(model, len(speech) * model.cepstra.frame_seconds, speech.mean(axis=0))

    def __add__(self, other: "Voice") -> "Voice":
        seconds = self.seconds + other.seconds
        return Voice(self.model, seconds, (self.seconds * self.mean + other.seconds * other.mean) / seconds)

    def may_be(self, other: "Voice") -> bool:
        if self.model is not other.model:
            return False
        rules = self.model.rules.voices
        distance = np.mean((self.mean - other.mean) ** 2 / self.model.voice_variances)
        return bool(distance < rules.drift + rules.scatter_seconds * (1 / self.seconds + 1 / other.seconds))


def turns(stretches: Iterable[Stretch]) -> Iterator[list[Stretch]]:
    turn: list[Stretch] = []
    speaker = None
    for stretch in stretches:
        voice = Voice.of(stretch.model, stretch.cepstra[len(stretch.cepstra) // 2])
        has_room = sum(each.seconds for each in turn) < stretch.model.rules.voices.turn_seconds
        if speaker and has_room and speaker.may_be(voice):
            turn.append(stretch)
            speaker += voice
            continue
        if turn:
            yield turn
        turn, speaker = [stretch], voice
    if turn:
        yield turn
