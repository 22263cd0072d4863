"""Any speech at all: a loop of phones without context, against which the fit of a grammar is measured."""

import numpy as np

from recog.base.jit import kernel
from recog.base.phones import PhoneContext, Position
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros, score_states
from recog.base.settings import require
from recog.base.types import Array

_CONTEXTS_TRIED = 500


def stand_ins(context: PhoneContext, count: int = 2) -> Array:
    """For each state of each phone, the tied states that the most contexts use: int32 [phone, state, n]."""
    num_phones, rng = len(context.phones), np.random.default_rng(0)
    phones = np.repeat(np.arange(num_phones), _CONTEXTS_TRIED)
    left, right = rng.integers(num_phones, size=(2, len(phones)))
    tied = context.tied_states(left, phones, rng.integers(Position.ALONE, size=len(phones)), right)
    chosen = np.zeros((num_phones, context.states_per_phone, count), np.int32)
    for phone, state in np.ndindex(chosen.shape[:2]):
        states, counts = np.unique(tied[phones == phone, state], return_counts=True)
        chosen[phone, state] = np.resize(states[np.argsort(-counts, kind="stable")], count)
    return chosen


def background_log_likelihoods(scores: Scores, states: Array, phone_cost: float = 5.0) -> Array:
    """What each frame adds to the best path through a loop of the phones, with `states` from `stand_ins`."""
    return _phone_loop(some_scores(scores, states.ravel()).reshape(-1, *states.shape), float(phone_cost))


def some_scores(scores: Scores, states: Array) -> Array:
    """The log-likelihoods of some tied states, as [frame, state]."""
    require(((states >= 0) & (states < scores.num_states)).all(), "the model lacks some of these states")
    out = np.zeros((len(scores.blocks) * BLOCK_FRAMES, len(states)), np.float32)
    _score(scores, np.array(states, np.int32), aligned_zeros(scores.num_states, BLOCK_FRAMES), out)
    return out[: scores.num_frames]


@kernel
def _score(scores: Scores, states: Array, work: Array, out: Array) -> None:
    for block in range(len(scores.blocks)):
        score_states(scores, block, states, len(states), work)
        for column in range(len(states)):
            for lane in range(BLOCK_FRAMES):
                out[block * BLOCK_FRAMES + lane, column] = work[states[column], lane]


@kernel
def _phone_loop(log_likelihoods: Array, phone_cost: float) -> Array:
    num_frames, num_phones, length, num_stand_ins = log_likelihoods.shape
    gains, paths = np.zeros(num_frames), np.full((num_phones, length), -1e30)
    entry, best = 0.0, 0.0
    for frame in range(num_frames):
        before, best, leaving = best, -1e30, -1e30
        for phone in range(num_phones):
            for state in range(length - 1, -1, -1):
                score = log_likelihoods[frame, phone, state, 0]
                for other in range(1, num_stand_ins):
                    score = max(score, log_likelihoods[frame, phone, state, other])
                path = max(paths[phone, state], paths[phone, state - 1] if state else entry) + score
                paths[phone, state], best = path, max(best, path)
            leaving = max(leaving, paths[phone, length - 1])
        gains[frame], entry = best - before, leaving - phone_cost
    return gains
