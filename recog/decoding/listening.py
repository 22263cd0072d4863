"""From a recording's samples to its cepstra, under the acoustic model that suits its bandwidth."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.decoding.pauses import stretches
from recog.frontend.bandwidth import NARROWBAND_HZ, bandwidth_hz
from recog.frontend.cepstra import WarpedCepstraStream
from recog.training.adaptation import warps_to_try

log = logging.getLogger(__name__)

# Bandwidth is measured on this much sound at the start.
OPENING_SECONDS = 10


class Heard(NamedTuple):
    id: str
    duration: float
    model: AcousticModel
    cepstra: Array  # [warp, frame, cepstrum], for `warps_to_try`
    stretches: list[slice]


class Ears(NamedTuple):
    """Acoustic models with one tree and one sample rate."""

    usual: AcousticModel
    narrowband: AcousticModel | None

    @property
    def sample_rate(self) -> int:
        return self.usual.cepstra.sample_rate

    def listen(self, name: str, chunks: Iterable[Array], adaptation_methods: Sequence[str]) -> Heard:
        rest = iter(chunks)
        opening = _take(rest, OPENING_SECONDS * self.sample_rate)
        model = self._choose(name, opening[: OPENING_SECONDS * self.sample_rate])
        stream = WarpedCepstraStream(model.cepstra, warps_to_try(model, adaptation_methods))
        parts, num_samples = [], 0
        for chunk in itertools.chain([opening], rest):
            parts.append(stream.accept(chunk))
            num_samples += len(chunk)
        cepstra = np.concatenate([*parts, stream.finish()], axis=1)
        loudness = cepstra[len(cepstra) // 2, :, 0]
        duration = round(num_samples / self.sample_rate, 3)
        return Heard(name, duration, model, cepstra, stretches(loudness, model.cepstra.frame_seconds))

    def _choose(self, name: str, samples: Array) -> AcousticModel:
        if self.usual.bandwidth_hz < NARROWBAND_HZ:
            return self.usual
        measured_hz = bandwidth_hz(samples, self.sample_rate)
        if measured_hz >= NARROWBAND_HZ:
            return self.usual
        if self.narrowband is None:
            message = "%s: its sound ends at %.1f kHz, and the model knows up to %.1f. Expect more errors."
            log.warning(message, name, measured_hz / 1000, self.usual.bandwidth_hz / 1000)
        return self.narrowband or self.usual


def _take(chunks: Iterator[Array], count: int) -> Array:
    """Whole chunks, until they hold `count` samples or run out."""
    taken = [np.zeros(0, np.float32)]
    while count > 0 and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        count -= len(chunk)
    return np.concatenate(taken)
