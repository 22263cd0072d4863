"""What the models of Gales and Airey share: states that multiply several experts.

Each expert has several components: the rows, ordered by state and then by expert. A meta-component
takes one row from every expert of its state, with the first expert's row changing fastest.
"""

import functools
from dataclasses import dataclass

import numpy as np

from recog.acoustic.mixtures import rows
from recog.acoustic.mixtures.elliptical import MixtureSettings, normalised, to_offsets
from recog.base import simd
from recog.base.errors import SettingsError
from recog.base.jit import step
from recog.base.settings import require
from recog.base.simd import Vector
from recog.base.storage import Saved
from recog.base.types import Array

MAX_EXPERTS = 64

# The scorer's extra integers. Then each state has where its meta-constants start, and its experts' sizes.
_NUM_EXPERTS, DIMENSION, HAS_META_CONSTANTS, _RECORDS = range(4)


@dataclass(frozen=True)
class ExpertSettings(MixtureSettings):
    components: tuple[int, ...] = ()  # for all experts or for each; if empty, they follow a state's Gaussians
    stream_passes: int = 4  # EM passes over the multi-stream model with product priors, which starts training
    max_gigabytes: float = 4.0  # a model that needs more memory to train is refused

    def __post_init__(self) -> None:
        super().__post_init__()
        require(all(size >= 1 for size in self.components), "components must all be at least 1")
        require(self.stream_passes >= 0, "stream_passes must be at least 0")
        require(self.max_gigabytes > 0, "max_gigabytes must be above 0")

    def _check_count(self, count: int, name: str) -> None:
        require(1 <= count <= MAX_EXPERTS, f"{name} must be from 1 to {MAX_EXPERTS}")
        fits = len(self.components) in (0, 1, count)
        require(fits, f"components needs one number, or one for each of the {count} {name}")


@dataclass(frozen=True, eq=False)
class Experts:
    """How rows and meta-components are numbered."""

    sizes: Array  # int64 [state, expert]: numbers of rows

    @classmethod
    def chosen(
        cls, settings: ExpertSettings, default_sizes: Array, dimension: int, bytes_a_meta: int
    ) -> "Experts":
        """The sizes asked for, if they fit. `bytes_a_meta` is 0 if meta-components are never listed."""
        count = default_sizes.shape[1]
        require(
            count <= dimension, f"{dimension} dimensions cannot be parted among {count} streams or experts"
        )
        sizes = np.ones(default_sizes.shape) * np.array(settings.components or default_sizes, np.float64)
        metas = sizes.prod(axis=1)
        gigabytes = metas.sum() * bytes_a_meta / 1e9
        if bytes_a_meta and (metas.max() > rows.MAX_COMPONENTS or gigabytes > settings.max_gigabytes):
            raise SettingsError(
                f"this model has {metas.sum():,.0f} meta-components, up to {metas.max():,.0f} in a state, "
                f"which would need {gigabytes:,.2f} GB to train",
                f"Use fewer experts, streams or components: the limits are {rows.MAX_COMPONENTS:,} in a "
                f"state, and max_gigabytes = {settings.max_gigabytes:g}.",
            )
        fits = sizes.sum(axis=1).max() <= rows.MAX_COMPONENTS
        require(fits, f"components must add up to at most {rows.MAX_COMPONENTS:,} in a state")
        return cls(sizes.astype(np.int64))

    @classmethod
    def restore(cls, saved: Saved, count: int, lists_metas: bool) -> "Experts":
        sizes = saved.indices("sizes", np.int64, None, count, lowest=1, below=rows.MAX_COMPONENTS + 1)
        most = np.maximum(sizes.sum(axis=1), sizes.prod(axis=1, dtype=np.float64) if lists_metas else 0)
        saved.check(len(sizes) and most.max() <= rows.MAX_COMPONENTS, "sizes.npy is out of range")
        return cls(sizes)

    @property
    def count(self) -> int:
        return self.sizes.shape[1]

    @functools.cached_property
    def expert_offsets(self) -> Array:
        return to_offsets(self.sizes.ravel())

    @functools.cached_property
    def row_offsets(self) -> Array:
        return to_offsets(self.sizes.sum(axis=1))

    @functools.cached_property
    def meta_offsets(self) -> Array:
        return to_offsets(self.sizes.prod(axis=1))

    @property
    def row_experts(self) -> Array:
        return np.repeat(np.arange(self.sizes.size) % self.count, self.sizes.ravel())

    @property
    def meta_states(self) -> Array:
        return np.repeat(np.arange(len(self.sizes)), self.sizes.prod(axis=1))

    @functools.cached_property
    def members(self) -> Array:
        """The row that each meta-component takes from each expert, as [meta-component, expert]."""
        states = self.meta_states
        places = (np.arange(len(states)) - self.meta_offsets[states])[:, None]
        strides = np.cumprod(self.sizes, axis=1) // self.sizes
        firsts = self.expert_offsets[:-1].reshape(self.sizes.shape)
        return firsts[states] + places // strides[states] % self.sizes[states]

    def sum_by_row(self, by_meta: Array) -> Array:
        totals = np.zeros((self.row_offsets[-1], *by_meta.shape[1:]))
        for members in self.members.T:
            np.add.at(totals, members, by_meta)
        return totals

    def sum_by_meta(self, by_row: Array) -> Array:
        totals = np.zeros((len(self.members), *by_row.shape[1:]))
        for members in self.members.T:
            totals += by_row[members]
        return totals

    def product_priors(self, row_counts: Array) -> Array:
        """Equations 41 and 17."""
        weights = normalised(row_counts, self.expert_offsets)
        return normalised(weights[self.members].prod(axis=1), self.meta_offsets)

    def ml_priors(self, meta_counts: Array, prior_frames: float) -> Array:
        """Equation 38, smoothed by some frames of the product priors."""
        smoothing = prior_frames * self.product_priors(self.sum_by_row(meta_counts))
        return normalised(meta_counts + smoothing, self.meta_offsets)

    def pack(
        self, bodies: Array, constants: Array, dimension: int, meta_constants: Array | None, lists_metas: bool
    ) -> rows.Packed:
        """Rows for a scorer that uses the steps below."""
        starts = self.meta_offsets[:-1] if lists_metas else np.zeros(len(self.sizes), np.int64)
        records = np.column_stack([bodies.size + constants.size + starts, self.sizes])
        return rows.pack(
            self.row_offsets,
            bodies,
            constants,
            most_components=np.diff(self.meta_offsets).max() if lists_metas else 0,
            extra_floats=() if meta_constants is None else meta_constants,
            extra_integers=np.append([self.count, dimension, meta_constants is not None], records),
        )


