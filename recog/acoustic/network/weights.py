"""The network's shape, and its weights as training leaves them."""

from dataclasses import dataclass

import numpy as np

from recog.base.byte_products import OUTPUT_MULTIPLE
from recog.base.settings import require
from recog.base.types import Array

BANDS = 48
SUBSAMPLING = 3  # frames in a step
WINDOW = 3 * SUBSAMPLING  # The stem sees a step's frames, and those of the steps on either side.
TAPS = 5  # of a block's filter: three steps back, the step itself, and one ahead
EXPANSION = 3  # of the width, in a hidden layer
MAX_WIDTH, MAX_BLOCKS = 2048, 8
SIZE_RULE = f"a width that is a multiple of {OUTPUT_MULTIPLE} up to {MAX_WIDTH}, and 1 to {MAX_BLOCKS} blocks"


def is_allowed(width: int, blocks: int) -> bool:
    return 0 < width <= MAX_WIDTH and width % OUTPUT_MULTIPLE == 0 and 1 <= blocks <= MAX_BLOCKS


def shapes(width: int, blocks: int) -> dict[str, tuple[int, ...]]:
    """Of the fields of `Weights`."""
    hidden = EXPANSION * width
    return {
        "prior": (BANDS,),
        "stem_up": (hidden, WINDOW * BANDS),
        "stem_bias": (hidden,),
        "stem_down": (width, hidden),
        "taps": (blocks, TAPS, width),
        "up": (blocks, hidden, width),
        "down": (blocks, width, hidden),
    }


@dataclass(frozen=True, eq=False)
class Weights:
    """In float32. A matrix is [output, input]."""

    prior: Array  # the training speakers' mean spectrum, for the normaliser
    stem_up: Array
    stem_bias: Array
    stem_down: Array
    taps: Array
    up: Array
    down: Array

    def __post_init__(self) -> None:
        require(np.ndim(self.taps) == 3, "the network's taps must be [block, tap, channel]")
        blocks, _, width = np.shape(self.taps)
        require(is_allowed(width, blocks), f"a network must have {SIZE_RULE}")
        for name, shape in shapes(width, blocks).items():
            array = np.array(getattr(self, name), np.float32, order="C")
            require(array.shape == shape, f"the network's {name} has the shape {array.shape}, not {shape}")
            require(bool(np.isfinite(array).all()), f"the network's {name} holds NaN or infinity")
            object.__setattr__(self, name, array)
