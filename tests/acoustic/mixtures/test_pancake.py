import dataclasses

import numpy as np
import pytest
from scipy import optimize, special, stats

from recog.acoustic.mixtures import precision_fitting
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.mixtures.pancake import PancakeMixtures, PancakeSettings
from recog.acoustic.registry import load_emissions
from recog.base.errors import ModelError
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import corpus, improved, trained


def precision_matrix(model, component):
    if model.basis is None:
        factors = model.factors[component].astype(float)
        scaled = model.loadings[component] * np.eye(model.dimension) + factors.T @ factors
    else:
        scaled = model.basis.T.astype(float) @ np.diag(model.loadings[component]) @ model.basis
    return scaled * np.outer(model.scales, model.scales)


def fitted(frames, states, passes, **options):
    """One component for each state, without smoothing."""
    start = GaussianMixtures.flat(states.max() + 1, frames.mean(axis=0), np.ones(frames.shape[1]))
    settings = PancakeSettings(prior_frames=0, correlation_prior_frames=0, **options)
    model = PancakeMixtures.stages(start, settings, lambda model: model.accumulate(frames, states))
    return improved(model, frames, states, passes)


def random_covariance(size, seed=0):
    return np.cov(np.random.default_rng(seed).normal(size=(size, 3 * size)))


@pytest.mark.parametrize("form", ["own", "shared"])
def test_scores_match_scipy(form):
    model, frames = trained("pancake", 12, form=form), corpus(12)[0][:40]
    components = range(*model.offsets[3:5])
    terms = [
        stats.multivariate_normal.logpdf(
            frames, model.means[each], np.linalg.inv(precision_matrix(model, each))
        )
        for each in components
    ]
    expected = special.logsumexp(terms, axis=0, b=model.weights[components, None])
    np.testing.assert_allclose(dense(model.scores(frames))[:, 3], expected, rtol=1e-5)
    np.testing.assert_allclose(model.precisions[0], np.diag(precision_matrix(model, 0)), rtol=1e-5)


@pytest.mark.parametrize("options", [{"form": "own", "rank": 3}, {"form": "shared", "loading_sweeps": 50}])
def test_enough_directions_give_the_full_covariance(options):
    frames = np.random.default_rng(0).multivariate_normal([3, 0, -2, 1], random_covariance(4), 2000)
    model = fitted(frames, np.zeros(2000, int), 5, **options)
    np.testing.assert_allclose(np.linalg.inv(precision_matrix(model, 0)), np.cov(frames.T, ddof=0), atol=2e-3)


def cost(precision, covariance):
    eigenvalues = np.linalg.eigvalsh(precision)
    return (precision * covariance).sum() - np.log(eigenvalues).sum() if eigenvalues[0] > 0 else 1e3


def test_pancakes_are_the_optimum_that_scipy_finds():
    covariance = random_covariance(5)

    def cost_of(values):
        factors = values[1:].reshape(2, 5)
        return cost(values[0] * np.eye(5) + factors.T @ factors, covariance)

    best = optimize.minimize(cost_of, np.append(1, np.random.default_rng(1).normal(0, 0.3, 10)))
    assert cost_of(np.append(*precision_fitting.fit_pancakes(covariance[None], 2))) == pytest.approx(best.fun)


def test_loadings_are_the_optimum_that_scipy_finds_and_may_be_negative():
    covariance, start = random_covariance(4), np.repeat([1.0, 0], [4, 3])
    basis = np.vstack([np.eye(4), np.random.default_rng(1).normal(0, 0.5, (3, 4))])
    best = optimize.minimize(lambda loadings: cost(basis.T * loadings @ basis, covariance), start)
    loadings = precision_fitting.fit_loadings(basis, start[None], covariance[None], 500)
    np.testing.assert_allclose(loadings[0], best.x, atol=1e-3)
    assert loadings.min() < 0


def test_the_basis_finds_a_direction_that_the_states_share():
    rng = np.random.default_rng(0)
    direction, states = np.array([3, -1, 2, 0, 1, 1]) / 4, np.repeat(np.arange(8), 3000)
    precisions = [
        np.diag(rng.uniform(0.5, 2, 6)) + rng.uniform(0, 9) * np.outer(direction, direction) for _ in range(8)
    ]
    frames = np.vstack(
        [rng.multivariate_normal(np.zeros(6), np.linalg.inv(each), 3000) for each in precisions]
    )
    model = fitted(frames, states, 30, form="shared", extra_directions=1)
    assert abs(model.basis @ direction).max() > 0.995
    for state, precision in enumerate(precisions):
        np.testing.assert_allclose(precision_matrix(model, state), precision, atol=0.12 * precision.max())


@pytest.mark.parametrize("form", ["own", "shared"])
def test_fewer_frames_than_dimensions_stay_above_the_floor(form):
    frames = np.random.default_rng(0).normal(size=(5, 12))
    model = fitted(frames, np.zeros(5, int), 10, form=form)
    assert np.linalg.eigvalsh(precision_matrix(model, 0)).max() < 2 / (0.01 * frames.var(axis=0).min())


def test_loadings_that_give_no_density_are_refused(tmp_path):
    model = trained("pancake", 12, form="shared")
    dataclasses.replace(model, loadings=-model.loadings).save(tmp_path / "model")
    with pytest.raises(ModelError, match="positive definite"):
        load_emissions(tmp_path / "model")
