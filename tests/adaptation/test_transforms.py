import numpy as np
import pytest
from scipy import linalg

from recog.adaptation.transforms import (
    LdaStatistics,
    MlltStatistics,
    estimate_lda,
    estimate_mllt,
    extended,
    weighted_scatters,
)
from recog.base.errors import SettingsError
from tests.adaptation.mixtures import argmax, distances, log_determinant, make_model, posteriors, sample


def classes(num_frames=9000):
    rng = np.random.default_rng(0)
    states = rng.integers(8, size=num_frames)
    frames = (rng.normal(size=(8, 6))[states] + rng.normal(size=(num_frames, 6))) @ rng.normal(size=(6, 6))
    return (frames + 5).astype(np.float32), states


def scatters(frames, states):
    """Within the states and between them."""
    means = np.array([frames[states == state].mean(axis=0, dtype=float) for state in range(8)])[states]
    return np.cov((frames - means).T, bias=True), np.cov(means.T, bias=True)


def test_lda_solves_the_generalised_eigenproblem():
    frames, states = classes()
    within, between = scatters(frames, states)
    expected = linalg.eigh(between, within)[1].T[::-1][:3]
    matrix = estimate_lda(LdaStatistics.of(frames, states, 10), 3)
    assert matrix * np.sign(matrix[:, :1] * expected[:, :1]) == pytest.approx(expected, abs=1e-4)


def test_lda_ignores_constant_and_repeated_features():
    frames, states = classes()
    padded = np.hstack([frames, frames[:, :2], np.zeros_like(frames[:, :1]), np.full_like(frames[:, :1], 7)])
    matrix = estimate_lda(LdaStatistics.of(padded, states, 8), 10)
    within, between = scatters(padded @ matrix[:6].T, states)
    assert np.abs(matrix).max() < 100
    assert within == pytest.approx(np.eye(6), abs=1e-3)
    assert np.diag(between) == pytest.approx(linalg.eigvalsh(*scatters(frames, states)[::-1])[::-1], abs=1e-3)


@pytest.mark.parametrize("num_frames", [1, 3])
def test_lda_of_too_few_frames_is_finite(num_frames):
    assert np.isfinite(estimate_lda(LdaStatistics.of(*classes(num_frames), 8), 6)).all()


@pytest.mark.parametrize(
    "gather",
    [lambda f, s, w: LdaStatistics.of(f, s, 12, w), lambda *all: MlltStatistics.of(make_model(), *all)],
)
def test_a_weight_counts_as_repeats_and_shards_add(gather):
    frames, states = sample(make_model(), 9000)
    weights = np.arange(9000) % 3
    whole = gather(np.repeat(frames, weights, axis=0), np.repeat(states, weights), None)
    parts = [gather(frames[p], states[p], weights[p]) for p in (slice(0), slice(100), slice(100, None))]
    for name, value in vars(parts[0] + parts[1] + parts[2]).items():
        assert value == pytest.approx(getattr(whole, name), rel=1e-4, abs=0.1)


def test_scatters_keep_their_digits_far_from_the_origin():
    rng = np.random.default_rng(0)
    vectors, weights = rng.normal(1000, 1, (300, 5)), rng.random((300, 3)).astype(np.float32)
    expected = np.einsum("ti,tj,tk->ijk", weights, extended(vectors), extended(vectors))
    to_centre = np.hstack([np.eye(5), np.full((5, 1), -1000)])
    error = to_centre @ (weighted_scatters(vectors, weights) - expected) @ to_centre.T
    assert np.abs(error).max() < 1e-3


def test_mllt_agrees_with_a_general_optimiser():
    model = make_model()
    frames, states = sample(model, 2000)
    frames += np.roll(frames - model.means[2 * states], 1, axis=1) / 3
    shares = posteriors(model, frames, states)

    def objective(matrix):
        spread = shares * distances(frames @ matrix.T, model.means @ matrix.T, model.precisions)
        return log_determinant(matrix) - spread.sum() / len(frames) / 2

    matrix = estimate_mllt(MlltStatistics.of(model, frames, states))
    assert objective(matrix) > objective(np.eye(4)) + 0.05
    assert matrix == pytest.approx(argmax(objective, np.eye(4)), abs=5e-3)


def test_mllt_is_safe_without_enough_data():
    model = make_model()
    assert np.array_equal(estimate_mllt(MlltStatistics.of(model, *sample(model, 3))), np.eye(4))
    repeated = np.ones((100, 4), np.float32), np.zeros(100, np.int32)
    assert 0 < np.linalg.det(estimate_mllt(MlltStatistics.of(model, *repeated))) < np.inf


def test_bad_input_is_refused():
    frames, states = classes(20)
    for arguments, message in [
        ((frames, states[1:], 8), "one state and one weight"),
        ((frames, states, 4), "not among"),
        ((frames, states - 1, 8), "not among"),
        ((frames, states, 8, -np.ones(20)), "not negative"),
        ((frames * np.nan, states, 8), "not finite"),
    ]:
        with pytest.raises(SettingsError, match=message):
            LdaStatistics.of(*arguments)
    with pytest.raises(SettingsError, match="7 dimensions from 6"):
        estimate_lda(LdaStatistics.of(frames, states, 8), 7)
    with pytest.raises(SettingsError, match="no frames"):
        estimate_lda(LdaStatistics.of(frames[:0], states[:0], 8), 2)
    with pytest.raises(SettingsError, match="differ in dimension"):
        MlltStatistics.of(make_model(), frames, states)
