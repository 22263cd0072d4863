"""The `[network]` section of a recipe."""

import math
from dataclasses import dataclass, replace

from recog.acoustic.network.weights import MAX_BLOCKS, SIZE_RULE, is_allowed
from recog.base.byte_products import OUTPUT_MULTIPLE
from recog.base.settings import require


@dataclass(frozen=True)
class NetworkSettings:
    """None follows the amount of speech."""

    width: int | None = None  # of φ(x). A block widens it threefold inside
    blocks: int | None = None
    states: int | None = None
    epochs: float | None = None
    batch_rows: int | None = None  # in each process. A row is 7.7 s
    learning_rate: float = 3e-3
    weight_decay: float = 0.1
    cross_entropy_share: float = 0.1  # of the steps, before the sequence criterion takes over
    degraded_share: float = 0.6  # of the recordings that get noise. Half as many get an echo
    telephone_share: float = 0.15

    def __post_init__(self) -> None:
        width = OUTPUT_MULTIPLE if self.width is None else self.width
        require(
            is_allowed(width, 1 if self.blocks is None else self.blocks), f"a network must have {SIZE_RULE}"
        )
        require(self.states is None or self.states >= 1, "network.states must be at least 1")
        require(self.epochs is None or 0 < self.epochs < math.inf, "network.epochs must be positive")
        require(self.batch_rows is None or self.batch_rows >= 1, "network.batch_rows must be at least 1")
        require(0 < self.learning_rate <= 0.1, "network.learning_rate must be above 0 and at most 0.1")
        for name in ("weight_decay", "cross_entropy_share", "degraded_share", "telephone_share"):
            require(0 <= getattr(self, name) <= 1, f"network.{name} must be from 0 to 1")

    def sized_for(self, hours: float) -> "NetworkSettings":
        """With every size filled in. A small corpus is gone through more often."""
        return replace(
            self,
            width=self.width or 64 * min(max(round(2 * hours**0.2), 2), 8),
            blocks=self.blocks or min(max(round(5 * hours**0.15), 4), MAX_BLOCKS),
            states=self.states or min(round(200 * hours**0.5), 4000),
            epochs=self.epochs or min(max(round(40 * hours**-0.3), 4), 60),
            batch_rows=self.batch_rows or (32 if hours > 10 else 16 if hours > 2 else 8),
        )
