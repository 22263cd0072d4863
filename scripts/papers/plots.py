"""The papers' figures, drawn from our own models and measurements."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator
from scipy.stats import norm

from recog.acoustic.mixtures.pog import ProductOfGaussians, ProductSettings
from recog.acoustic.mixtures.richter import RichterMixtures
from recog.base.types import Array
from scripts.papers.evidence import Evidence

_CURVES = {
    "closed-form": ("Gaussian, closed form", "C0o-"),
    "sampled-gaussian": ("Gaussian, sampled", "C1s-"),
    "sampled-power": ("$[x, |x|^{1.5}]$, sampled", "C2^-"),
    "exact-power": ("$[x, |x|^{1.5}]$, exact", "C3v--"),
}


def _panels(count: int, width: float = 9.0, height: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(1, count, **options)


def two_experts(cross_stream_variance: float) -> ProductOfGaussians:
    """The example of Gales and Airey's Figure 3."""
    means = np.array([[2.0, 2], [-2, -2], [2, -2], [-2, 2]])
    precisions = 1 / np.array([[1, cross_stream_variance]] * 2 + [[cross_stream_variance, 1]] * 2)
    shape = np.array([0, 4]), np.array([[2, 2]])
    return ProductOfGaussians(
        ProductSettings(), *shape, np.zeros(2), precisions, precisions * means, np.full(4, 0.25)
    )


def cross_stream_variance() -> Figure:
    figure, axes = _panels(4, height=2.6, sharex=True, sharey=True)
    for panel, variance in zip(axes, (1000, 10, 3, 1), strict=True):
        product = two_experts(variance)
        for mean, precision in zip(product.means, product.precisions, strict=True):
            panel.add_patch(Ellipse(mean, *2 / np.sqrt(precision), fill=False, color="C0"))
        panel.plot(*product.means.T, "C0+")
        panel.set(title=f"cross-stream σ² = {variance}", xlim=(-3.5, 3.5), ylim=(-3.5, 3.5), aspect="equal")
    return figure


def meta_priors(product: Array, ml: Array) -> Figure:
    figure, axes = _panels(2, height=2.8, sharey=True)
    for panel, priors, title in zip(axes, (product, ml), ("product priors", "ML priors"), strict=True):
        panel.bar(np.arange(len(priors)), priors)
        panel.set(title=title, xlabel="meta-component")
    return figure


def tails(richter: RichterMixtures, alphas: Array) -> Figure:
    """`richter` is tied globally."""
    figure, (left, right) = _panels(2)
    x = np.linspace(-6, 6, 241)
    density = norm.pdf(x[:, None], scale=np.sqrt(richter.shell_scales[0])) @ richter.shell_weights[0]
    left.plot(x, np.log(density), label="Richter")
    left.plot(x, norm.logpdf(x), "--", label="Gaussian")
    left.set(xlabel="standard deviations from the mean", ylabel="log-density in one dimension")
    left.legend()
    right.hist(alphas, np.linspace(0.25, 4, 26))
    right.axvline(2, color="C1", linestyle="--", label="Gaussian")
    right.set(xlabel="estimated α", ylabel="components")
    right.legend()
    return figure


def sampling_errors(curve: Mapping[str, Any]) -> Figure:
    figure, panel = _panels(1, width=6.0)
    for sampler, errors in curve["errors"].items():
        panel.loglog(curve["samples"], errors, label=sampler)
    panel.set(xlabel="samples", ylabel="largest error in E[φ]")
    panel.legend()
    return figure


def iterations(evidence: Evidence, steps: Sequence[int]) -> Figure:
    figure, (left, right) = _panels(2, height=3.4)
    for chain, (label, style) in _CURVES.items():
        wers = np.array([evidence.wer(f"{chain}-{step}") for step in steps])
        left.plot(steps, wers[:, 0], style, markersize=3)
        if chain == "closed-form":
            left.fill_between(steps, wers[:, 1], wers[:, 2], alpha=0.12)
        likelihoods = [evidence.log_likelihood(f"{chain}-{step}").value for step in steps]
        right.plot(steps, likelihoods, style, markersize=3, label=label)
    for panel, label in (left, "WER, %"), (right, "training log-likelihood a frame"):
        panel.set(xlabel="EM iteration", ylabel=label)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.legend()
    return figure
