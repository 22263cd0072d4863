import itertools

import numpy as np
import pytest

from recog.acoustic.tree import Tree
from recog.base.errors import SettingsError
from recog.base.scores import precomputed
from recog.search.aligner.free_loop import FreeLoop

# Two phones of two states each.
TREE = Tree.monophones(["<sil>", "a"], 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_loop_sums_over_every_path(seed):
    rng, scale = np.random.default_rng(seed), 3.0
    counts = rng.integers(0, 4, (4, 4)) * 10
    scores = rng.normal(5, 2, (5, 4)).astype(np.float32)
    pairs = np.array([(*pair, counts[pair]) for pair in np.ndindex(4, 4) if counts[pair]])
    reading = FreeLoop.of(TREE, pairs).read(precomputed(scores), scale)

    np.fill_diagonal(counts, 0)
    unigram = (1 + counts.sum(axis=0)) / (4 + counts.sum())
    moves = np.eye(4) + 0.98 * counts / np.maximum(counts.sum(axis=1), 1)[:, None] + 0.02 * unigram
    by_phone = np.zeros((5, 2))
    for path in map(np.array, itertools.product(range(4), repeat=5)):
        likelihood = np.exp(scores[range(5), path].sum() / scale)
        by_phone[range(5), path // 2] += unigram[path[0]] * moves[path[:-1], path[1:]].prod() * likelihood
    total = by_phone[0].sum()
    assert reading.background.sum() == pytest.approx(scale * np.log(total), abs=0.01)
    assert reading.posteriors == pytest.approx(by_phone / total, abs=0.002)


def test_no_frames_and_absurd_scores_are_read_and_other_states_refused():
    loop = FreeLoop.of(TREE, np.array([[0, 1, 5]]))
    assert loop.read(precomputed(np.zeros((0, 4), np.float32)), 1.0).posteriors.shape == (0, 2)
    reading = loop.read(precomputed(1e6 * np.eye(4, dtype=np.float32)[[3, 0, 2, 1] * 100]), 1.0)
    assert np.isfinite(reading.background).all()
    assert reading.posteriors.argmax(axis=1).tolist() == [1, 0, 1, 0] * 100
    with pytest.raises(SettingsError, match="differ in their states"):
        loop.read(precomputed(np.zeros((3, 5), np.float32)), 1.0)
