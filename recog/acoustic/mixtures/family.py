"""What every emission family offers, and the parts of it that they share.

A family is a frozen dataclass that derives from `Emissions` and has a line in the registry. It gives
a scorer built from `rows`, the same density in plain NumPy, an M-step, and a way to start and to load.
"""

import dataclasses
import functools
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from recog.acoustic.mixtures import expectation, rows
from recog.acoustic.mixtures.expectation import Shares
from recog.acoustic.registry import FORMAT, KIND
from recog.base import storage
from recog.base.errors import InputError, SettingsError
from recog.base.scores import Scores, scorer_address, to_blocks
from recog.base.types import AnyPath, Array

if TYPE_CHECKING:
    from recog.acoustic.mixtures.gaussian import GaussianMixtures

preparing = threading.Lock()


@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums over aligned frames. Those of several shards add with `+` or `sum`.

    A frame's weight u in a component is its posterior γ, except in families with heavy tails.
    """

    log_likelihood: float
    num_frames: int
    state_counts: Array  # frames in each state
    counts: Array  # Σγ for each component
    masses: Array  # Σu
    sums: Array  # Σux, as [component, feature]
    squares: Array  # Σux²
    extra: dict[str, Array]  # whatever else the family needs

    def __add__(self, other: "Statistics") -> "Statistics":
        sums = {name: value + getattr(other, name) for name, value in vars(self).items() if name != "extra"}
        return Statistics(
            **sums, extra={name: value + other.extra[name] for name, value in self.extra.items()}
        )

    def __radd__(self, zero: int) -> "Statistics":
        return self if zero == 0 else NotImplemented


class Posteriors(NamedTuple):
    """Sparse rows, sorted by frame."""

    frames: Array  # int32
    components: Array  # int32: rows of `Emissions.means` and `Emissions.precisions`
    weights: Array  # float32 u. In each frame γ sums to one, but a heavy-tailed family's u need not.


Accumulate: TypeAlias = Callable[["Emissions"], Statistics]


@dataclass(frozen=True, eq=False)
class Emissions(ABC):
    """One mixture density for each tied state: a `Scorer` that is `Adaptable`, and that EM can train."""

    name: ClassVar[str]
    Settings: ClassVar[type[Any]]
    scorer: ClassVar[Callable[..., None]]  # see `scorer_address` and `rows`
    is_diagonal: ClassVar[bool] = True  # if not, `cross_pulls` has the rest of what adaptation needs

    settings: Any
    offsets: Array  # int64: state s owns the components from offsets[s] up to offsets[s + 1]

    def __post_init__(self) -> None:
        # Float32 halves a saved model, and a model that is saved and loaded stays the same to the bit.
        for field in dataclasses.fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                dtype = np.float32 if value.dtype.kind == "f" else np.int64
                object.__setattr__(self, field.name, np.ascontiguousarray(value, dtype))

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def num_parameters(self) -> int: ...

    @classmethod
    @abstractmethod
    def stages(cls, gaussians: "GaussianMixtures", settings: Any, accumulate: Accumulate) -> Self:
        """The family's first model, from trained Gaussians. `accumulate` makes one pass over the corpus."""

    @abstractmethod
    def update(self, statistics: Statistics) -> Self:
        """One M-step, from statistics that this same instance accumulated."""

    @classmethod
    @abstractmethod
    def restore(cls, saved: storage.Saved, settings: Any) -> Self:
        """Read and check the fields that `save` wrote."""

    @abstractmethod
    def _pack(self) -> rows.Packed:
        """The parameters as `scorer` reads them."""

    @abstractmethod
    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        """Float64 log(weight × density), as [frame, component], for the components of one state."""

    def _features(self, frames: Array) -> Array:
        """What the scorer sees of each frame, as [frame, feature]."""
        return frames

    def _weigh(self, shares: Shares, accumulating: bool) -> tuple[Array, dict[str, Array]]:
        """The weight u of each share, and `Statistics.extra` if accumulating."""
        return shares.posteriors, {}

    def _compacted(self, arrays: dict[str, Array]) -> dict[str, Array]:
        """The arrays to save in a smaller form, which `restore` must also read."""
        return arrays

    @property
    def num_states(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_components(self) -> int:
        return int(self.offsets[-1])

    @functools.cached_property
    def component_states(self) -> Array:
        return np.repeat(np.arange(self.num_states), np.diff(self.offsets))

    @property
    def means(self) -> Array:
        """[component, dimension]."""
        raise self._not_adaptable()

    @property
    def precisions(self) -> Array:
        """Inverse variances, as [component, dimension]."""
        raise self._not_adaptable()

    @property
    def is_adaptable(self) -> bool:
        """Whether `means` and `precisions` work, from which a speaker's transform is estimated."""
        return type(self).precisions is not Emissions.precisions

    @property
    def has_free_means(self) -> bool:
        """Whether `with_means` works."""
        return type(self).with_means is not Emissions.with_means

    @property
    def adaptations(self) -> tuple[str, ...]:
        if not self.is_adaptable:
            return ("vtln",)
        return ("vtln", "cmllr", "mllr") if self.has_free_means else ("vtln", "cmllr")

    def with_means(self, means: Array) -> Self:
        """A copy with other component means."""
        problem = f"the means of '{self.name}' emissions cannot be adapted one by one"
        raise SettingsError(problem, "Adapt the features instead, or train another family.")

    def scores(self, frames: Array, best_only: bool = False) -> Scores:
        """Log-likelihoods on demand. With `best_only`, a state's best component stands for their sum."""
        address, packed = self._prepared()
        layout = packed.layouts[rows.BEST if best_only else rows.SUM]
        blocks = to_blocks(self._features(self._checked(frames)))
        return Scores(address, packed.parameters, layout, blocks, len(frames), self.num_states)

    def quick_scores(self, frames: Array) -> Scores:
        """As `scores`, but only as exact as a search needs, in a family that can save time by that."""
        return self.scores(frames)

    def reference(self, frames: Array, best_only: bool = False) -> Array:
        """What `scores` computes, slowly and in float64, as [frame, state]."""
        frames = self._checked(frames, np.float64)
        combine = np.maximum.reduce if best_only else np.logaddexp.reduce
        spans = map(slice, self.offsets[:-1], self.offsets[1:])
        return np.stack([combine(self._log_densities(frames, span, best_only), axis=1) for span in spans], 1)

    def accumulate(self, frames: Array, states: Array) -> Statistics:
        """The statistics of frames, each aligned to one state."""
        frames, states = self._checked_alignment(frames, states)
        return self._summed(frames, states, *self._share(frames, states))

    def posteriors(self, frames: Array, states: Array) -> Posteriors:
        """The weight of each frame in the components of its state, for estimating transforms."""
        shares, _ = self._share(*self._checked_alignment(frames, states))
        order, _ = expectation.sort_by_key(shares.frames, len(frames))
        weights = self._weigh(shares, accumulating=False)[0].astype(np.float32, copy=False)
        return Posteriors(shares.frames.take(order), shares.components.take(order), weights.take(order))

    def cross_pulls(self, frames: Array, states: Array) -> Array:
        """Each frame's gradient of its score, less the `Σ u λ (μ − x)` that the diagonal precisions give."""
        return np.zeros(frames.shape)

    def log_likelihoods(self, frames: Array, states: Array) -> Array:
        """The score of each frame in its own state, as float32."""
        frames, states = self._checked_alignment(frames, states)
        return expectation.score_aligned(*self._prepared(), self.num_states, self._features(frames), states)

    def save(self, folder: AnyPath, compact: bool = False) -> None:
        """Write a folder for `registry.load_emissions`. `compact` rounds what the family can spare."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        fields = {name: value for name, value in values.items() if name not in arrays}
        fields |= {"family": self.name, "settings": dataclasses.asdict(self.settings)}
        storage.save(folder, KIND, FORMAT, fields, self._compacted(arrays) if compact else arrays)

    @functools.cached_property
    def _packed(self) -> rows.Packed:
        return self._pack()

    def _not_adaptable(self) -> SettingsError:
        problem = f"'{self.name}' emissions have no diagonal means and variances to adapt"
        return SettingsError(problem, "Decode without adaptation, or train another family.")

    def _prepared(self) -> tuple[int, rows.Packed]:
        with preparing:
            return scorer_address(type(self).scorer), self._packed

    def _share(self, frames: Array, states: Array) -> tuple[Shares, float]:
        return expectation.share_frames(*self._prepared(), self.offsets, self._features(frames), states)

    def _summed(self, frames: Array, states: Array, shares: Shares, log_likelihood: float) -> Statistics:
        weights, extra = self._weigh(shares, accumulating=True)
        moments = expectation.sum_moments(frames, shares, weights, self.num_components)
        state_counts = np.bincount(states, minlength=self.num_states).astype(np.float64)
        return Statistics(log_likelihood, len(frames), state_counts, *moments, extra)

    def _checked(self, frames: Array, dtype: type = np.float32) -> Array:
        frames = np.ascontiguousarray(frames, dtype)
        if frames.ndim != 2 or frames.shape[1] != self.dimension:
            problem = f"the features have the shape {frames.shape}, not (frames, {self.dimension})"
            raise InputError(problem, "Compute them with the model's own front end.")
        if not np.isfinite(frames).all():
            raise InputError("the features hold NaN or infinity", "Check the audio and any transform.")
        return frames

    def _checked_alignment(self, frames: Array, states: Array) -> tuple[Array, Array]:
        frames, states = self._checked(frames), np.asarray(states)
        if states.shape != (len(frames),):
            raise InputError(f"{len(frames)} frames have {states.size} states", "Give one for each frame.")
        if len(states) and not (states.min() >= 0 and states.max() < self.num_states):
            problem = f"the alignment has states outside 0 to {self.num_states - 1}"
            raise InputError(problem, "Align with this model's own tree.")
        return frames, np.ascontiguousarray(states, np.int32)


def saved_offsets(saved: storage.Saved, num_components: int) -> Array:
    """`Emissions.offsets`, checked so that no scorer can stray."""
    offsets = saved.offsets("offsets", np.int64, None, num_components)
    sizes = np.diff(offsets)
    fits = len(sizes) and sizes.min() >= 1 and sizes.max() <= rows.MAX_COMPONENTS
    saved.check(fits, f"each state must have from 1 to {rows.MAX_COMPONENTS} components")
    return offsets


def saved_positive(saved: storage.Saved, name: str, *shape: int | None) -> Array:
    array = saved.finite(name, np.float32, *shape)
    saved.check(array.size and array.min() > 0, f"{name}.npy must hold positive numbers")
    return array
