import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest

from recog.acoustic.mixtures import bytewise
from recog.acoustic.mixtures.gaussian import GaussianMixtures, GaussianSettings
from recog.base import simd
from recog.base.errors import InputError
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import corpus, gaussians

pytestmark = pytest.mark.skipif(not simd.HAS_BYTE_PRODUCTS, reason="this processor scores in floats")


@pytest.mark.parametrize("dimension", [2, 12, 39])
def test_scores_stay_near_the_best_component(dimension):
    model, (frames, states) = gaussians(dimension), corpus(dimension)
    errors = dense(model.quick_scores(frames)) - model.reference(frames, best_only=True)
    own = errors[np.arange(len(states)), states]
    assert 1e-3 < np.median(np.abs(own)) < 0.25 and abs(np.median(own)) < 0.05
    assert np.median(np.abs(errors)) < 0.4


def test_a_frame_scores_the_same_in_any_block():
    model, frames = gaussians(39), corpus(39)[0][:50]
    np.testing.assert_array_equal(
        dense(model.quick_scores(frames))[7:], dense(model.quick_scores(frames[7:]))
    )
    assert dense(model.quick_scores(frames[:0])).shape == (0, model.num_states)


def test_wild_frames_are_clipped_and_bad_ones_refused():
    model = gaussians(12)
    far, furthest = dense(model.quick_scores(np.outer([100, 3e38], np.ones(12))))
    np.testing.assert_array_equal(far, furthest)
    assert far.max() < dense(model.quick_scores(corpus(12)[0])).max(axis=1).min()
    with pytest.raises(InputError, match="NaN"):
        model.quick_scores(np.full((1, 12), np.nan))


def test_narrow_gaussians_are_scored_in_floats():
    model, frames = gaussians(12), corpus(12)[0][:20]
    narrow = dataclasses.replace(model, variances=model.variances / 1000)
    np.testing.assert_array_equal(dense(narrow.quick_scores(frames)), dense(narrow.scores(frames)))


def test_no_pair_of_weights_can_saturate():
    rng = np.random.default_rng(0)
    means, variances = rng.uniform(-127, 127, (20_000, 2)), rng.lognormal(5, 2, (20_000, 2))
    weights = np.ascontiguousarray(bytewise._rows(means, variances, np.zeros(20_000))[0][:, :1]).view(np.int8)
    assert np.abs(weights.reshape(-1, 2).astype(int)).sum(axis=1).max() <= 128 and weights[:, 1::2].max() < 0


def test_avx2_gives_the_same_bits(tmp_path):
    rng = np.random.default_rng(0)
    shape = 10, 39
    mixtures = np.array([0, 1, 10]), np.ones(10), rng.normal(size=shape), rng.uniform(0.5, 2, shape)
    model, frames = GaussianMixtures(GaussianSettings(), *mixtures), rng.normal(0, 5, (40, 39))
    model.save(tmp_path / "model")
    np.save(tmp_path / "frames.npy", frames)
    script = """
import sys, numpy as np
from recog.acoustic.registry import load_emissions
from recog.base.scores import dense
scores = load_emissions(f"{sys.argv[1]}/model").quick_scores(np.load(f"{sys.argv[1]}/frames.npy"))
np.save(f"{sys.argv[1]}/scores.npy", dense(scores))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx2,+avx,+fma"}
    subprocess.run([sys.executable, "-c", script, tmp_path], env=environment, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "scores.npy"), dense(model.quick_scores(frames)))
