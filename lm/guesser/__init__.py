"""Pronunciations for unknown words."""

from recog.lm.guesser.guesser import Guesser, GuesserSettings, Phones

__all__ = ["Guesser", "GuesserSettings", "Phones"]
