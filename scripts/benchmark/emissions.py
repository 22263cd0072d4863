"""Time each emission family's scorer on one core, against the core's limit for multiply-adds.

python -m scripts.benchmark.emissions

The model is random, with 2,500 states and 30,000 Gaussians, and the frames are synthetic. Each figure is
the least CPU time of many short runs, taken in turns so that a busy machine slows every row alike.
"""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

import click
import numpy as np
from numba.core import codegen
from threadpoolctl import threadpool_limits

from recog.acoustic.mixtures.elliptical import to_offsets
from recog.acoustic.mixtures.family import Emissions
from recog.acoustic.mixtures.gaussian import GaussianMixtures, GaussianSettings
from recog.acoustic.mixtures.pog import ProductOfGaussians, ProductSettings
from recog.acoustic.mixtures.power_exponential import PowerExponentialMixtures, PowerExponentialSettings
from recog.acoustic.mixtures.richter import RichterMixtures, RichterSettings
from recog.acoustic.registry import FAMILIES
from recog.base import simd
from recog.base.jit import kernel
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros, score_states
from recog.base.types import Array

Key = TypeVar("Key")

STATES, DIMENSION, SCORED_FRAMES, ROUNDS = 2500, 40, BLOCK_FRAMES, 60
# The families that can only start from data are trained on a small model.
FEW_STATES, FRAMES_A_COMPONENT = 100, 30
DENSE = "gaussian, dense (states in order)"

# Enough running totals to hide the latency of every port, and few enough to stay in registers.
_TOTALS = 12 if simd.REGISTERS >= 32 else 6
_LIMIT_STEPS = 100_000


@kernel
def score_blocks(scores: Scores, states: Array, out: Array) -> None:
    for block in range(len(scores.blocks)):
        score_states(scores, block, states, len(states), out)


