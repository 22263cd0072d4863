"""From a word's lattice posterior to the probability that the word is right.

A posterior is too sure of itself: the lattice holds only the rivals that survived the beam, and the
models are wrong in ways that they cannot know. Logistic regression on its log odds corrects that.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recog.base.settings import require
from recog.base.types import Array
from recog.search.hypothesis import Hypothesis

# Results give confidences to three decimals, so none can claim more certainty than this.
_LEAST_DOUBT = 0.0005
# The fit's parameters are the offset and the logs of the slope and the floor. A unit Gaussian prior around
# these values keeps them finite on a small corpus, or on one with no errors.
_TYPICAL = (0.0, math.log(0.6), math.log(0.001))
_BOUNDS = ((-20, 20), (-4, 2), (-14, 0))


@dataclass(frozen=True)
class Calibration:
    """A posterior p becomes the confidence whose log odds are offset + slope·ln((p + floor)/(1 − p + floor)).

    The defaults change nothing, and no values change the order of two words.
    """

    offset: float = 0.0
    slope: float = 1.0
    floor: float = 0.0  # stands for the rivals that pruning removed

    def __post_init__(self) -> None:
        require(abs(self.offset) <= 100, "'offset' must be from -100 to 100")
        require(0 < self.slope <= 100, "'slope' must be above 0 and at most 100")
        require(0 <= self.floor <= 1, "'floor' must be from 0 to 1")

    def confidences(self, posteriors: ArrayLike) -> Array:
        p = np.asarray(posteriors, np.float64).clip(0, 1)
        right = math.exp(self.offset) * (p + self.floor) ** self.slope
        return right / (right + (1 - p + self.floor) ** self.slope)

    def apply(self, hypothesis: Hypothesis) -> Hypothesis:
        """The same words, with confidences in place of their posteriors."""
        confidences = self.confidences([word.confidence for word in hypothesis.words]).tolist()
        words = (word._replace(confidence=c) for word, c in zip(hypothesis.words, confidences, strict=True))
        return hypothesis._replace(words=tuple(words))

    @classmethod
    def fit(cls, posteriors: ArrayLike, correct: ArrayLike) -> "Calibration":
        """The most probable values, given some words' posteriors and whether each word was right."""
        from scipy.optimize import minimize

        p, is_right = _checked(posteriors, correct)

        def cost(parameters: Array) -> float:
            offset, slope, floor = parameters[0], *np.exp(parameters[1:])
            log_odds = offset + slope * np.log((p + floor) / (1 - p + floor))
            prior = np.sum((parameters - _TYPICAL) ** 2) / 2
            return float(np.logaddexp(0, np.where(is_right, -log_odds, log_odds)).sum() + prior)

        best = minimize(cost, _TYPICAL, bounds=_BOUNDS).x
        return cls(*(float(f"{value:.3g}") for value in (best[0], *np.exp(best[1:]))))


def normalised_cross_entropy(confidences: ArrayLike, correct: ArrayLike) -> float | None:
    """NIST's measure: 1 is perfect, and 0 is as good as giving every word the share that are right.

    None where all words are right or all are wrong, since that share is then perfect itself.
    """
    p, is_right = _checked(confidences, correct)
    if is_right.all() or not is_right.any():
        return None

    def cross_entropy(guesses: Array) -> float:
        return float(-np.log(np.where(is_right, guesses, 1 - guesses)).sum())

    return 1 - cross_entropy(p.clip(_LEAST_DOUBT, 1 - _LEAST_DOUBT)) / cross_entropy(is_right.mean())


def _checked(probabilities: ArrayLike, correct: ArrayLike) -> tuple[Array, Array]:
    p, is_right = np.asarray(probabilities, np.float64), np.asarray(correct, bool)
    require(p.ndim == 1 and p.shape == is_right.shape, "each word needs one probability and one verdict")
    require(((p >= 0) & (p <= 1)).all(), "probabilities must be from 0 to 1")
    return p, is_right
