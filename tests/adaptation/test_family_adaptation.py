"""Speaker transforms, estimated through each real family."""

import logging

import numpy as np
import pytest

from recog.adaptation import Labels, adaptation, mllr
from tests.acoustic.mixtures.toy_mixtures import corpus, improved, trained

DIMENSION = 6
FREE_MEANS = [
    ("richter", {}),
    ("richter", {"tying": "component"}),
    ("power-exponential", {}),
    ("power-exponential", {"alpha": 0.6}),
    ("multi-stream", {}),
    ("multi-stream", {"priors": "ml"}),
]
PANCAKES = [("pancake", {"form": "own"}), ("pancake", {"form": "shared"})]


def distorted(frames):
    matrix = np.eye(DIMENSION) + np.random.default_rng(0).normal(0, 0.12, (DIMENSION, DIMENSION))
    return (frames @ matrix.T + 0.4).astype(np.float32), matrix


def fit(model, transform, frames, states):
    """The mean log-likelihood of the frames as they were before the transform."""
    scores = model.log_likelihoods(mllr.apply_affine(transform, frames), states)
    return scores.mean(dtype=float) + np.linalg.slogdet(transform[:, :-1])[1]


@pytest.mark.parametrize(("name", "options"), [*FREE_MEANS, *PANCAKES, ("pog", {}), ("pomog", {})], ids=str)
def test_constrained_mllr_climbs_to_a_peak_of_the_likelihood(name, options):
    frames, states = corpus(DIMENSION)
    # Correlations that a diagonal family must ignore, and a pancake must not.
    frames = frames + 0.4 * np.roll(frames, 1, axis=1)
    model = improved(trained(name, DIMENSION, **options), frames, states, 12)
    heard, labels = distorted(frames)[0], Labels(states, np.ones(len(states)))
    transform, history = np.eye(DIMENSION + 1), []
    for _ in range(15):
        history.append(fit(model, transform[:-1], heard, states))
        step = adaptation.fit_transform(model, mllr.apply_affine(transform[:-1], heard), labels)
        transform = np.vstack([step, transform[-1]]) @ transform
    assert np.diff(history).min() > -1e-4
    assert history[-1] > history[0] + 0.2
    nudges = 0.01 * np.eye(DIMENSION * (DIMENSION + 1)).reshape(-1, DIMENSION, DIMENSION + 1)
    slopes = [
        (fit(model, transform[:-1] + n, heard, states) - fit(model, transform[:-1] - n, heard, states)) / 0.02
        for n in nudges
    ]
    assert np.abs(slopes).max() < 0.03


@pytest.mark.parametrize(("name", "options"), FREE_MEANS, ids=str)
def test_mllr_with_a_variance_transform_wins_back_the_likelihood(name, options):
    model, (frames, states) = trained(name, DIMENSION, **options), corpus(DIMENSION)
    heard, matrix = distorted(frames)
    ideal = model.log_likelihoods(frames, states).mean() - np.linalg.slogdet(matrix)[1]
    lost = ideal - model.log_likelihoods(heard, states).mean()
    assert lost > 0.3
    assert ideal - fit(*mllr.adapt_model(model, heard, states), heard, states) < 0.25 * lost


def test_the_user_is_told_once_what_a_family_cannot_take(caplog):
    adaptation._warn_once.cache_clear()
    with caplog.at_level(logging.WARNING):
        assert adaptation.usable_methods(trained("richter", DIMENSION), ["cmllr", "mllr"]) == [
            "cmllr",
            "mllr",
        ]
        for _ in range(2):
            assert adaptation.usable_methods(trained("pog", DIMENSION), adaptation.METHODS) == [
                "vtln",
                "cmllr",
            ]
    assert caplog.messages == ["'pog' emissions cannot take MLLR: adaptation goes without."]
