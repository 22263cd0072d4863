import dataclasses

import numpy as np
import pytest

from recog.acoustic.tree import Subject, Tree
from recog.base.errors import ModelError, SettingsError
from recog.base.phones import SILENCE_NAME, Position

# Phone 1 asks whether silence comes before it and, if not, whether it ends its word.
TREE = Tree(
    (SILENCE_NAME, "ä"),
    np.array([[~0], [0]], np.int32),
    np.array([Subject.LEFT, Subject.POSITION], np.uint8),
    np.array([[1, 0, 0, 0], [0, 0, 1, 1]], np.uint8),
    np.array([[1, ~1], [~2, ~3]], np.int32),
)


def test_monophones_ignore_context():
    tree = Tree.monophones([SILENCE_NAME, "a", "b"], 2)
    assert (tree.num_states, tree.states_per_phone) == (6, 2)
    assert tree.tied_states([1, 0, 2], [0, 2, 2], [3, 0, 1], [1, 1, 0]).tolist() == [[0, 1], [4, 5], [4, 5]]
    assert tree.tied_states([], [], [], []).shape == (0, 2)


def test_questions_lead_to_their_leaves():
    positions = [Position.ALONE, Position.LAST, Position.INSIDE, Position.LAST]
    assert TREE.tied_states([1, 0, 1, 1], [0, 1, 1, 1], positions, [0] * 4).ravel().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("context", [(2, 1, 0, 0), (0, 2, 0, 0), (0, 1, 4, 0), (0, 1, 0, 2), (0, -1, 0, 0)])
def test_a_context_out_of_range_is_refused(context):
    with pytest.raises(SettingsError, match="out of range"):
        TREE.tied_states(*np.array([context]).T)


def test_silence_must_come_first():
    with pytest.raises(SettingsError, match="first phone"):
        Tree.monophones(["a", SILENCE_NAME])


@pytest.mark.parametrize("tree", [TREE, Tree.monophones(TREE.phones)])
def test_saving_keeps_the_tree(tree, tmp_path):
    tree.save(tmp_path / "tree")
    loaded = Tree.load(tmp_path / "tree")
    assert (loaded.phones, loaded.num_states, loaded.digest()) == (
        tree.phones,
        tree.num_states,
        tree.digest(),
    )


def test_the_digest_follows_the_questions():
    assert dataclasses.replace(TREE, answers=1 - TREE.answers).digest() != TREE.digest()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("branches", [[0, ~1], [~2, ~3]]),
        ("branches", [[~2, ~1], [1, ~3]]),
        ("branches", [[1, ~1], [~2, ~4]]),
        ("branches", [[2, ~1], [~2, ~3]]),
        ("roots", [[0], [~0]]),
        ("subjects", [0, 3]),
        ("answers", [[2, 0, 0, 0], [0, 0, 1, 1]]),
        ("answers", [[1, 0], [0, 1]]),
    ],
)
def test_a_damaged_tree_is_refused(name, values, tmp_path):
    dataclasses.replace(TREE, **{name: np.array(values, getattr(TREE, name).dtype)}).save(tmp_path / "tree")
    with pytest.raises(ModelError, match="damaged"):
        Tree.load(tmp_path / "tree")
