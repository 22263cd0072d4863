"""Cepstral mean and variance normalisation that survives one short word, long silence and any gain.

Only speech counts towards the mean, and what is speech depends on the loudest and quietest frames of
all that a speaker said. So statistics are kept in bins by c0, and weighted only when they are used.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from recog.base.errors import InputError
from recog.base.jit import exact_kernel, step
from recog.base.settings import require
from recog.base.storage import Saved, save
from recog.base.types import AnyPath, Array
from recog.frontend.cepstra import CepstraSettings

_KIND, _FORMAT = "normaliser", 1

_BINS = 128
_STREAM_UPDATE_FRAMES = 4
_FORGOTTEN_FRAMES = 1e-4
_LEAST_VARIANCE = 1e-6

_CLICK_FRAMES = 5.0  # the loudest few frames may be a click, and count as no louder than the next
_DEAD_DB = 70.0  # this far below the peak lies digital silence, which says nothing of the background
_BACKGROUND_SHARE = 0.05  # the background is the level that this share of the frames lie under
_HEADROOM_DB = 15.0  # c0 is capped this far above the level of loud speech


@dataclass(frozen=True)
class NormaliserSettings:
    variance: bool = False  # also scale to unit variance
    prior_frames: float = 50.0  # the training speakers' average counts as this many frames of speech
    speech_range_db: float = 30.0  # frames count less from 60% of this below loud speech, and not beyond it
    floor_db: float = 45.0  # c0 is raised to this far below loud speech
    memory_frames: float = 1500.0  # a stream forgets with this time constant

    def __post_init__(self) -> None:
        require(0 <= self.prior_frames <= 1e9, "'prior_frames' must be from 0 to 1e9")
        require(1 <= self.speech_range_db <= 1000, "'speech_range_db' must be from 1 to 1000")
        require(1 <= self.floor_db <= 1000, "'floor_db' must be from 1 to 1000")
        require(self.memory_frames >= 50, "'memory_frames' must be at least 50")


def standardise(utterances: Sequence[Array], variance: bool) -> list[Array]:
    """Textbook CMVN, as Kaldi's `apply-cmvn`: every frame counts alike, and there is no prior."""
    if not any(len(cepstra) for cepstra in utterances):
        return list(utterances)
    frames = np.concatenate(utterances, dtype=np.float64)
    mean = frames.mean(axis=0)
    deviation = np.sqrt(np.maximum(frames.var(axis=0), _LEAST_VARIANCE)) if variance else 1.0
    return [((cepstra - mean) / deviation).astype(np.float32) for cepstra in utterances]


@dataclass(frozen=True, eq=False)
class Moments:
    """A fixed-size summary of some cepstra. Those of a speaker's utterances add with `+`."""

    bins: Array  # float64 rows of (count, sums, sums of squares), in order of rising c0

    @classmethod
    def of(cls, cepstra: Array) -> "Moments":
        frames = np.asarray(cepstra, np.float64)
        require(frames.ndim == 2 and frames.shape[1], f"cepstra cannot have the shape {frames.shape}")
        require(np.isfinite(frames).all(), "cepstra must be finite")
        return cls(_binned(np.hstack([np.ones((len(frames), 1)), frames, frames**2])))

    @classmethod
    def of_all(cls, utterances: Iterable[Array]) -> "Moments":
        """The sum over one or more utterances' cepstra."""
        return cls(_binned(np.vstack([cls.of(cepstra).bins for cepstra in utterances])))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(_binned(np.vstack([self.bins, other.bins])))

    def faded(self, factor: float) -> "Moments":
        """With every frame counting this much less."""
        return Moments(factor * self.bins[self.bins[:, 0] > _FORGOTTEN_FRAMES])

    @property
    def num_frames(self) -> int:
        return round(self.bins[:, 0].sum())

    @property
    def dimension(self) -> int:
        return self.bins.shape[1] // 2


def _binned(rows: Array) -> Array:
    bins = np.zeros((_BINS, rows.shape[1]))
    _add_to_bins(np.ascontiguousarray(rows, np.float64), bins)
    return bins[bins[:, 0] > 0]


