import numpy as np
import pytest

from recog.base.jit import kernel
from recog.base.scores import BLOCK_FRAMES, aligned_zeros, dense, precomputed, score_states, to_blocks


@pytest.mark.parametrize("frames", [0, 1, BLOCK_FRAMES, 2 * BLOCK_FRAMES + 3])
def test_blocks_hold_one_frame_to_a_lane(frames):
    values = np.random.default_rng(0).normal(size=(frames, 5)).astype(np.float32)
    blocks = to_blocks(values)
    assert blocks.shape == (-(-frames // BLOCK_FRAMES), 5, BLOCK_FRAMES)
    for frame in range(frames):
        np.testing.assert_array_equal(blocks[frame // BLOCK_FRAMES, :, frame % BLOCK_FRAMES], values[frame])
    assert np.count_nonzero(blocks) == values.size
    np.testing.assert_array_equal(dense(precomputed(values)), values)


def test_aligned_zeros_start_on_a_cache_line():
    assert {aligned_zeros(size, 3).ctypes.data % 64 for size in range(1, 40)} == {0}


def test_only_the_states_asked_for_are_scored():
    @kernel
    def score_two(scores, states, out):
        score_states(scores, 1, states, 2, out)

    values = np.arange(1, 8 * BLOCK_FRAMES + 1, dtype=np.float32).reshape(-1, 4)
    out = aligned_zeros(4, BLOCK_FRAMES)
    score_two(precomputed(values), np.array([3, 0, 1], np.int32), out)
    np.testing.assert_array_equal(out.T, values[BLOCK_FRAMES:] * [1, 0, 0, 1])
