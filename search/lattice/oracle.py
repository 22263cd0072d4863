"""The fewest word errors on any path of a lattice: the floor under every way of rescoring it."""

from collections.abc import Sequence

import numpy as np

from recog.base.jit import kernel
from recog.base.text import fold
from recog.base.types import Array
from recog.search.lattice.lattice import NO_WORD, Lattice
from recog.search.lattice.paths import trim

_UNREACHED = 1 << 30


def oracle_errors(lattices: Lattice | Sequence[Lattice], reference: Sequence[str]) -> int:
    """Substitutions, deletions and insertions together, in a lattice or in several that follow one another.

    A lattice with no path adds no words.
    """
    numbers: dict[str, int] = {}
    wanted = np.array([numbers.setdefault(fold(word), len(numbers)) for word in reference], np.int32)
    so_far = np.arange(len(wanted) + 1)
    for lattice in map(trim, [lattices] if isinstance(lattices, Lattice) else lattices):
        ends = np.isfinite(lattice.end_costs())
        if not ends.any():
            continue
        present, arc_words = np.unique(lattice.arc_words, return_inverse=True)
        renumbered = [
            NO_WORD if word == NO_WORD else numbers.get(fold(lattice.words[word]), len(numbers))
            for word in present
        ]
        errors = np.full((lattice.num_nodes, len(wanted) + 1), _UNREACHED, np.int32)
        errors[0] = so_far
        words = np.array(renumbered, np.int32)[arc_words]
        _least_errors(lattice.arc_sources, lattice.arc_targets, words, wanted, errors)
        so_far = errors[ends].min(axis=0)
    return int(so_far[-1])


@kernel
def _least_errors(sources: Array, targets: Array, words: Array, reference: Array, errors: Array) -> None:
    """Fill `errors[node, n]`, for the best path up to a node against the first n words of the reference."""
    for arc in range(len(words)):
        before, after = errors[sources[arc]], errors[targets[arc]]
        inserted = words[arc] != NO_WORD
        after[0] = min(after[0], before[0] + inserted)
        for used in range(1, len(after)):
            paired = before[used - 1] + (words[arc] != reference[used - 1])
            after[used] = min(after[used], paired, before[used] + inserted, after[used - 1] + 1)
