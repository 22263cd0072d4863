"""The systems to train. Each is made from an earlier one, on the one shared alignment."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from recog.acoustic.mixtures.family import Emissions
from recog.acoustic.mixtures.gaussian import GaussianMixtures, GaussianSettings
from recog.acoustic.mixtures.multi_stream import MultiStreamMixtures
from recog.acoustic.mixtures.pog import ProductOfGaussians, ProductSettings
from recog.acoustic.registry import FAMILIES
from scripts.papers.data import Aligned

# Statics, Δ and ΔΔ; the seed model's LDA features; and those again, with the states merged into a few.
ViewName: TypeAlias = Literal["deltas", "lda", "small"]

SEED = "seed"  # as a parent: the emissions of the seed model
QUICK_GAUSSIAN = "gaussian, 8 bits"  # in the race: `gaussian`, scored as the default preset scores it
SIZES = (2, 4, 6, 8, 10, 12)
STREAMS = 3
OTHER_FAMILIES = ("multi-stream", "pog", "pomog", "pancake", "abs-power", "quadrant")


@dataclass(frozen=True)
class Plan:
    """How much work to do."""

    growth_passes: int = 8  # after each split of the Gaussians
    stream_passes: int = 6  # for each multi-stream model, and again for each PoG
    family_passes: int = 6  # for each family that starts from the seed model
    small_states: int = 100
    small_components: int = 2
    small_step: int = 8
    curve_iterations: int = 15
    converged_iterations: int = 30
    quadrant_iterations: int = 7
    samples: int = 1000
    quick: bool = False

    @property
    def curve_stops(self) -> list[int]:
        """The iterations at which Figure 2 has a point."""
        return [*(stop for stop in (0, 1, 3, 6, 10) if stop < self.curve_iterations), self.curve_iterations]


QUICK = Plan(2, 1, 1, 12, 2, 1, 2, 3, 2, 300, quick=True)


class System(NamedTuple):
    name: str
    view: ViewName
    parent: str | None
    train: Callable[[Any, Aligned], Emissions]  # from the parent's emissions
    adapt: bool = False  # whether to decode with speaker adaptation too


def all_systems(plan: Plan) -> list[System]:
    """Parents come before their children."""
    return [*_products(plan), *_tails(plan), *_exponential(plan), *_other_families(plan)]


def _products(plan: Plan) -> Iterator[System]:
    passes = plan.stream_passes
    parents = None, *(f"std-{size}" for size in SIZES[:-1])
    for parent, size in zip(parents, SIZES, strict=True):
        grow = partial(_grown, size=size, passes=plan.growth_passes)
        yield System(f"std-{size}", "deltas", parent, grow)
        for priors in ("product", "ml") if size <= 4 else ("product",):
            train = _family(
                "multi-stream", passes, streams=STREAMS, components=(size,), priors=priors, stream_passes=0
            )
            yield System(f"stm-{size}-{priors}", "deltas", f"std-{size}", train)
    for size, priors, variances in (
        (2, "ml", "positive"),
        (2, "product", "negative"),
        (2, "ml", "negative"),
        (4, "ml", "negative"),
    ):
        train = partial(_from_streams, passes=passes, priors=priors, variances=variances)
        yield System(f"pog-{size}-{priors}-{variances}", "deltas", f"stm-{size}-{priors}", train)


def _tails(plan: Plan) -> Iterator[System]:
    passes = plan.family_passes
    # The other families here make one update as they start.
    yield System("gaussian", "lda", SEED, _family("gaussian", passes + 1), adapt=True)
    yield System("richter", "lda", SEED, _family("richter", passes, shells=4, tying="state"), adapt=True)
    yield System("richter-max", "lda", "richter", _with_best_shell)
    for tying in "global", "component":
        yield System(f"richter-{tying}", "lda", SEED, _family("richter", passes, shells=4, tying=tying))
    yield System("power-exponential", "lda", SEED, _family("power-exponential", passes, alpha=1.0))
    # A start at 1, a limit of 2 or smoothed variances would each favour the paper's finding that α is near 1.
    free = _family(
        "power-exponential", passes, alpha=2.0, estimate_alpha=True, max_alpha=4.0, prior_frames=0.0
    )
    yield System("free-alpha", "lda", SEED, free)


def _exponential(plan: Plan) -> Iterator[System]:
    """One system for each EM iteration that is decoded."""

    def chain(
        name: str, parent: str | None, start: Callable[..., Emissions], stops: Sequence[int]
    ) -> Iterator[System]:
        yield System(f"{name}-0", "small", parent, start)
        for done, stop in pairwise(stops):
            yield System(f"{name}-{stop}", "small", f"{name}-{done}", partial(_refined, passes=stop - done))

    stops, every = plan.curve_stops, range(plan.quadrant_iterations + 1)
    sampled = {"estimation": "sampled", "samples": plan.samples, "reference": "previous"}
    # Iteration 0 is fresh from its last split, so that EM has work to do.
    yield from chain("closed-form", None, partial(_grown, size=plan.small_components, passes=1), stops)
    converge = partial(_refined, passes=plan.converged_iterations - stops[-1])
    yield System("converged", "small", f"closed-form-{stops[-1]}", converge)
    yield from chain(
        "sampled-gaussian", "closed-form-0", _family("exponential-gaussian", 0, **sampled), stops
    )
    for kind, settings in ("sampled", sampled), ("exact", {"estimation": "exact"}):
        yield from chain(
            f"{kind}-power", "closed-form-0", _family("abs-power", 0, alpha=1.5, **settings), stops
        )
    yield from chain("sampled-quadrant", "converged", _family("quadrant", 0, **sampled), every)
    yield System("exact-quadrant", "small", "converged", _family("quadrant", every[-1], estimation="exact"))


def _other_families(plan: Plan) -> Iterator[System]:
    """With their default settings."""
    for name in OTHER_FAMILIES:
        yield System(name, "lda", SEED, _family(name, plan.family_passes))


def _refined(emissions: Emissions, data: Aligned, passes: int) -> Emissions:
    for _ in range(passes):
        emissions = emissions.update(data.accumulate(emissions))
    return emissions


def _grown(smaller: GaussianMixtures | None, data: Aligned, size: int, passes: int) -> Emissions:
    """`size` Gaussians in every state that has the frames for them."""
    if smaller is None:
        zeros = np.zeros(data.frames.shape[1])
        flat = GaussianMixtures.flat(data.num_states, zeros, zeros + 1, GaussianSettings(split_power=0.0))
        smaller = flat.update(data.accumulate(flat))
    counts = np.bincount(data.states, minlength=data.num_states)
    total = np.clip(counts // smaller.settings.split_frames, 1, size).sum()
    return _refined(smaller.split(counts, int(total), np.random.default_rng(size)), data, passes)


def _family(name: str, passes: int, **settings: Any) -> Callable[[GaussianMixtures, Aligned], Emissions]:
    def train(gaussians: GaussianMixtures, data: Aligned) -> Emissions:
        family = FAMILIES[name]
        return _refined(family.stages(gaussians, family.Settings(**settings), data.accumulate), data, passes)

    return train


def _from_streams(streams: MultiStreamMixtures, data: Aligned, passes: int, **settings: Any) -> Emissions:
    start = ProductOfGaussians.from_streams(streams, ProductSettings(experts=STREAMS, **settings))
    return _refined(start, data, passes)


def _with_best_shell(richter: Emissions, _: Aligned) -> Emissions:
    return replace(richter, settings=replace(richter.settings, combine="max"))
