"""Time each emission family on one core, with a random model of 2,500 states and 30,000 Gaussians.

The frames are synthetic. Each figure is the least CPU time of several runs.
"""

import time
import timeit
from collections.abc import Callable

import numpy as np

from recog.acoustic.elliptical import to_offsets
from recog.acoustic.family import Emissions
from recog.acoustic.gaussian import GaussianMixtures, GaussianSettings
from recog.acoustic.registry import FAMILIES
from recog.base.jit import kernel
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros, score_states
from recog.base.types import Array

STATES, DIMENSION, FRAMES, SCORED_FRAMES = 2500, 40, 100_000, 160


@kernel
def score_blocks(scores: Scores, states: Array, out: Array) -> None:
    for block in range(len(scores.blocks)):
        score_states(scores, block, states, len(states), out)


def seconds(work: Callable[[], object], repeat: int) -> float:
    return min(timeit.repeat(work, timer=time.thread_time, number=1, repeat=repeat))


def report(model: Emissions, frames: Array, states: Array, shuffled: Array) -> None:
    def nanoseconds_a_state(best_only: bool) -> float:
        scores, out = model.scores(frames[:SCORED_FRAMES], best_only), aligned_zeros(STATES, BLOCK_FRAMES)
        return seconds(lambda: score_blocks(scores, shuffled, out), 50) / SCORED_FRAMES / STATES * 1e9

    statistics = model.accumulate(frames, states)
    print(
        f"{model.name:20}{nanoseconds_a_state(False):8.0f}{nanoseconds_a_state(True):8.0f}"
        f"{seconds(lambda: model.accumulate(frames, states), 7) / FRAMES * 1e6:15.2f}"
        f"{seconds(lambda: model.update(statistics), 2):10.2f}"
    )


def main() -> None:
    rng = np.random.default_rng(0)
    sizes = rng.integers(8, 17, STATES)
    offsets, shape = to_offsets(sizes), (sizes.sum(), DIMENSION)
    means = np.repeat(rng.normal(size=(STATES, DIMENSION)), sizes, axis=0) + rng.normal(0, 0.6, shape)
    weights, variances = np.repeat(1 / sizes, sizes), rng.uniform(0.7, 1.3, shape)
    gaussians = GaussianMixtures(GaussianSettings(), offsets, weights, means, variances)
    states = np.repeat(rng.integers(STATES, size=FRAMES // 4), 4)
    frames = rng.normal(means[offsets[states] + rng.integers(sizes[states])]).astype(np.float32)
    print(f"{'family':20}{'sum ns':>8}{'best ns':>8}{'accumulate µs':>15}{'update s':>10}")
    for family in FAMILIES.values():
        model = family.stages(gaussians, family.Settings(), lambda model: model.accumulate(frames, states))
        report(model, frames, states, rng.permutation(STATES).astype(np.int32))


if __name__ == "__main__":
    main()