@kernel
def _only_multiply_adds(values: Array) -> None:
    x, y = simd.load(values, 0), values[simd.LANES]
    a, b, c, d, e, f = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6
    g, h, i, j, k, m = x + 7, x + 8, x + 9, x + 10, x + 11, x + 12
    for _ in range(_LIMIT_STEPS):
        a, b, c, d, e, f = a * y + y, b * y + y, c * y + y, d * y + y, e * y + y, f * y + y
        if _TOTALS == 12:
            g, h, i, j, k, m = g * y + y, h * y + y, i * y + y, j * y + y, k * y + y, m * y + y
    simd.store(values, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def _least_seconds(jobs: Mapping[Key, Callable[[], object]]) -> dict[Key, float]:
    """Each job runs thrice in its turn, so that a later run finds its data in the cache."""
    least = dict.fromkeys(jobs, np.inf)
    for key in [key for _ in range(ROUNDS) for key in jobs for _ in range(3)]:
        start = time.thread_time()
        jobs[key]()
        least[key] = min(least[key], time.thread_time() - start)
    return least


def _random_gaussians(num_states: int, rng: np.random.Generator) -> GaussianMixtures:
    sizes = rng.integers(8, 17, num_states)
    shape = sizes.sum(), DIMENSION
    means = np.repeat(rng.normal(size=(num_states, DIMENSION)), sizes, axis=0) + rng.normal(0, 0.6, shape)
    weights, variances = np.repeat(1 / sizes, sizes), rng.uniform(0.7, 1.3, shape)
    return GaussianMixtures(GaussianSettings(), to_offsets(sizes), weights, means, variances)


def _heavy_tailed(gaussians: GaussianMixtures) -> dict[str, Emissions]:
    """With the very same rows, so that their times compare with the Gaussians'."""
    mixtures = gaussians.offsets, gaussians.weights, gaussians.means, gaussians.variances
    shells = np.full((STATES, 4), 0.25), np.tile([0.6, 0.8, 1.1, 1.5], (STATES, 1))
    models: dict[str, Emissions] = {
        "richter, max": RichterMixtures(RichterSettings(combine="max"), *mixtures, *shells),
        "richter, sum": RichterMixtures(RichterSettings(combine="sum"), *mixtures, *shells),
    }
    for alpha in (1.0, 0.6):
        settings, alphas = PowerExponentialSettings(alpha=alpha), np.full(gaussians.num_components, alpha)
        models[f"power-exponential, α = {alpha:g}"] = PowerExponentialMixtures(settings, *mixtures, alphas)
    return models


def _other_families(rng: np.random.Generator) -> dict[str, Emissions]:
    gaussians = _random_gaussians(FEW_STATES, rng)
    components = np.repeat(np.arange(gaussians.num_components), FRAMES_A_COMPONENT)
    frames, states = rng.normal(gaussians.means[components]), gaussians.component_states[components]
    return {
        name: family.stages(gaussians, family.Settings(), lambda model: model.accumulate(frames, states))
        for name, family in FAMILIES.items()
        if name not in ("gaussian", "richter", "power-exponential")
    }


def _product_and_expansion(rng: np.random.Generator) -> dict[str, Emissions]:
    precisions = rng.uniform(0.2, 0.5, (STATES * 3 * 4, DIMENSION))
    product = ProductOfGaussians(
        ProductSettings(experts=3),
        np.arange(STATES + 1) * 64,
        np.full((STATES, 3), 4),
        np.zeros(DIMENSION),
        precisions,
        precisions * rng.normal(size=precisions.shape),
        np.full(STATES * 64, 1 / 64),
    )
    expanded = GaussianMixtures(
        GaussianSettings(), product.offsets, product.weights, product.means, 1 / product.precisions
    )
    return {"a 3×4 PoG": product, "its 64 expanded Gaussians": expanded}


def table(every_family: bool) -> str:
    """Markdown, for the instruction set that Numba has chosen. States come in a shuffled order."""
    rng = np.random.default_rng(0)
    gaussians, frames = _random_gaussians(STATES, rng), rng.normal(size=(SCORED_FRAMES, DIMENSION))
    models = {"gaussian": gaussians, **_heavy_tailed(gaussians)}
    if every_family:
        models |= _product_and_expansion(rng) | _other_families(rng)
    scores = {name: model.scores(frames) for name, model in models.items()}
    for name, quicker in (
        ("gaussian, best component", gaussians.scores(frames, best_only=True)),
        ("gaussian, 8 bits (decoding)", gaussians.quick_scores(frames)),
    ):
        models[name], scores[name] = gaussians, quicker

    out = aligned_zeros(STATES, BLOCK_FRAMES)
    jobs: dict[str, Callable[[], object]] = {
        name: partial(score_blocks, each, rng.permutation(each.num_states).astype(np.int32), out)
        for name, each in scores.items()
    }
    # The search asks for states in no order. Dense scoring takes them as they lie.
    models[DENSE] = gaussians
    jobs[DENSE] = partial(score_blocks, scores["gaussian"], np.arange(STATES, dtype=np.int32), out)
    # NumPy gets a batch as large as it likes, and does only the product: no log-sum.
    weights, batch = (
        rng.normal(size=(n, 2 * DIMENSION)).astype("f4") for n in (gaussians.num_components, 256)
    )
    jobs["numpy"] = partial(np.matmul, batch, weights.T, out=np.empty((len(batch), len(weights)), "f4"))
    jobs["limit"] = partial(_only_multiply_adds, np.full(2 * simd.LANES, 0.5, np.float32))
    with threadpool_limits(1):
        seconds = _least_seconds(jobs)

    limit = _LIMIT_STEPS * _TOTALS * simd.LANES / seconds["limit"]
    numpy_rate = len(batch) * weights.size / seconds["numpy"]
    ns = {name: seconds[name] / SCORED_FRAMES / model.num_states * 1e9 for name, model in models.items()}
    lines = [
        f"With {simd.INSTRUCTION_SET}, the limit is {limit / 1e9:.1f} billion multiply-adds a second."
        f" NumPy's matrix product, with the host's own instructions, does {numpy_rate / 1e9:.1f} billion.\n",
        "| scorer | ns a state and frame | against `gaussian` | of the limit | against NumPy's rate |",
        "|---|--:|--:|--:|--:|",
    ]
    for name in sorted(models, key=lambda name: not name.startswith("gaussian")):
        rate = SCORED_FRAMES * models[name]._packed.multiply_adds / seconds[name]
        cells = (
            f"{ns[name]:.1f} | {ns[name] / ns['gaussian']:.2f} | {rate / limit:.0%} | {rate / numpy_rate:.2f}"
        )
        lines.append(f"| {name} | {cells} |")
    if every_family:
        share = ns["a 3×4 PoG"] / ns["its 64 expanded Gaussians"]
        lines.append(
            f"\nThe PoG costs {share:.2f} of its expanded Gaussians. The rows after those two have"
            f" {FEW_STATES} states, which fit in the cache, and each family's default size."
        )
    return "\n".join(lines) + "\n"


def markdown() -> str:
    """Every family on this processor; and, if it has AVX-512, the Gaussian kin with that switched off."""
    if simd.INSTRUCTION_SET != "AVX-512":
        return table(every_family=True)
    command = [sys.executable, "-m", "scripts.benchmark.emissions", "--few"]
    features = re.sub(r"\+(avx512|avx10|evex)", r"-\1", codegen.get_host_cpu_features())
    environment = os.environ | {"NUMBA_CPU_FEATURES": features}
    narrower = subprocess.check_output(
        command, cwd=Path(__file__).parents[2], env=environment, encoding="utf-8"
    )
    return f"{table(every_family=True)}\n{narrower}"


@click.command()
@click.option("--few", is_flag=True, help="Only the Gaussian, Richter and power-exponential families.")
def main(few: bool) -> None:
    """Print the scorers' speeds as Markdown."""
    click.echo((table(every_family=False) if few else markdown()).encode(), nl=False)


if __name__ == "__main__":
    main()
