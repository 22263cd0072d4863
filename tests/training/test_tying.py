import itertools

import numpy as np
import pytest

from recog.acoustic.tree import Subject, Tree
from recog.base.errors import SettingsError
from recog.base.phones import SILENCE, SILENCE_NAME, Position
from recog.search.aligner import TranscriptGraph, align_equally
from recog.training.tying import ContextStatistics, grow_tree

PHONES = (SILENCE_NAME, "p", "t", "k", "a", "i", "u", "unseen")
MONOPHONES = Tree.monophones(PHONES)
STOPS, VOWELS = (1, 2, 3), (4, 5, 6)


def planted_mean(left, phone, position, right, hmm_state):
    """Three states of the 24 depend on context, one on each kind."""
    effect = (
        ((phone, hmm_state) == (4, 0) and left in STOPS)
        or ((phone, hmm_state) == (1, 2) and right in VOWELS)
        or ((phone, hmm_state) == (5, 1) and position in (Position.LAST, Position.ALONE))
    )  # fmt: skip
    return [8 * (phone in STOPS) - 8 * (phone in VOWELS), phone % 3, hmm_state, 3 * effect]


@pytest.fixture(scope="module")
def corpus():
    rng, alignments, means = np.random.default_rng(0), [], []
    for _ in range(300):
        words = [[(tuple(rng.integers(1, 7, rng.integers(1, 4)).tolist()), 1.0)] for _ in range(4)]
        a = align_equally(TranscriptGraph.build(words), MONOPHONES, 90)
        alignments.append(a)
        for *context, durations in zip(a.left, a.phone, a.position, a.right, a.durations, strict=True):
            means += [planted_mean(*context, k) for k in range(3) for _ in range(durations[k])]
    return rng.normal(np.array(means, float)).astype(np.float32), alignments


@pytest.fixture(scope="module")
def statistics(corpus):
    return ContextStatistics.of(*corpus)


def test_statistics_add_across_shards(corpus, statistics):
    frames, alignments = corpus
    parts = [
        ContextStatistics.of(frames[90 * a : 90 * b], alignments[a:b]) for a, b in ((0, 0), (0, 7), (7, 300))
    ]
    total = parts[0] + parts[1] + parts[2]
    assert np.array_equal(total.keys, statistics.keys)
    assert np.allclose(total.moments, statistics.moments)
    assert total.states_per_phone == 3


def test_the_first_splits_are_the_planted_ones(statistics):
    tree, counts, sums, _ = grow_tree(statistics, PHONES, 27, 20)
    assert sorted(tree.subjects) == list(Subject)
    contexts = np.array(list(itertools.product(range(7), range(1, 7), Position, range(7))))
    expected = [[planted_mean(*context, k) for k in range(3)] for context in contexts]
    states = tree.tied_states(*contexts.T)
    assert np.abs(sums[states] / counts[states, None] - expected).max() < 0.2


def test_each_leaf_has_the_moments_of_its_frames(corpus, statistics):
    frames, alignments = corpus
    tree, counts, sums, squares = grow_tree(statistics, PHONES, 100, 20)
    states = np.concatenate([alignment.states(tree) for alignment in alignments])
    members = (states == np.arange(100)[:, None]).astype(float)
    assert tree.num_states == 100
    assert np.array_equal(counts, members.sum(axis=1))
    assert np.allclose(sums, members @ frames)
    assert np.allclose(squares, members @ frames.astype(float) ** 2)


def test_growth_stops_at_the_least_count_and_spares_silence_and_unseen_phones(statistics):
    tree, counts, _, _ = grow_tree(statistics, PHONES, 10_000, 150)
    assert 24 < tree.num_states < 10_000
    assert (tree.roots[[SILENCE, -1]] < 0).all()
    assert np.flatnonzero(counts < 150).tolist() == (~tree.roots[-1]).tolist()
    assert not counts[~tree.roots[-1]].any()


def test_too_small_a_limit_gives_monophones(statistics):
    assert grow_tree(statistics, PHONES, 5, 20)[0].digest() == MONOPHONES.digest()


def test_growth_is_repeatable_and_survives_saving(statistics, tmp_path):
    grow_tree(statistics, PHONES, 80, 20)[0].save(tmp_path / "tree")
    assert Tree.load(tmp_path / "tree").digest() == grow_tree(statistics, PHONES, 80, 20)[0].digest()


@pytest.mark.parametrize("words", [[], [[((1, 2, 1), 1.0)]]])
def test_constant_frames_are_not_split(words):
    alignment = align_equally(TranscriptGraph.build(words), MONOPHONES, 500)
    statistics = ContextStatistics.of(np.ones((500, 2), np.float32), [alignment])
    assert grow_tree(statistics, PHONES, 100, 1)[0].num_states == 24


def test_bad_input_is_refused(corpus, statistics):
    frames, alignments = corpus
    with pytest.raises(SettingsError, match="differ in length"):
        ContextStatistics.of(frames[:-1], alignments)
    with pytest.raises(SettingsError, match="no aligned frames"):
        grow_tree(ContextStatistics.of(frames[:0], []), PHONES, 100, 20)
    with pytest.raises(SettingsError, match="unknown phones"):
        grow_tree(statistics, PHONES[:4], 100, 20)
    with pytest.raises(SettingsError, match="not finite"):
        grow_tree(ContextStatistics.of(frames * np.nan, alignments), PHONES, 100, 20)
