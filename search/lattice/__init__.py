"""Word lattices, and what is computed from them."""

from recog.search.lattice.lattice import NO_WORD, Lattice

__all__ = ["NO_WORD", "Lattice"]