@exact_kernel
def _add_to_bins(rows: Array, bins: Array) -> None:
    """The bins span the rows' own range of c0, so that a change of gain moves no row to another bin."""
    lowest, highest, last = np.inf, -np.inf, len(bins) - 1
    for row in range(len(rows)):
        c0 = rows[row, 1] / rows[row, 0]
        lowest, highest = min(lowest, c0), max(highest, c0)
    for row in range(len(rows)):
        share = (rows[row, 1] / rows[row, 0] - lowest) / (highest - lowest)
        index = round(share * last) if 0 <= share <= 1 else 0  # NaN if all are alike
        for column in range(rows.shape[1]):
            bins[index, column] += rows[row, column]


@dataclass(frozen=True, eq=False)
class Normaliser:
    """Subtracts the mean of a speaker's speech, shrunk towards that of the training speakers."""

    settings: NormaliserSettings
    mean: Array  # its c0 is relative to the level of loud speech, so the prior knows nothing of gain
    variance: Array  # within a speaker
    c0_per_db: float

    @classmethod
    def train(
        cls,
        speakers: Iterable[Moments],
        settings: NormaliserSettings | None = None,
        cepstra: CepstraSettings | None = None,
    ) -> "Normaliser":
        """Learn the prior. `cepstra` tells c0's unit, and may be left out only for the default PLP."""
        settings, c0_per_db = settings or NormaliserSettings(), (cepstra or CepstraSettings()).c0_per_db
        speakers = iter(speakers)
        if (first := next(speakers, None)) is None:
            raise InputError("there is no audio to learn normalisation from", "Give at least one recording.")
        dim = first.dimension
        count, sums, scatter = 0.0, np.zeros(dim), np.zeros(dim)
        for speaker in itertools.chain([first], speakers):
            require(speaker.dimension == dim, "the speakers' cepstra differ in size")
            speech = np.zeros(1 + 2 * dim)
            level = _pool_speech(speaker.bins, c0_per_db, settings.speech_range_db, speech)
            if speech[0] > 0:
                count += speech[0]
                sums += speech[1 : 1 + dim]
                sums[0] -= speech[0] * level
                scatter += speech[1 + dim :] - speech[1 : 1 + dim] ** 2 / speech[0]
        if not count:
            return cls(settings, np.zeros(dim), np.ones(dim), c0_per_db)
        return cls(settings, sums / count, np.maximum(scatter / count, _LEAST_VARIANCE), c0_per_db)

    @property
    def dimension(self) -> int:
        return len(self.mean)

    def apply(self, cepstra: Array, moments: Moments | None = None) -> Array:
        """float32 [frame, cepstrum], by the moments of the whole speaker, or else of these frames."""
        frames = self._checked(cepstra)
        moments = Moments.of(frames) if moments is None else moments
        require(moments.dimension == self.dimension, "these moments come from cepstra of another size")
        self._normalise(frames, moments)
        return frames

    def stream(self) -> "NormaliserStream":
        return NormaliserStream(self)

    def save(self, folder: AnyPath) -> None:
        fields = {"settings": asdict(self.settings), "c0_per_db": self.c0_per_db}
        save(folder, _KIND, _FORMAT, fields, {"mean": self.mean, "variance": self.variance})

    @classmethod
    def load(cls, folder: AnyPath) -> "Normaliser":
        saved = Saved(folder, _KIND, _FORMAT)
        mean = saved.finite("mean", np.float64, None)
        variance, c0_per_db = saved.finite("variance", np.float64, len(mean)), saved.field("c0_per_db", float)
        saved.check(len(mean) and variance.min() > 0 and 0 < c0_per_db < math.inf, "a scale is not positive")
        return cls(saved.settings("settings", NormaliserSettings()), mean.copy(), variance.copy(), c0_per_db)

    def _checked(self, cepstra: Array) -> Array:
        frames = np.array(cepstra, np.float32, order="C")
        fits = frames.ndim == 2 and frames.shape[1] == self.dimension
        require(fits, f"cepstra of shape {frames.shape} do not have {self.dimension} columns")
        require(np.isfinite(frames).all(), "cepstra must be finite")
        return frames

    def _normalise(self, frames: Array, moments: Moments) -> None:
        """In place."""
        dim, settings, pooled = self.dimension, self.settings, np.zeros(1 + 2 * self.dimension)
        level = np.float64(_pool_speech(moments.bins, self.c0_per_db, settings.speech_range_db, pooled))
        count, sums, squares = pooled[0], pooled[1 : 1 + dim], pooled[1 + dim :]
        prior_mean = self.mean + level * (np.arange(dim) == 0)
        prior_frames = max(settings.prior_frames, 1e-6)
        lowest, highest = level - settings.floor_db * self.c0_per_db, level + _HEADROOM_DB * self.c0_per_db
        frames[:, 0] = frames[:, 0].clip(lowest, highest)
        frames -= (sums + prior_frames * prior_mean) / (count + prior_frames)
        if settings.variance:
            scatter = squares - sums**2 / max(count, 1e-30)
            variance = (scatter + prior_frames * self.variance) / (count + prior_frames)
            frames /= np.sqrt(np.maximum(variance, 1e-3 * self.variance))


