"""N-gram language models: estimating, pruning, mixing, reading and writing them."""

from recog.lm.ngram.ngram import FORMAT, KIND, MAX_ORDER, NgramModel, is_marker

__all__ = ["FORMAT", "KIND", "MAX_ORDER", "NgramModel", "is_marker"]
