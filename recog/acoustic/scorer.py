"""What decoding asks of an acoustic model's last stage, and what more adaptation asks.

Training by EM asks most, and that is `mixtures.family.Emissions`.
"""

from typing import TYPE_CHECKING, Protocol, Self

from recog.base.scores import Scores
from recog.base.types import AnyPath, Array

if TYPE_CHECKING:
    from recog.acoustic.mixtures.family import Posteriors


class Scorer(Protocol):
    """Gives each tied state a score for each frame of features. Immutable, so threads may share one."""

    @property
    def name(self) -> str: ...

    @property
    def num_parameters(self) -> int: ...

    @property
    def num_states(self) -> int: ...

    @property
    def dimension(self) -> int: ...

    def scores(self, frames: Array, best_only: bool = False) -> Scores:
        """Of float32 [frame, feature]. `best_only` lets a mixture's best component stand for the sum."""

    def quick_scores(self, frames: Array) -> Scores:
        """As `scores`, but only as exact as a search needs."""

    def save(self, folder: AnyPath, compact: bool = False) -> None: ...


class Adaptable(Scorer, Protocol):
    """A scorer from which a speaker's warp and transforms can be estimated. `Emissions` has the details."""

    @property
    def adaptations(self) -> tuple[str, ...]:
        """The methods that it takes. "vtln" needs only `log_likelihoods`, and only "mllr" `with_means`."""

    @property
    def is_diagonal(self) -> bool: ...

    @property
    def means(self) -> Array: ...

    @property
    def precisions(self) -> Array: ...

    def log_likelihoods(self, frames: Array, states: Array) -> Array: ...

    def posteriors(self, frames: Array, states: Array) -> "Posteriors": ...

    def cross_pulls(self, frames: Array, states: Array) -> Array: ...

    def with_means(self, means: Array) -> Self: ...