class NormaliserStream:
    """Normalises each frame at once, by the moments so far. Old ones fade, so it follows a new speaker."""

    def __init__(self, normaliser: Normaliser) -> None:
        self._normaliser, self._num_frames = normaliser, 0
        self._moments = Moments(np.zeros((0, 1 + 2 * normaliser.dimension)))
        self._uncounted = np.zeros((0, normaliser.dimension), np.float32)

    def accept(self, cepstra: Array) -> Array:
        frames, start = self._normaliser._checked(cepstra), 0
        decay = math.exp(-_STREAM_UPDATE_FRAMES / self._normaliser.settings.memory_frames)
        while start < len(frames):
            place = (self._num_frames + start) % _STREAM_UPDATE_FRAMES
            part = frames[start : start + _STREAM_UPDATE_FRAMES - place]
            if place == 0:
                self._moments = self._moments.faded(decay) + Moments.of(
                    np.vstack([self._uncounted, part[:1]])
                )
                self._uncounted = part[1:].copy()
            else:
                self._uncounted = np.vstack([self._uncounted, part])
            self._normaliser._normalise(part, self._moments)
            start += len(part)
        self._num_frames += len(frames)
        return frames


@exact_kernel
def _pool_speech(bins: Array, c0_per_db: float, range_db: float, pooled: Array) -> float:
    """Fill `pooled` with the bins' sum, weighted by how like speech each is. Returns loud speech's c0."""
    for column in range(len(pooled)):
        pooled[column] = 0.0
    peak_db = _peak_db(bins, c0_per_db)
    loud_db, background_db = _loud_db(bins, c0_per_db, peak_db), _background_db(bins, c0_per_db, peak_db)
    # Steady noise has no contrast. It must neither move the mean nor be brought up to the level of speech.
    contrast = _ramp(loud_db - background_db, 3.0, 6.0)
    for row in range(len(bins)):
        if bins[row, 0] > 0:
            db = bins[row, 1] / bins[row, 0] / c0_per_db
            weight = _ramp(db - loud_db, -range_db, -0.6 * range_db) * _ramp(db - background_db, 1.5, 4.5)
            if weight > 0:
                for column in range(len(pooled)):
                    pooled[column] += contrast * weight * bins[row, column]
    return c0_per_db * max(loud_db, background_db + 30.0 - 15.0 * contrast)


@step
def _peak_db(bins: Array, c0_per_db: float) -> float:
    count, db = 0.0, 0.0
    for row in range(len(bins) - 1, -1, -1):
        if bins[row, 0] > 0 and count < _CLICK_FRAMES:
            count, db = count + bins[row, 0], bins[row, 1] / bins[row, 0] / c0_per_db
    return db


@step
def _loud_db(bins: Array, c0_per_db: float, peak_db: float) -> float:
    """The mean level, weighted by energy: silence has next to none, however long it lasts."""
    total, moment = 1e-300, 0.0
    for row in range(len(bins)):
        if bins[row, 0] > 0:
            db = min(bins[row, 1] / bins[row, 0] / c0_per_db - peak_db, 0.0)
            energy = bins[row, 0] * math.exp(db * (math.log(10.0) / 10))
            total, moment = total + energy, moment + energy * db
    return peak_db + moment / total


@step
def _background_db(bins: Array, c0_per_db: float, peak_db: float) -> float:
    dead_c0, live_frames = (peak_db - _DEAD_DB) * c0_per_db, 0.0
    for row in range(len(bins)):
        if bins[row, 1] > dead_c0 * bins[row, 0]:
            live_frames += bins[row, 0]
    count = 0.0
    for row in range(len(bins)):
        if bins[row, 1] > dead_c0 * bins[row, 0]:
            count += bins[row, 0]
            if count >= _BACKGROUND_SHARE * live_frames:
                return bins[row, 1] / bins[row, 0] / c0_per_db
    return peak_db


@step
def _ramp(value: float, zero_at: float, one_at: float) -> float:
    return min(max((value - zero_at) / (one_at - zero_at), 0.0), 1.0)
