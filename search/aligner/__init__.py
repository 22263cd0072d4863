"""Forced alignment of frames to the phones of a transcript."""

from recog.search.aligner.aligner import (
    NO_WORD,
    Alignment,
    TranscriptGraph,
    Variants,
    align,
    align_equally,
    trellis_of,
)

__all__ = ["NO_WORD", "Alignment", "TranscriptGraph", "Variants", "align", "align_equally", "trellis_of"]
