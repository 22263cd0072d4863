import itertools

import numpy as np
import pytest
import scipy.special

from recog.training.network.criterion import _LEAK, FRAMES, SEQUENCES, Bigram, Criterion, count_pairs

STATES, STEPS = 3, 7


def runs(states):
    return [state for state, _ in itertools.groupby(states)]


def posteriors(paths, log_weights):
    shares = scipy.special.softmax(log_weights)
    return np.einsum("p,pts->ts", shares, np.eye(STATES)[np.array(paths)])


def numerator(scores, states, slack):
    """Over every way to spread the alignment's visits, each within `slack` steps of its place."""
    visit_at, visited = np.cumsum(np.diff(states, prepend=states[0]) != 0), np.array(runs(states))
    steps = np.arange(STEPS)
    lowest, highest = visit_at[(steps - slack).clip(0)], visit_at[(steps + slack).clip(max=STEPS - 1)]
    paths = []
    for first, moves in itertools.product(range(len(visited)), itertools.product((0, 1), repeat=STEPS - 1)):
        visits = np.cumsum([first, *moves])
        if ((lowest <= visits) & (visits <= highest)).all():
            paths.append(visited[visits])
    return posteriors(paths, [scores[steps, path].sum() for path in paths])


def denominator(scores, text, unigram):
    counts = np.zeros((STATES, STATES))
    for pair in itertools.pairwise(runs(text)):
        counts[pair] += 1
    moves = np.eye(STATES) + (1 - _LEAK) * counts / counts.sum(axis=1, keepdims=True) + _LEAK * unigram
    paths = np.array(list(itertools.product(range(STATES), repeat=STEPS)))
    priors = np.log(unigram[paths[:, 0]]) + np.log(moves[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    return posteriors(paths, priors + scores[np.arange(STEPS), paths].sum(axis=1))


@pytest.mark.parametrize("mix", [FRAMES, SEQUENCES])
@pytest.mark.parametrize("rows", [1, 19])
def test_the_gradient_is_that_of_a_sum_over_every_path(mix, rows):
    rng = np.random.default_rng(rows)
    text = rng.choice(STATES, 200, p=[0.6, 0.3, 0.1])
    bigram = Bigram.of(count_pairs([text], STATES), STATES)
    scores = rng.normal(0, 2, (STEPS, rows, STATES)).astype(np.float32)
    states = rng.integers(STATES, size=(STEPS, rows))
    gradient = scores.copy()
    wrong = Criterion(bigram, STEPS).differentiate(gradient, states, mix)

    for row in range(rows):
        right = numerator(scores[:, row], states[:, row], mix.slack)
        boosted = scores[:, row] - mix.boost * right
        expected = mix.sequence * (denominator(boosted, text, bigram.unigram) - right)
        expected += mix.cross_entropy * (scipy.special.softmax(boosted + np.log(bigram.prior), 1) - right)
        np.testing.assert_allclose(gradient[:, row], expected + mix.shrinkage * scores[:, row], atol=1e-4)
    assert 0.2 < wrong < 1


def test_scores_of_another_shape_never_reach_the_kernel():
    criterion = Criterion(Bigram.of(count_pairs([np.arange(STATES)], STATES), STATES), STEPS)
    with pytest.raises(ValueError, match="do not fit"):
        criterion.differentiate(np.zeros((STEPS, 2, STATES + 1), "f4"), np.zeros((STEPS, 2), int), FRAMES)
