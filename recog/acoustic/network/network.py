"""The network as decoding uses it: in 8 bits, saved and loaded, with a stream for each recording."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from recog.acoustic.network import forward
from recog.acoustic.network.affine import ByteMatrix
from recog.acoustic.network.normalise import are_moments, moments_of, no_moments
from recog.acoustic.network.weights import BANDS, SIZE_RULE, SUBSAMPLING, Weights, is_allowed, shapes
from recog.base import storage
from recog.base.byte_products import TOP
from recog.base.errors import InputError
from recog.base.scores import aligned_zeros
from recog.base.types import AnyPath, Array
from recog.frontend.cepstra import dct_matrix

KIND, FORMAT = "network", 1

_FLOATS, _MATRICES = ("prior", "stem_bias", "taps"), ("stem_up", "stem_down", "up", "down")


@dataclass(frozen=True, eq=False)
class Network:
    """φ(x) for each step of three frames. Instances never change, so threads may share them."""

    subsampling: ClassVar[int] = SUBSAMPLING

    prior: Array
    stem_bias: Array
    taps: Array
    stem_up: ByteMatrix
    stem_down: ByteMatrix
    up: ByteMatrix
    down: ByteMatrix

    @classmethod
    def of(cls, weights: Weights) -> "Network":
        fields: dict[str, Any] = {name: getattr(weights, name).copy() for name in _FLOATS}
        fields |= {name: ByteMatrix.of(getattr(weights, name)) for name in _MATRICES}
        return cls(**fields)

    @classmethod
    def load(cls, folder: AnyPath) -> "Network":
        saved = storage.Saved(folder, KIND, FORMAT)
        width, blocks = saved.field("width", int), saved.field("blocks", int)
        saved.check(is_allowed(width, blocks), f"it must have {SIZE_RULE}")
        shape = shapes(width, blocks)
        fields: dict[str, Any] = {name: saved.finite(name, np.float32, *shape[name]) for name in _FLOATS}
        for name in _MATRICES:
            weights = saved.array(name, np.int8, *shape[name])
            saved.check(weights.min() >= -TOP, f"{name}.npy holds a weight below {-TOP}")
            fields[name] = ByteMatrix(weights, saved.finite(f"{name}_scales", np.float32, *shape[name][:-1]))
        return cls(**fields)

    def save(self, folder: AnyPath) -> None:
        arrays = {name: getattr(self, name) for name in _FLOATS}
        for name in _MATRICES:
            arrays[name], arrays[f"{name}_scales"] = getattr(self, name)
        storage.save(folder, KIND, FORMAT, {"width": self.dimension, "blocks": self.num_blocks}, arrays)

    @property
    def dimension(self) -> int:
        return self.taps.shape[2]

    @property
    def num_blocks(self) -> int:
        return len(self.taps)

    @property
    def right_context(self) -> int:
        """The frames that must follow a step's own before it is given."""
        return SUBSAMPLING * (self.num_blocks + 1)

    @property
    def num_parameters(self) -> int:
        return self.stem_bias.size + self.taps.size + sum(getattr(self, n).weights.size for n in _MATRICES)

    def moments(self, recordings: Iterable[Array]) -> Array:
        """The moments with which to start a stream, from the cepstra of some of its speaker's recordings."""
        log_mels = [_checked(cepstra) @ self.constants.dct for cepstra in recordings]
        return moments_of(log_mels) if log_mels else no_moments(BANDS)

    def stream(self, moments: Array | None = None) -> "NetworkStream":
        """Without moments, it learns the speaker's level and spectrum as it goes."""
        return NetworkStream(self, no_moments(BANDS) if moments is None else moments)

    @functools.cached_property
    def constants(self) -> forward.Constants:
        """The weights as the kernel reads them, which is the same on every processor."""
        dct, prior, taps = map(_aligned, (dct_matrix(BANDS, BANDS), self.prior, self.taps))
        layers = (
            self.stem_up.packed(self.stem_bias),
            self.stem_down.packed(),
            self.up.packed(),
            self.down.packed(),
        )
        return forward.Constants(dct, prior, taps, *layers)


class NetworkStream:
    """One recording's way through a network. How its frames are cut into chunks changes no bit of φ."""

    def __init__(self, network: Network, moments: Array) -> None:
        moments = np.array(moments, np.float64)
        if not are_moments(moments, BANDS):
            raise InputError("these are not a network's moments", "Take them from a network or its stream.")
        self._network, self._has_finished = network, False
        self._state = forward.State.start(network.dimension, network.num_blocks, moments)

    @property
    def moments(self) -> Array:
        """A copy of the normaliser's state after the frames so far, with which another stream may start."""
        return self._state.moments.copy()

    def accept(self, cepstra: Array) -> Array:
        """Take [frame, cepstrum], and give the steps whose right context has come, as float32 [step, φ]."""
        return self._advance(_checked(cepstra), is_last=False)

    def finish(self) -> Array:
        """The remaining steps. In all there is one for every three frames, rounded up."""
        return self._advance(np.empty((0, BANDS), np.float32), is_last=True)

    def _advance(self, cepstra: Array, is_last: bool) -> Array:
        if self._has_finished:
            raise InputError("this stream has finished", "Start another for more audio.")
        network, self._has_finished = self._network, is_last
        phi = np.empty((forward.most_steps(len(cepstra), network.num_blocks), network.dimension), np.float32)
        return phi[: forward.advance(network.constants, self._state, cepstra, is_last, phi)]


def _aligned(floats: Array) -> Array:
    copy = aligned_zeros(*floats.shape)
    copy[:] = floats
    return copy


def _checked(cepstra: Array) -> Array:
    cepstra = np.ascontiguousarray(cepstra, np.float32)
    if cepstra.ndim != 2 or cepstra.shape[1] != BANDS:
        problem = f"the cepstra have the shape {cepstra.shape}, not (frames, {BANDS})"
        raise InputError(problem, "Compute them with the model's own front end.")
    if not np.isfinite(cepstra).all():
        raise InputError("the cepstra hold NaN or infinity", "Check the audio.")
    return cepstra if cepstra.flags.writeable else cepstra.copy()  # Read-only would be compiled anew.
