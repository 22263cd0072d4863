"""Cut a long recording at its pauses, so that no lattice grows without bound."""

from itertools import pairwise

import numpy as np

from recog.base.types import Array

LONGEST_UNCUT_SECONDS = 36.0
SHORTEST_SECONDS = 12.0
PAUSE_SECONDS = 0.4


def stretches(loudness: Array, shift_seconds: float) -> list[slice]:
    """Consecutive runs of frames that cover a recording. Each cut is at the quietest moment in reach."""
    longest, shortest = round(LONGEST_UNCUT_SECONDS / shift_seconds), round(SHORTEST_SECONDS / shift_seconds)
    window = np.hanning(round(PAUSE_SECONDS / shift_seconds) + 3)
    cuts = [0]
    while len(loudness) - cuts[-1] > longest:
        first = cuts[-1] + shortest
        reach = loudness[first : min(cuts[-1] + longest, len(loudness) - shortest // 2)]
        cuts.append(first + len(window) // 2 + int(np.convolve(reach, window, "valid").argmin()))
    return [slice(start, end) for start, end in pairwise([*cuts, len(loudness)])] if len(loudness) else []
