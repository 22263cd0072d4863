"""Words and their pronunciations."""

from recog.lm.lexicon.lexicon import Lexicon, Pronunciation

__all__ = ["Lexicon", "Pronunciation"]
