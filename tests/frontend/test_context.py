import numpy as np
import pytest
import python_speech_features

from recog.base.errors import ModelError, SettingsError
from recog.frontend.context import Projection, deltas, splice
from tests.base.damage import overwrite_array
from tests.frontend.voices import random_chunks


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def test_splice_repeats_the_edges():
    assert splice(np.array([[1, 2], [3, 4]]), 1).tolist() == [[1, 2, 1, 2, 3, 4], [1, 2, 3, 4, 3, 4]]
    assert splice(np.zeros((0, 2)), 3).shape == (0, 14)


def test_deltas_equal_python_speech_features():
    frames = normal(30, 13)
    first = python_speech_features.delta(np.pad(frames, ((4, 4), (0, 0)), "edge"), 2)
    expected = np.hstack([frames, first[4:-4], python_speech_features.delta(first, 2)[4:-4]])
    np.testing.assert_allclose(deltas(frames), expected, atol=1e-6)


@pytest.mark.parametrize("radius", [0, 1, 4])
@pytest.mark.parametrize("count", [0, 1, 3, 9, 1100])
def test_projection_is_splice_then_matrix_in_any_chunks(radius, count):
    frames, projection = normal(count, 5), Projection(radius, normal(7, 5 * (2 * radius + 1)))
    whole = projection.apply(frames)
    np.testing.assert_allclose(whole, splice(frames, radius) @ projection.matrix.T, atol=1e-4)
    stream = projection.stream()
    for seed in range(2):
        parts = [stream.accept(chunk) for chunk in random_chunks(frames, seed, 40)]
        assert np.array_equal(np.concatenate([*parts, stream.finish()]), whole)


def test_a_further_transform_folds_in():
    frames, transform = normal(20, 2), normal(4, 6)
    folded = Projection.deltas(2).then(transform)
    np.testing.assert_allclose(folded.apply(frames), deltas(frames) @ transform.T, atol=1e-5)


def test_saving_and_mismatches(tmp_path):
    Projection.deltas(2).save(tmp_path)
    assert np.array_equal(Projection.load(tmp_path).apply(normal(9, 2)), deltas(normal(9, 2)))
    with pytest.raises(SettingsError, match="2 columns"):
        Projection.deltas(2).apply(normal(9, 3))
    overwrite_array(tmp_path / "matrix.npy", normal(6, 17))
    with pytest.raises(ModelError, match="disagree"):
        Projection.load(tmp_path)
