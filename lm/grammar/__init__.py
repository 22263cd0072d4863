"""Grammars. Each format is read into the one automaton of `phrases`."""

from recog.lm.grammar.grammar import Grammar

__all__ = ["Grammar"]
