import numpy as np
import pytest

from recog.acoustic.network import LogLinear
from recog.base.errors import InputError, ModelError, SettingsError
from recog.base.scores import dense
from tests.base.damage import overwrite_array


def random_layer(states, dimension):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(states, dimension)) * rng.uniform(0.1, 3, (states, 1))
    return LogLinear(weights, rng.normal(0, 5, states))


@pytest.mark.parametrize(("states", "dimension"), [(1, 1), (7, 39), (64, 64), (360, 256), (1201, 128)])
@pytest.mark.parametrize("num_frames", [0, 1, 16, 53])
def test_scores_are_linear_in_the_features(states, dimension, num_frames):
    layer, rng = random_layer(states, dimension), np.random.default_rng(1)
    frames = rng.normal(0.5, 1, (num_frames, dimension)) * rng.uniform(0.01, 10, (num_frames, 1))
    exact = frames @ layer.weights.T + layer.biases
    np.testing.assert_allclose(dense(layer.scores(frames)), exact, rtol=1e-4, atol=1e-3)
    # Rounding either factor moves a score by under 1% of this, as a standard deviation.
    size = np.outer(np.linalg.norm(frames, axis=1), np.linalg.norm(layer.weights, axis=1)) / dimension**0.5
    quick = dense(layer.quick_scores(frames))
    assert quick.shape == exact.shape and (abs(quick - exact) < 0.06 * size + 1e-5).all()
    assert (layer.num_states, layer.dimension, layer.num_parameters) == (
        states,
        dimension,
        states * (dimension + 1),
    )


@pytest.mark.parametrize("method", [LogLinear.scores, LogLinear.quick_scores])
def test_a_frame_scores_the_same_in_any_company(method):
    layer, frames = random_layer(70, 64), np.random.default_rng(1).normal(size=(40, 64))
    alone = [dense(method(layer, frame[None]))[0] for frame in frames]
    np.testing.assert_array_equal(alone, dense(method(layer, frames)))


def test_no_code_wraps_around_whatever_the_range():
    rng = np.random.default_rng(0)
    frames = (rng.normal(size=(20_000, 16)) + rng.normal(0, 2, (20_000, 1))) * 10 ** rng.uniform(
        -9, 9, (20_000, 1)
    )
    frames[0] = 0
    recovered = dense(LogLinear(np.eye(16), np.zeros(16)).quick_scores(frames))
    spans = frames.max(axis=1, initial=0) - frames.min(axis=1, initial=0)
    assert (abs(recovered - frames).max(axis=1) <= 0.502 * spans / 254).all()


def test_it_keeps_its_own_weights():
    weights = np.ones((2, 3), np.float32)
    layer = LogLinear(weights, np.zeros(2))
    weights[:] = 0
    assert layer.weights.all() and not layer.weights.flags.writeable


def test_saving_changes_no_bit(tmp_path):
    layer = random_layer(7, 39)
    layer.save(tmp_path)
    loaded = LogLinear.load(tmp_path)
    np.testing.assert_array_equal(loaded.weights, layer.weights)
    np.testing.assert_array_equal(loaded.biases, layer.biases)


@pytest.mark.parametrize(
    ("name", "shape", "value"),
    [("weights", (7, 0), 0), ("weights", (7,), 0), ("weights", (7, 39), np.inf), ("biases", (6,), 0)],
)
def test_a_damaged_layer_is_refused(name, shape, value, tmp_path):
    random_layer(7, 39).save(tmp_path)
    overwrite_array(tmp_path / name, np.full(shape, value, np.float32))
    with pytest.raises(ModelError, match=name):
        LogLinear.load(tmp_path)


def test_bad_arguments_are_refused():
    for weights, biases in ([1], [1]), ([[1]], [1, 2]), ([[np.nan]], [1]), (np.zeros((0, 3)), []):
        with pytest.raises(SettingsError, match="log-linear"):
            LogLinear(weights, biases)
    for method in random_layer(7, 39).scores, random_layer(7, 39).quick_scores:
        for frames in np.zeros((2, 40)), np.zeros(39), np.full((2, 39), np.inf):
            with pytest.raises(InputError, match="features"):
                method(frames)
