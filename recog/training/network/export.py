"""From trained layers to an acoustic model, which needs no PyTorch."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
from torch import nn

from recog.acoustic.model import AcousticModel
from recog.acoustic.network import LogLinear, Network, Weights
from recog.acoustic.network.weights import BANDS, SUBSAMPLING
from recog.acoustic.rules import DEFAULT_RULES
from recog.base.settings import override
from recog.base.types import Array
from recog.frontend.cepstra import dct_matrix
from recog.frontend.normalise import Moments, Normaliser
from recog.training.network.criterion import SCORE_SCALE
from recog.training.network.examples import PHONE_STATE, SILENT_STATE
from recog.training.network.job import Job
from recog.training.network.layers import Layers

RULES = Path(__file__).with_name("rules.toml")
_SAMPLE_SIZE = 500


def acoustic_model(job: Job, layers: Layers, bandwidth_hz: float) -> AcousticModel:
    tree, (weights, biases) = job.examples.tree, _arrays(layers.states)
    return AcousticModel(
        cepstra=job.cepstra,
        bandwidth_hz=min(bandwidth_hz, job.cepstra.top_hz),
        normaliser=_voice_statistics(job),
        projection=None,
        tree=replace(tree, subsampling=SUBSAMPLING),
        # Staying and leaving cost the same, as they did in the criterion.
        self_loop_probabilities=np.full(tree.num_states, 0.5),
        emissions=LogLinear(SCORE_SCALE * weights, SCORE_SCALE * biases),
        rules=override(DEFAULT_RULES, tomllib.loads(RULES.read_text(encoding="utf-8"))),
        network=Network.of(Weights(prior=job.prior, **layers.arrays())),
        phone_states=_phone_states(job, layers),
        state_pairs=job.state_pairs,
    )


def _phone_states(job: Job, layers: Layers) -> LogLinear:
    """The layer learnt posteriors. Over their priors they are likelihoods, up to a factor for each frame."""
    count = job.examples.num_phone_states
    frames = 1 + sum(np.bincount(each, minlength=count) for each in job.examples.labels(PHONE_STATE))
    # Silence was learnt as one state, which stands for all of its states.
    states = np.arange(count)
    states[: job.examples.states_per_phone] = SILENT_STATE
    rows = (count * np.arange(SUBSAMPLING)[:, None] + states).ravel()
    weights, biases = (each[rows] for each in _arrays(layers.phone_states))
    log_priors, scale = np.log(frames / np.sum(frames))[rows % count], SCORE_SCALE / SUBSAMPLING
    return LogLinear(scale * weights, scale * (biases - log_priors))


def _voice_statistics(job: Job) -> Normaliser:
    dct, examples = dct_matrix(BANDS, BANDS), job.examples.sample(_SAMPLE_SIZE)
    moments = (Moments.of(each.log_mels @ dct.T) for each in examples)
    return Normaliser.train(moments, cepstra=job.cepstra)


def _arrays(layer: nn.Linear) -> tuple[Array, Array]:
    return layer.weight.numpy(force=True), layer.bias.numpy(force=True)