@step
def num_experts(layout: Array) -> int:
    return rows.extra_integer(layout, _NUM_EXPERTS)


@step
def expert_size(layout: Array, state: int, expert: int) -> int:
    return rows.extra_integer(layout, _RECORDS + state * (num_experts(layout) + 1) + 1 + expert)


@step
def list_metas(parameters: Array, layout: Array, state: int, work: Array) -> int:
    """Set each meta-component to the sum of its rows' values and any constant, and return their number."""
    constants = rows.extra_integer(layout, _RECORDS + state * (num_experts(layout) + 1))
    simd.prefetch(parameters, constants)
    # Each expert multiplies the list of partial sums in place, so its first row must go last.
    rows.set_component(work, 0, simd.splat(0.0))
    first, metas = 0, 1
    for expert in range(num_experts(layout)):
        size = expert_size(layout, state, expert)
        for row in range(size - 1, -1, -1):
            value = rows.row_value(layout, work, first + row)
            for meta in range(metas):
                rows.set_component(work, row * metas + meta, rows.component(work, meta) + value)
        first, metas = first + size, metas * size
    if rows.extra_integer(layout, HAS_META_CONSTANTS):
        for meta in range(metas):
            rows.set_component(work, meta, rows.component(work, meta) + parameters[constants + meta])
    return metas


@step
def expert_score(layout: Array, work: Array, first: int, size: int) -> Vector:
    """The log-sum of some row values, or the best of them if the layout says so."""
    best = rows.row_value(layout, work, first)
    for row in range(first + 1, first + size):
        best = simd.maximum(best, rows.row_value(layout, work, row))
    if layout[rows.MODE] == rows.BEST or size == 1:
        return best
    total = simd.splat(0.0)
    for row in range(first, first + size):
        total += simd.exp(rows.row_value(layout, work, row) - best)
    return best + simd.log(total)


@step
def multiply_experts(layout: Array, state: int, work: Array) -> Vector:
    """The sum of the experts' scores, which needs no meta-components."""
    first, score = 0, simd.splat(0.0)
    for expert in range(num_experts(layout)):
        size = expert_size(layout, state, expert)
        score += expert_score(layout, work, first, size)
        first += size
    return score
