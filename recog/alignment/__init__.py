"""The times of a text's words, in a recording of any length."""

from recog.alignment.alignment import align_text

__all__ = ["align_text"]
