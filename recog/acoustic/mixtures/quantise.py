"""Tables of parameters in one byte each, for models that must be small."""

from dataclasses import dataclass

import numpy as np

from recog.base.storage import Saved
from recog.base.types import Array

_STEPS = 255
_LARGEST_LOGARITHM = 80
_BATCH_ROWS = 512  # Their float64 temporaries stay in the cache.


def quantised(name: str, table: Array) -> dict[str, Array]:
    """The arrays to save for `table[row, column]`, in even steps across each column's range.

    Both ends of a range are levels, so a table that has been restored gets the same codes again.
    """
    ends = np.stack([table.min(axis=0), table.max(axis=0)]).astype(np.float32)
    codes = np.rint((table - ends[0]) / np.maximum(ends[1] - ends[0], 1e-30) * _STEPS)
    return {f"{name}_codes": np.clip(codes, 0, _STEPS).astype(np.uint8), f"{name}_ends": ends}


def is_quantised(saved: Saved, name: str) -> bool:
    return saved.has(f"{name}_codes")


@dataclass(frozen=True, eq=False)
class Quantised:
    """A saved table, checked but still in its bytes."""

    codes: Array
    ends: Array
    is_logarithmic: bool

    @classmethod
    def open(cls, saved: Saved, name: str, *shape: int | None, is_logarithmic: bool = False) -> "Quantised":
        codes = saved.array(f"{name}_codes", np.uint8, *shape)
        ends = saved.finite(f"{name}_ends", np.float32, 2, codes.shape[1])
        fits = codes.size and not (is_logarithmic and np.abs(ends).max() >= _LARGEST_LOGARITHM)
        saved.check(fits, f"the {name} are out of range")
        return cls(codes, ends, is_logarithmic)

    def expanded(self) -> Array:
        """The float32 values, with any logarithm undone."""
        low, high = self.ends.astype(np.float64)
        table = np.empty(self.codes.shape, np.float32)
        for first in range(0, len(table), _BATCH_ROWS):
            values = low + self.codes[first : first + _BATCH_ROWS] * ((high - low) / _STEPS)
            table[first : first + _BATCH_ROWS] = np.exp(values) if self.is_logarithmic else values
        return table
