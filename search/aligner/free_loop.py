"""Any speech at all, in full: every sequence of tied states, under the bigram that training saw.

A sequence criterion taught the network to tell the right states from just these rivals.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recog.base.jit import kernel
from recog.base.phones import PhoneContext, Position
from recog.base.scores import Scores, dense
from recog.base.settings import require
from recog.base.types import Array

_LEAK = 0.02  # the share of the bigram that goes to any state at all
_NEGLIGIBLE = 1e-3  # a state with less of the probability than this moves on only by the leak
_LEAST_SCORE = -30.0  # below a frame's best


class Reading(NamedTuple):
    """What the loop makes of some frames."""

    background: Array  # [frame]: what each adds to the log-likelihood of all paths, in the scores' units
    posteriors: Array  # [frame, phone]


class _Moves(NamedTuple):
    """The bigram in one direction of time. The leak joins every state to every other."""

    offsets: Array  # [state + 1]
    targets: Array
    probabilities: Array
    leaks_from: Array  # [state]
    leaks_to: Array


@dataclass(frozen=True, eq=False)
class FreeLoop:
    """Staying in a state is free, as it is in the criterion."""

    forward: _Moves
    backward: _Moves
    phone_of: Array  # [state]
    num_phones: int

    @classmethod
    def of(cls, context: PhoneContext, state_pairs: Array) -> "FreeLoop":
        """From rows of two tied states, and how often the second followed the first."""
        num_states, num_phones = context.num_states, len(context.phones)
        first, second, counts = state_pairs[state_pairs[:, 0] != state_pairs[:, 1]].T
        shares = (1 - _LEAK) * counts / np.maximum(np.bincount(first, counts, num_states), 1)[first]
        visits, anywhere = 1 + np.bincount(second, counts, num_states), np.ones(num_states)

        def moves(sources: Array, targets: Array, *leaks: Array) -> _Moves:
            order = np.argsort(sources, kind="stable")
            offsets = np.searchsorted(sources[order], np.arange(num_states + 1))
            indices = (each.astype(np.uint32) for each in (offsets, targets[order]))
            return _Moves(*indices, *(each.astype(np.float32) for each in (shares[order], *leaks)))

        contexts = np.indices((num_phones, num_phones, len(Position), num_phones), np.int32).reshape(4, -1)
        phone_of, unigram = np.zeros(num_states, np.uint32), visits / visits.sum()
        phone_of[context.tied_states(*contexts)] = contexts[1, :, None]
        both_ways = moves(first, second, anywhere, unigram), moves(second, first, unigram, anywhere)
        return cls(*both_ways, phone_of, num_phones)

    def read(self, scores: Scores, scale: float) -> Reading:
        """The forward-backward algorithm, on the scores divided by `scale`."""
        require(scores.num_states == len(self.phone_of), "the scores and the loop differ in their states")
        likelihoods = np.ascontiguousarray(dense(scores))
        best = likelihoods.max(axis=1)
        likelihoods -= best[:, None]
        likelihoods *= np.float32(1 / scale)
        np.exp(np.maximum(likelihoods, np.float32(_LEAST_SCORE), out=likelihoods), out=likelihoods)
        product = likelihoods.copy()
        ahead = _sweep(self.forward, likelihoods, product, False)
        behind = _sweep(self.backward, likelihoods, product, True)
        # Each sweep learns late of a bad turn, so their mean puts the blame where it belongs.
        return Reading(
            best + scale * (ahead + behind) / 2, _by_phone(product, self.phone_of, self.num_phones)
        )


@kernel
def _sweep(moves: _Moves, likelihoods: Array, product: Array, is_backward: bool) -> Array:
    """Multiply `product` by each state's weight before its frame is seen, and return the frames' gains."""
    offsets, targets, probabilities, leaks_from, leaks_to = moves
    num_frames, num_states = likelihoods.shape
    gains, scale = np.zeros(num_frames), np.float32(1.0)
    seen, weights = np.zeros(num_states, np.float32), np.zeros(num_states, np.float32)
    for count in range(num_frames):
        frame = num_frames - 1 - count if is_backward else count
        leak = np.float32(_LEAK if count else 1.0)
        for state in range(num_states):
            seen[state] *= scale
            weights[state] = seen[state] + leak * leaks_to[state]
        for state in range(num_states):
            if seen[state] * leaks_from[state] > _NEGLIGIBLE:
                for arc in range(offsets[state], offsets[state + 1]):
                    weights[targets[arc]] += seen[state] * probabilities[arc]
        total, likelihood, out = np.float32(0.0), likelihoods[frame], product[frame]
        for state in range(num_states):
            out[state] *= weights[state]
            seen[state] = weights[state] * likelihood[state]
            total += seen[state] * leaks_from[state]
        gains[frame], scale = np.log(total), np.float32(1.0) / total
    return gains


@kernel
def _by_phone(weights: Array, phone_of: Array, num_phones: int) -> Array:
    """Each phone's share of each frame's weights."""
    shares = np.zeros((len(weights), num_phones), np.float32)
    for frame in range(len(weights)):
        row, out = weights[frame], shares[frame]
        for state in range(len(phone_of)):
            out[phone_of[state]] += row[state]
        out /= out.sum()
    return shares
