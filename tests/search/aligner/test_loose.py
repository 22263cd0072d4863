import itertools

import numpy as np
import pytest

from recog.acoustic.tree import Tree
from recog.base.phones import SILENCE, SILENCE_NAME
from recog.base.scores import precomputed
from recog.search.aligner import NO_WORD, TranscriptGraph
from recog.search.aligner.loose import FILLER, Filler, align_loosely

TREE = Tree.monophones((SILENCE_NAME, *"abcdefghijklmnopqrstu"))
TEXT = [(1, 2, 3), (4, 5), (6, 7, 8), (9, 10, 11), (12, 13, 14), (15, 16, 17)]
FOREIGN, FRAMES_A_STATE = (18, 19, 20, 21), 4


def follow(spoken, expected=0, cut=0):
    """The path through TEXT of frames that favour the states of `spoken`, one after another."""
    phones = np.concatenate(
        [{NO_WORD: [SILENCE], FILLER: FOREIGN}.get(word) or TEXT[word] for word in spoken]
    )
    states = np.repeat(TREE.tied_states(phones, phones, 0 * phones, phones), FRAMES_A_STATE)
    states = states[: len(states) - cut]
    scores = precomputed(np.where(np.eye(TREE.num_states)[states], 0, -40).astype(np.float32))
    filler = Filler(np.full(len(states), -20, np.float32), np.ones(len(states), bool))
    transcript_graph = TranscriptGraph.build([[(each, 1.0)] for each in TEXT])
    loops = np.full(TREE.num_states, 0.5)
    return align_loosely(transcript_graph, [False] * (len(TEXT) + 1), expected, TREE, loops, scores, filler)


def test_a_faithful_reading_has_exact_times():
    path = follow([NO_WORD, 0, 1, NO_WORD, 2])
    assert path.phones.tolist() == [SILENCE, 1, 2, 3, 4, 5, SILENCE, 6, 7, 8]
    assert path.words[path.ends_word].tolist() == [0, 1, 2]
    assert set(np.diff(path.edges)) == {TREE.states_per_phone * FRAMES_A_STATE}


@pytest.mark.parametrize(
    ("spoken", "expected", "found"),
    [
        ([FILLER, 0, 1, FILLER, 2, 3, FILLER], 0, [FILLER, 0, 1, FILLER, 2, 3, FILLER]),
        ([0, 1, 4, 5], 0, [0, 1, FILLER, 4, 5]),
        ([0, 1, 2, 1, 2], 0, [0, 1, 2, FILLER, 1, 2]),
        ([3, 4], 3, [3, 4]),
        ([3, 4], None, [FILLER, 3, 4]),
        ([FILLER], 0, [FILLER]),
    ],
)
def test_the_path_leaves_and_rejoins_the_text(spoken, expected, found):
    assert [word for word, _ in itertools.groupby(follow(spoken, expected).words)] == found


def test_a_word_that_is_cut_short_does_not_end():
    path = follow([0, 1], cut=FRAMES_A_STATE + 1)
    assert path.words[path.ends_word].tolist() == [0]


def test_the_filler_is_silence_or_one_of_the_best_states():
    values = np.random.default_rng(0).normal(size=(37, TREE.num_states)).astype(np.float32)
    quiet, second_best = values[:, : TREE.states_per_phone].max(axis=1), np.sort(values)[:, -2]
    filler = Filler.of(precomputed(values), TREE)
    assert filler.log_likelihoods.tolist() == np.maximum(quiet, second_best).tolist()
    assert filler.is_sound.tolist() == (second_best > quiet).tolist()
