"""The decision tree that maps a phone in context to tied HMM states."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from recog.base.errors import SettingsError
from recog.base.jit import kernel
from recog.base.phones import SILENCE, SILENCE_NAME, Position
from recog.base.settings import require
from recog.base.storage import Saved, pack_strings, save
from recog.base.types import AnyPath, Array

_KIND, _FORMAT = "tree", 2
MAX_SUBSAMPLING = 8


class Subject(IntEnum):
    """What a question asks about."""

    LEFT = 0
    RIGHT = 1
    POSITION = 2


def answer_width(num_phones: int) -> int:
    """The columns of `Tree.answers`: enough for a phone or a word position."""
    return max(num_phones, len(Position))


@dataclass(frozen=True, eq=False)
class Tree:
    """A `PhoneContext` with one binary tree for each HMM state of each phone.

    A link is the index of a question, or `~state` for a leaf. Links lead only to later questions.
    """

    phones: tuple[str, ...]
    roots: Array  # int32 [phone, HMM state]: links
    subjects: Array  # uint8 [question]: a `Subject`
    answers: Array  # uint8 [question, value of the subject]: 0 for no, 1 for yes
    branches: Array  # int32 [question, answer]: links
    subsampling: int = 1  # the cepstral frames in each scored frame of its states

    @classmethod
    def monophones(cls, phones: Sequence[str], states_per_phone: int = 3) -> "Tree":
        """The tree that asks nothing. `phones` starts with silence."""
        require(len(phones) and phones[SILENCE] == SILENCE_NAME, f"the first phone must be {SILENCE_NAME}")
        require(states_per_phone >= 1, "a phone needs at least one state")
        states = np.arange(len(phones) * states_per_phone, dtype=np.int32)
        return cls(
            tuple(phones),
            ~states.reshape(len(phones), states_per_phone),
            np.zeros(0, np.uint8),
            np.zeros((0, answer_width(len(phones))), np.uint8),
            np.zeros((0, 2), np.int32),
        )

    @property
    def states_per_phone(self) -> int:
        return self.roots.shape[1]

    @property
    def num_states(self) -> int:
        return self.roots.size + len(self.subjects)

    def tied_states(self, left: Array, phone: Array, position: Array, right: Array) -> Array:
        """int32 [n, states_per_phone], for four integer arrays of length n."""
        contexts = np.array([left, right, position, phone], np.int32)  # in the order of `Subject`
        if contexts.size and (
            contexts.min() < 0
            or contexts[Subject.POSITION].max() >= len(Position)
            or max(contexts[:2].max(), contexts[3].max()) >= len(self.phones)
        ):
            problem = f"a phone or word position is out of range for a tree of {len(self.phones)} phones"
            raise SettingsError(problem, "Number the phones as the tree does.")
        states = np.empty((contexts.shape[1], self.states_per_phone), np.int32)
        _descend(self.roots, self.subjects, self.answers, self.branches, contexts, states)
        return states

    def digest(self) -> str:
        digest = hashlib.sha256(str((self.roots.shape, self.answers.shape)).encode())
        for array in self._arrays().values():
            digest.update(array.tobytes())
        digest.update(bytes(self.subsampling - 1))
        return digest.hexdigest()

    def save(self, folder: AnyPath) -> None:
        save(
            folder,
            _KIND,
            _FORMAT,
            {"num_states": self.num_states, "subsampling": self.subsampling},
            self._arrays(),
        )

    @classmethod
    def load(cls, folder: AnyPath) -> "Tree":
        saved = Saved(folder, _KIND, _FORMAT)
        phones = saved.strings("phones")
        saved.check(phones[:1] == (SILENCE_NAME,), f"the first phone is not {SILENCE_NAME}")
        roots = saved.array("roots", np.int32, len(phones), None)
        subjects = saved.indices("subjects", np.uint8, None, below=len(Subject))
        answers = saved.indices("answers", np.uint8, len(subjects), answer_width(len(phones)), below=2)
        branches = saved.array("branches", np.int32, len(subjects), 2)
        subsampling = saved.field("subsampling", int) if saved.version > 1 else 1
        saved.check(1 <= subsampling <= MAX_SUBSAMPLING, "the subsampling is out of range")
        # Writable copies share the kernel's one signature with trees that were never saved.
        tree = cls(phones, roots.copy(), subjects.copy(), answers.copy(), branches.copy(), subsampling)

        links = np.sort(np.concatenate([roots.ravel(), branches.ravel()]))
        each_once = np.array_equal(links, np.arange(-tree.num_states, len(subjects)))
        forward = (branches < 0) | (branches > np.arange(len(subjects))[:, None])
        saved.check(roots.size and each_once and forward.all(), "its links do not form a tree")
        saved.check((roots[SILENCE] < 0).all(), "silence depends on its context")
        return tree

    def _arrays(self) -> dict[str, Array]:
        return {
            "phones": pack_strings(self.phones),
            "roots": self.roots,
            "subjects": self.subjects,
            "answers": self.answers,
            "branches": self.branches,
        }


@kernel
def _descend(
    roots: Array, subjects: Array, answers: Array, branches: Array, contexts: Array, states: Array
) -> None:
    for row in range(states.shape[0]):
        for hmm_state in range(states.shape[1]):
            link = roots[contexts[3, row], hmm_state]
            while link >= 0:
                link = branches[link, answers[link, contexts[subjects[link], row]]]
            states[row, hmm_state] = ~link
