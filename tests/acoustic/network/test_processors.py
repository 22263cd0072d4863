"""The network's kernels, moved out of Python and on to each kind of processor."""

import functools
import re

import numpy as np
import pytest

from recog.acoustic.network import LogLinear, Network, forward
from recog.acoustic.network.forward import Constants, State, advance
from recog.acoustic.network.log_linear import encode_blocks, score_bytes
from recog.acoustic.network.normalise import no_moments
from recog.base import byte_products, simd
from recog.base.jit import kernel
from recog.base.scores import dense
from tests.acoustic.network.reference import (
    random_cepstra,
    random_weights,
    reference_phi,
    relative_error,
    run,
)
from tests.base.processors import PROCESSORS, Program, array_in

F = np.float32


@functools.cache
def program():
    score = kernel(score_bytes)

    def entry(m):
        constants = Constants(
            array_in(m, 0, F, 2), array_in(m, 1, F, 1), array_in(m, 2, F, 3), array_in(m, 3, F, 2),
            array_in(m, 4, F, 2), array_in(m, 5, F, 2), array_in(m, 6, F, 2),
        )  # fmt: skip
        state = State(
            array_in(m, 7, np.int64, 1), array_in(m, 8, np.float64, 1), array_in(m, 9, F, 2),
            array_in(m, 10, F, 3), array_in(m, 11, F, 2), array_in(m, 12, F, 1), array_in(m, 13, F, 1),
        )  # fmt: skip
        cepstra, parameters, layout = (
            array_in(m, 14, F, 2),
            array_in(m, 15, F, 1),
            array_in(m, 16, np.int64, 1),
        )
        states, blocks = array_in(m, 17, np.int32, 1), array_in(m, 18, F, 3)
        phi, scores = array_in(m, 19, F, 2), array_in(m, 20, F, 1)
        advance(constants, state, cepstra, True, phi)
        encode_blocks(phi, blocks)
        score(parameters, layout, simd.pointer(blocks, 0), states, len(states), scores)

    return Program(entry)


@pytest.mark.parametrize("processor", PROCESSORS, ids=str)
def test_every_processor_gives_the_same_features_and_scores(processor, tmp_path):
    weights, cepstra, rng = random_weights(64, 2), random_cepstra(320), np.random.default_rng(0)
    network, scorer = Network.of(weights), LogLinear(rng.normal(size=(64, 64)), rng.normal(size=64))
    room = np.zeros((forward.most_steps(len(cepstra), 2), 64), F)
    blank, states = scorer.quick_scores(room), rng.permutation(64).astype(np.int32)
    arrays = [
        *network.constants,
        *State.start(64, 2, no_moments(48)),
        cepstra,
        blank.parameters,
        blank.layout,
    ]
    *_, phi, scores = program().run(
        processor, [*arrays, states, blank.blocks, room, np.zeros(64 * 16, F)], tmp_path
    )
    phi, scores = phi[: -(-len(cepstra) // 3)], scores.reshape(64, 16).T
    assert relative_error(phi, reference_phi(weights, cepstra)) < 0.035
    assert relative_error(scores, phi[:16] @ scorer.weights.T + scorer.biases) < 0.02
    # Without fused multiply-adds, floats round differently.
    if byte_products.PORTABLE not in (processor.instructions, byte_products.HOST):
        np.testing.assert_array_equal(phi, run(network, cepstra))
        np.testing.assert_array_equal(scores, dense(scorer.quick_scores(phi[:16])))


def test_the_kernels_allocate_nothing_and_call_only_mathematics():
    assembly = program().assembly(
        next(each for each in PROCESSORS if each.instructions == byte_products.NEON)
    )
    called = set(re.findall(r"(?m)^\s+bl?\s+([A-Za-z_]\S*)", assembly))
    outside = {name for name in called if f"\n{name}:" not in assembly}
    assert {"expf", "log"} <= outside <= {"exp", "expf", "log", "memcpy", "memmove", "memset"}
