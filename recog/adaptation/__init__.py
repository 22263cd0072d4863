"""Fitting an acoustic model to one speaker: VTLN, constrained MLLR and MLLR."""

from recog.adaptation.adaptation import (
    CONSTRAINED_ITERATIONS,
    ENOUGH_WARP_FRAMES,
    METHODS,
    MIN_TRANSFORM_FRAMES,
    MIN_WARP_FRAMES,
    SILENCE_WEIGHT,
    WARPS,
    Labels,
    adapt,
    align_frames,
    check_methods,
    choose_warp,
    enough_for_warp,
    fit_transform,
    usable_methods,
    warps_to_try,
)

__all__ = [
    "CONSTRAINED_ITERATIONS",
    "ENOUGH_WARP_FRAMES",
    "METHODS",
    "MIN_TRANSFORM_FRAMES",
    "MIN_WARP_FRAMES",
    "SILENCE_WEIGHT",
    "WARPS",
    "Labels",
    "adapt",
    "align_frames",
    "check_methods",
    "choose_warp",
    "enough_for_warp",
    "fit_transform",
    "usable_methods",
    "warps_to_try",
]
