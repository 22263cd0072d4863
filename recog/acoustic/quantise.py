"""Tables of parameters in one byte each, for models that must be small."""

import numpy as np

from recog.base.storage import Saved
from recog.base.types import Array

_STEPS = 255


def quantised(name: str, table: Array) -> dict[str, Array]:
    """The arrays to save for `table[row, column]`, in even steps across each column's range.

    Both ends of a range are levels, so a table that has been restored gets the same codes again.
    """
    ends = np.stack([table.min(axis=0), table.max(axis=0)]).astype(np.float32)
    codes = np.rint((table - ends[0]) / np.maximum(ends[1] - ends[0], 1e-30) * _STEPS)
    return {f"{name}_codes": np.clip(codes, 0, _STEPS).astype(np.uint8), f"{name}_ends": ends}


def is_quantised(saved: Saved, name: str) -> bool:
    return saved.has(f"{name}_codes")


def restored(saved: Saved, name: str, *shape: int | None) -> Array:
    codes = saved.array(f"{name}_codes", np.uint8, *shape)
    low, high = saved.finite(f"{name}_ends", np.float32, 2, codes.shape[1]).astype(np.float64)
    return low + codes * ((high - low) / _STEPS)
