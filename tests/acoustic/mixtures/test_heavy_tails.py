import dataclasses

import numpy as np
import pytest
from scipy import special, stats

from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.mixtures.power_exponential import PowerExponentialMixtures, log_constants
from recog.acoustic.registry import FAMILIES
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import corpus, gaussians, improved, started, trained


def fitted(name, frames, passes, **options):
    """One component, trained on all the frames."""
    states, family = np.zeros(len(frames), int), FAMILIES[name]
    start = GaussianMixtures.flat(1, frames.mean(axis=0) + 0.2, 1.5 * frames.var(axis=0))
    model = family.stages(start, family.Settings(**options), lambda model: model.accumulate(frames, states))
    return improved(model, frames, states, passes)


@pytest.mark.parametrize(
    ("name", "options"), [("richter", {"shells": 1}), ("power-exponential", {"alpha": 2})]
)
def test_reduces_to_the_gaussian(name, options):
    model, frames = started(name, 12, **options), corpus(12)[0][:40]
    same = GaussianMixtures(
        gaussians(12).settings, model.offsets, model.weights, model.means, model.variances
    )
    np.testing.assert_allclose(dense(model.scores(frames)), same.reference(frames), rtol=1e-5)
    model, same = (improved(each, *corpus(12), 1) for each in (model, same))
    np.testing.assert_allclose(model.variances, same.variances, rtol=1e-4)


@pytest.mark.parametrize(("combine", "oracle"), [("sum", special.logsumexp), ("max", np.max)])
def test_richter_matches_scipy(combine, oracle):
    model, frames = trained("richter", 12, combine=combine), corpus(12)[0][:40]
    shells = [
        np.log(weight) + stats.multivariate_normal.logpdf(frames, model.means[0], scale * model.variances[0])
        for weight, scale in zip(model.shell_weights[0], model.shell_scales[0], strict=True)
    ]
    np.testing.assert_allclose(dense(model.scores(frames))[:, 0], oracle(shells, axis=0), rtol=1e-5)


def test_richter_recovers_its_shells():
    rng = np.random.default_rng(0)
    scales = rng.choice([0.5, 3.0], (20_000, 1), p=[0.8, 0.2])
    model = fitted("richter", 1 + 2 * np.sqrt(scales) * rng.normal(size=(20_000, 10)), 30, shells=2)
    np.testing.assert_allclose(model.shell_weights, [[0.8, 0.2]], atol=0.01)
    np.testing.assert_allclose(model.shell_scales, [[0.5, 3.0]], rtol=0.03)
    np.testing.assert_allclose(model.variances, 4, rtol=0.05)


@pytest.mark.parametrize(("tying", "classes"), [("global", 1), ("state", 6), ("component", 26)])
def test_richter_tying(tying, classes):
    assert len(np.unique(trained("richter", 12, tying=tying).shell_scales, axis=0)) == classes


@pytest.mark.parametrize(
    ("dimension", "alpha", "gamma", "log_rho"),
    [
        (1, 1.5, 0.738488, -0.742407),
        (3, 1, 4, -1.144730),
        (40, 0.7, 2739.826472, 0.779162),
        (40, 2, 0.5, -36.757541),
    ],
)
def test_power_exponential_constants(dimension, alpha, gamma, log_rho):
    log_gammas, log_rhos = log_constants(np.array([alpha]), dimension)
    assert (np.exp(log_gammas[0]), log_rhos[0]) == pytest.approx((gamma, log_rho), rel=1e-6)


def unit_power_exponential(alpha, dimension):
    arrays = (
        np.array([0, 1]),
        np.ones(1),
        np.zeros((1, dimension)),
        np.ones((1, dimension)),
        np.array([alpha]),
    )
    return PowerExponentialMixtures(PowerExponentialMixtures.Settings(alpha=alpha), *arrays)


@pytest.mark.parametrize("alpha", [0.25, 0.5, 1.0, 1.7, 4.0])
def test_power_exponential_matches_scipy_in_one_dimension(alpha):
    points = np.linspace(-5, 5, 41)
    expected = stats.gennorm.logpdf(points, alpha, scale=1 / stats.gennorm.std(alpha))
    scores = dense(unit_power_exponential(alpha, 1).scores(points[:, None]))
    np.testing.assert_allclose(scores[:, 0], expected, rtol=1e-5, atol=2e-4)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 3.0])
def test_power_exponential_has_unit_mass_and_variance_in_forty_dimensions(alpha):
    radii = np.arange(1, 6000) / 100
    densities = np.exp(unit_power_exponential(alpha, 40).reference(np.outer(radii, np.eye(40)[0]))[:, 0])
    masses = densities * 2 * np.pi**20 / special.gamma(20) * radii**39 / 100
    assert (masses.sum(), masses @ radii**2 / 40) == pytest.approx((1, 1), rel=1e-6)


@pytest.mark.parametrize("alpha", [0.6, 1.4, 3.0])
def test_alpha_is_recovered(alpha):
    rng = np.random.default_rng(0)
    directions = stats.uniform_direction.rvs(8, size=20_000, random_state=rng)
    frames = directions * rng.gamma(8 / alpha, size=(20_000, 1)) ** (1 / alpha)
    model = fitted("power-exponential", frames, 30, estimate_alpha=True, max_alpha=4.0)
    assert model.alphas[0] == pytest.approx(alpha, rel=0.06)
    np.testing.assert_allclose(model.variances[0], frames.var(axis=0), rtol=0.06)


def test_a_frame_at_the_mean_is_safe_for_small_alpha():
    model = unit_power_exponential(0.3, 4)
    frames = np.vstack([np.zeros(4), np.random.default_rng(0).normal(size=(200, 4))])
    model = dataclasses.replace(model, settings=dataclasses.replace(model.settings, prior_frames=0))
    assert np.isfinite(improved(model, frames, np.zeros(201, int), 5).reference(frames)).all()
