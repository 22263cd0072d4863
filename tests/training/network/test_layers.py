import numpy as np
import torch

from recog.acoustic.network import Network, Weights
from recog.acoustic.network.normalise import PADDING, no_moments, normalise
from recog.acoustic.network.weights import BANDS, SUBSAMPLING, TAPS
from recog.frontend.cepstra import dct_matrix
from recog.training.network.layers import Layers, _Filter


def test_the_filters_gradient_is_the_numerical_one():
    generator = torch.Generator().manual_seed(0)
    x, taps = (
        torch.randn(*shape, dtype=torch.float64, generator=generator, requires_grad=True)
        for shape in ((7, 2, 3), (TAPS, 3))
    )
    assert torch.autograd.gradcheck(_Filter.apply, (x, taps))


def test_decoding_runs_the_network_that_training_did():
    torch.manual_seed(0)
    layers, prior = Layers(64, 3, 64, 3), np.zeros(BANDS, np.float32)
    torch.nn.init.eye_(layers.states.weight), torch.nn.init.zeros_(layers.states.bias)
    log_mels = np.random.default_rng(0).normal(0, 3, (90, BANDS)).astype(np.float32)
    network = Network.of(Weights(prior=prior, **layers.arrays()))
    stream = network.stream()
    decoded = np.concatenate([stream.accept(log_mels @ dct_matrix(BANDS, BANDS).T), stream.finish()])

    normalise(log_mels, prior, no_moments(BANDS))
    padded = np.pad(log_mels, [(0, network.right_context), (0, 0)], constant_values=PADDING)
    trained = layers(torch.from_numpy(padded).reshape(-1, 1, SUBSAMPLING * BANDS))[0].numpy(force=True)
    np.testing.assert_allclose(decoded, trained[:30, 0], atol=0.1)
