import dataclasses
import functools
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from recog.acoustic.network import Network, forward
from recog.acoustic.network.normalise import moments_of
from recog.base.errors import InputError, ModelError, SettingsError
from recog.frontend.cepstra import dct_matrix
from tests.acoustic.network.reference import (
    random_cepstra,
    random_weights,
    reference_phi,
    relative_error,
    run,
)
from tests.base.damage import overwrite_array

ROUNDING = 0.035  # of a step's φ. A wrong tap or frame costs ten times as much


@functools.cache
def small():
    return Network.of(random_weights(64, 3))


@pytest.mark.parametrize(("width", "blocks"), [(64, 1), (128, 4), (192, 2), (256, 8)])
def test_it_follows_the_float_network(width, blocks):
    weights = random_weights(width, blocks)
    network = Network.of(weights)
    for num_frames in 0, 1, 2, 3, 4, 29, 288, 700:
        cepstra = random_cepstra(num_frames)
        phi = run(network, cepstra)
        assert phi.shape == (-(-num_frames // 3), width) and phi.dtype == np.float32
        assert relative_error(phi, reference_phi(weights, cepstra)) < ROUNDING
    assert network.num_parameters == sum(each.size for each in vars(weights).values()) - 48


def test_the_float_network_is_the_one_that_is_trained():
    torch = pytest.importorskip("torch")
    from recog.acoustic.network import Weights
    from recog.acoustic.network.normalise import PADDING, no_moments, normalise
    from recog.training.network.layers import Layers

    torch.manual_seed(0)
    layers, cepstra = Layers(64, 3, 64, 2), random_cepstra(90)
    weights = Weights(prior=np.linspace(-1, 1, 48), **layers.arrays())
    frames = cepstra @ dct_matrix(48, 48).astype(np.float32)
    normalise(frames, weights.prior, no_moments(48))
    steps = np.vstack([frames, np.full((12, 48), PADDING, np.float32)]).reshape(-1, 1, 3 * 48)
    with torch.no_grad():
        layers.states.weight.copy_(torch.eye(64))
        layers.states.bias.zero_()
        phi = layers(torch.from_numpy(steps))[0][:30, 0].numpy()
    np.testing.assert_allclose(reference_phi(weights, cepstra), phi, atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_chunks_change_no_bit(seed):
    rng = np.random.default_rng(seed)
    network, cepstra = Network.of(random_weights(64, 1 + seed)), random_cepstra(rng.integers(1, 900), seed)
    whole = run(network, cepstra)
    for cuts in range(len(cepstra)), *(np.sort(rng.integers(0, len(cepstra), n)) for n in (2, 9, 60)):
        np.testing.assert_array_equal(run(network, cepstra, cuts), whole)


def test_a_step_comes_as_soon_as_its_right_context():
    stream, given = small().stream(), 0
    for heard, frame in enumerate(random_cepstra(40), 1):
        given += len(stream.accept(frame[None]))
        assert given == max(heard - small().right_context, 0) // small().subsampling
    assert Network.of(random_weights(64, 8)).right_context == 27


def test_moments_start_a_stream_on_a_speaker():
    weights, recordings = random_weights(64, 2), [random_cepstra(50, 1) + 5, random_cepstra(600, 2)]
    network, cepstra = Network.of(weights), random_cepstra(60)
    moments = network.moments(recordings)
    before = moments.copy()
    np.testing.assert_allclose(
        moments, moments_of(each @ dct_matrix(48, 48) for each in recordings), rtol=1e-4
    )
    phi = run(network, cepstra, moments=moments)
    assert relative_error(phi, reference_phi(weights, cepstra, moments)) < ROUNDING
    assert relative_error(phi, reference_phi(weights, cepstra)) > 3 * ROUNDING
    np.testing.assert_array_equal(moments, before)
    for nothing in [], [cepstra[:0]]:
        np.testing.assert_array_equal(network.moments(nothing), network.stream().moments)


def test_moments_carry_on_from_one_stream_to_the_next():
    cepstra, whole, first = random_cepstra(100), small().stream(), small().stream()
    whole.accept(cepstra)
    first.accept(cepstra[:41])
    first.finish()
    second = small().stream(first.moments)
    second.accept(cepstra[41:])
    np.testing.assert_array_equal(second.moments, whole.moments)


def test_threads_share_a_network():
    network, recordings = Network.of(random_weights(64, 3)), [random_cepstra(500, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda each: run(network, each, range(0, 500, 50)), recordings))
    np.testing.assert_array_equal(together, [run(small(), each) for each in recordings])


def test_any_array_of_cepstra_takes_the_one_kernel():
    cepstra = random_cepstra(50)
    frozen = np.frombuffer(cepstra.tobytes(), np.float32).reshape(50, 48)
    for each in frozen, cepstra.astype(np.float64), np.asfortranarray(cepstra):
        np.testing.assert_array_equal(run(small(), each), run(small(), cepstra))
    assert len(forward.advance.signatures) == 1


@pytest.mark.parametrize("level", [0, -1e4, 1e4, 1e30])
def test_extreme_levels_give_finite_features(level):
    cepstra = np.zeros((40, 48), np.float32)
    cepstra[:, 0] = level
    assert np.isfinite(run(small(), cepstra)).all()


def test_a_layer_of_zeros_gives_finite_features():
    weights = random_weights(64, 2)
    weights = dataclasses.replace(weights, up=0 * weights.up)
    cepstra = random_cepstra(40)
    assert relative_error(run(Network.of(weights), cepstra), reference_phi(weights, cepstra)) < ROUNDING


def test_bad_input_is_refused():
    for cepstra in np.zeros((5, 13)), np.zeros(48), np.full((5, 48), np.nan):
        with pytest.raises(InputError, match="the cepstra"):
            small().stream().accept(cepstra)
        with pytest.raises(InputError, match="the cepstra"):
            small().moments([cepstra])
    for moments in np.zeros(5), np.full(51, np.inf), np.full(51, -1.0):
        with pytest.raises(InputError, match="moments"):
            small().stream(moments)
    stream = small().stream()
    stream.finish()
    with pytest.raises(InputError, match="finished"):
        stream.accept(random_cepstra(3))


def test_bad_weights_are_refused():
    weights = random_weights(64, 2)
    for change in (
        {"taps": weights.taps[0]},
        {"taps": weights.taps[..., :48]},
        {"up": weights.down},
        {"down": weights.down * np.inf},
    ):
        with pytest.raises(SettingsError, match="network"):
            dataclasses.replace(weights, **change)


def test_saving_and_pickling_change_no_bit(tmp_path):
    small().save(tmp_path / "network")
    cepstra = random_cepstra(50)
    phi = run(small(), cepstra)
    for copy in Network.load(tmp_path / "network"), pickle.loads(pickle.dumps(small())):
        np.testing.assert_array_equal(run(copy, cepstra), phi)
    assert len(forward.advance.signatures) == 1


def test_a_damaged_array_is_refused(tmp_path):
    small().save(tmp_path)
    files = sorted(tmp_path.glob("*.npy"))
    assert len(files) == 11
    for file in files:
        intact, array = file.read_bytes(), np.load(file)
        spoilt = array.copy()
        spoilt.flat[-1] = -128 if array.dtype == np.int8 else np.inf
        for damage in (
            functools.partial(overwrite_array, file, spoilt),
            functools.partial(overwrite_array, file, array[..., :-1]),
            functools.partial(overwrite_array, file, array.astype(np.float64)),
            functools.partial(file.write_bytes, intact[:-1]),
            file.unlink,
        ):
            damage()
            with pytest.raises(ModelError, match=file.name):
                Network.load(tmp_path)
        overwrite_array(file, array)


@pytest.mark.parametrize(
    "change", [{"width": 128}, {"width": 0}, {"width": "64"}, {"blocks": 2}, {"blocks": -1}, {"format": 2}]
)
def test_a_damaged_manifest_is_refused(change, tmp_path):
    small().save(tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(ModelError):
        Network.load(tmp_path)
