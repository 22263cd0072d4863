"""From a recording's samples to cepstra, under the acoustic model that suits its bandwidth."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.adaptation import warps_to_try
from recog.base.types import Array
from recog.frontend import pauses
from recog.frontend.bandwidth import NARROWBAND_HZ, bandwidth_hz
from recog.frontend.cepstra import CepstraStream, compute_cepstra

log = logging.getLogger(__name__)

# Bandwidth is measured on this much sound at most. A later stretch with under a third of it follows the last.
OPENING_SECONDS = 10
# Pauses are sought in so many times the longest stretch at once, which is all that is kept in memory.
_WINDOW_STRETCHES = 1.5


class Stretch(NamedTuple):
    """A recording, or a stretch of one."""

    id: str
    model: AcousticModel
    cepstra: Array  # [warp, frame, cepstrum], for `warps_to_try`
    first_frame: int = 0  # cepstral

    @property
    def end_frame(self) -> int:
        return self.first_frame + self.cepstra.shape[1]

    @property
    def seconds(self) -> float:
        return self.cepstra.shape[1] * self.model.cepstra.frame_seconds


class BandModels(NamedTuple):
    """Acoustic models with one tree, one sample rate and one frame shift."""

    usual: AcousticModel
    narrowband: AcousticModel | None

    @property
    def sample_rate(self) -> int:
        return self.usual.cepstra.sample_rate

    def choose(self, name: str, samples: Array) -> AcousticModel:
        if self.usual.serves_narrowband:
            return self.usual
        measured_hz = bandwidth_hz(samples[: OPENING_SECONDS * self.sample_rate], self.sample_rate)
        if measured_hz >= NARROWBAND_HZ:
            return self.usual
        if self.narrowband is None:
            message = "%s: its sound ends at %.1f kHz, and the model knows up to %.1f. Expect more errors."
            log.warning(message, name, measured_hz / 1000, self.usual.bandwidth_hz / 1000)
        return self.narrowband or self.usual

    def listen(self, name: str, chunks: Iterable[Array], adaptation_methods: Sequence[str]) -> Stretch:
        """A short recording, whole."""
        samples = np.concatenate([np.zeros(0, np.float32), *chunks])
        model = self.choose(name, samples)
        return Stretch(name, model, _cepstra(samples, model, adaptation_methods))


def _cepstra(samples: Array, model: AcousticModel, adaptation_methods: Sequence[str]) -> Array:
    return compute_cepstra(samples, model.cepstra, warps_to_try(model, adaptation_methods))


class Segmenter:
    """The stretches of a recording of any length, found as its samples come. It can be gone through once."""

    def __init__(
        self,
        name: str,
        chunks: Iterable[Array],
        bands: BandModels,
        methods: Sequence[str],
        at_breaths: bool = True,
    ) -> None:
        self.id, self._chunks, self._bands, self._methods = name, chunks, bands, methods
        self._settings, self._at_breaths = bands.usual.cepstra, at_breaths
        self._model: AcousticModel | None = None
        self._num_samples = 0

    @property
    def duration(self) -> float:
        """Of the audio read so far."""
        return round(self._num_samples / self._settings.sample_rate, 3)

    def __iter__(self) -> Iterator[Stretch]:
        usual, settings, shift = self._bands.usual, self._settings, self._settings.frame_seconds
        stream, rules = CepstraStream(settings, usual.warp), usual.rules.pauses
        window = round(_WINDOW_STRETCHES * rules.longest_seconds / shift)
        doubtful = window - round(rules.steady_seconds / shift)
        held_samples, held_cepstra = [np.zeros(0, np.float32)], [stream.finish()]
        first_frame = num_frames = 0
        for chunk in itertools.chain(self._chunks, [None]):
            if chunk is not None:
                self._num_samples += len(chunk)
                held_samples.append(chunk)
            held_cepstra.append(stream.finish() if chunk is None else stream.accept(chunk))
            num_frames += len(held_cepstra[-1])
            if num_frames <= window and chunk is not None:
                continue
            samples, cepstra = np.concatenate(held_samples), np.concatenate(held_cepstra)
            while len(cepstra) > (0 if chunk is None else window):
                levels_db = cepstra[:window, 0] / settings.c0_per_db
                found = pauses.stretches(levels_db, shift, self._at_breaths, rules)
                done = len(cepstra) if len(cepstra) <= window else _settled(found, doubtful)
                for frames in (each for each in found if each.stop <= done):
                    if not pauses.is_stationary(cepstra[frames], usual.voice_variances, shift, rules):
                        yield self._stretch(samples, cepstra, frames, first_frame)
                samples, cepstra = samples[done * settings.shift_samples :], cepstra[done:]
                first_frame += done
            held_samples, held_cepstra, num_frames = [samples], [cepstra], len(cepstra)

    def _stretch(self, samples: Array, cepstra: Array, frames: slice, first_frame: int) -> Stretch:
        bands, shift = self._bands, self._settings.shift_samples
        samples = samples[frames.start * shift : (frames.stop - 1) * shift + self._settings.window_samples]
        if self._model is None or (
            bands.narrowband and len(samples) > OPENING_SECONDS / 3 * bands.sample_rate
        ):
            self._model = bands.choose(self.id, samples)
        if self._model is bands.usual and len(warps_to_try(bands.usual, self._methods)) == 1:
            warped = cepstra[None, frames].copy()
        else:
            warped = _cepstra(samples, self._model, self._methods)
        return Stretch(self.id, self._model, warped, first_frame + frames.start)


def _settled(found: list[slice], doubtful: int) -> int:
    """How many of a window's frames are dealt with. The audio to come may change those from `doubtful`."""
    return min([doubtful, *(each.start for each in found if each.stop > doubtful)])
