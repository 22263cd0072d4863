"""Cutting spellings and pronunciations into graphones: one letter with the phones that it stands for.

A letter may stand for no phone or for several. Groups of letters such as `ph` need no unit of their
own, since the n-gram over graphones learns them, and so a search can take one letter a step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recog.base.jit import exact_kernel
from recog.base.progress import task
from recog.base.types import Array

MAX_LETTERS = 60  # The probability of a longer word could underflow.
_MAX_PHONES_PER_LETTER = 8
# Units long enough for `w` or `mr` would let EM explain ordinary words badly, so a few entries are let go.
_COVERAGE = 0.98
# In a small lexicon, likelihood alone is content to hang a word's phones on its rarest letters.
_UNEVEN_WEIGHT = 0.2

Entry = tuple[str, tuple[str, ...]]


class Graphone(NamedTuple):
    letter: str
    phones: tuple[str, ...]


class _Lattices(NamedTuple):
    """Every cut of every entry. An entry's arcs are in topological order, from node 0 to its last target."""

    offsets: Array
    sources: Array
    targets: Array
    graphones: Array


def align(entries: Sequence[Entry], iterations: int) -> list[list[Graphone]]:
    """The likeliest cut of each entry under a unigram of graphones trained by EM. Misfits are left out."""
    entries = [entry for entry in entries if len(entry[0]) <= MAX_LETTERS]
    needs = np.array([-(-len(phones) // len(letters)) for letters, phones in entries])
    if not len(needs) or needs.min() > _MAX_PHONES_PER_LETTER:
        return []
    longest = int(np.clip(np.quantile(needs, _COVERAGE, method="lower"), 2, _MAX_PHONES_PER_LETTER))
    lattices, graphones = _lattices([e for e, n in zip(entries, needs, strict=True) if n <= longest], longest)
    prior = np.array([_UNEVEN_WEIGHT ** abs(len(graphone.phones) - 1) for graphone in graphones])
    weights, num_nodes = prior, int(lattices.targets.max()) + 1
    with task("Aligning letters with phones", iterations) as advance:
        for _ in range(iterations):
            counts = _expected_counts(lattices, weights, num_nodes)
            weights = prior * counts / counts.sum()
            advance(1)
    path, ends = _best_paths(lattices, weights, num_nodes)
    cuts = [graphones[index] for index in path.tolist()]
    return [cuts[start:end] for start, end in zip([0, *ends], ends, strict=False) if end > start]


def _lattices(entries: Sequence[Entry], longest: int) -> tuple[_Lattices, list[Graphone]]:
    runs: dict[tuple[str, ...], int] = {}
    # For each place in each pronunciation, the runs of 0 to `longest` phones that start there.
    run_at = np.array(
        [
            runs.setdefault(phones[start : start + length], len(runs))
            for _, phones in entries
            for start in range(len(phones) + 1)
            for length in range(longest + 1)
        ]
    ).reshape(-1, longest + 1)
    letters = np.frombuffer("".join(spelling for spelling, _ in entries).encode("utf-32-le"), np.uint32)
    lengths = np.array([(len(spelling), len(phones)) for spelling, phones in entries])
    offsets, sources, targets, keys = _arcs(letters.astype(np.int64) * len(runs), run_at, lengths)
    distinct = np.unique(keys)
    run_list = list(runs)
    graphones = [Graphone(chr(key // len(runs)), run_list[key % len(runs)]) for key in distinct.tolist()]
    return _Lattices(offsets, sources, targets, np.searchsorted(distinct, keys).astype(np.int32)), graphones


@exact_kernel
def _arcs(letter_keys: Array, run_at: Array, lengths: Array) -> tuple[Array, Array, Array, Array]:
    """The arcs that lie on a whole path. Node i × (phones + 1) + j has used i letters and j phones."""
    longest = run_at.shape[1] - 1
    room = 0
    for entry in range(len(lengths)):
        room += lengths[entry, 0] * (lengths[entry, 1] + 1) * (longest + 1)
    offsets = np.zeros(len(lengths) + 1, np.int64)
    sources, targets, keys = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int64)
    arc = first_letter = first_place = 0
    for entry in range(len(lengths)):
        letters, phones = lengths[entry, 0], lengths[entry, 1]
        for i in range(letters):
            for j in range(min(phones, i * longest) + 1):
                for run in range(min(longest, phones - j) + 1):
                    if phones - j - run <= (letters - i - 1) * longest:
                        sources[arc] = i * (phones + 1) + j
                        targets[arc] = (i + 1) * (phones + 1) + j + run
                        keys[arc] = letter_keys[first_letter + i] + run_at[first_place + j, run]
                        arc += 1
        first_letter += letters
        first_place += phones + 1
        offsets[entry + 1] = arc
    return offsets, sources[:arc], targets[:arc], keys[:arc]


@exact_kernel
def _expected_counts(lattices: _Lattices, weights: Array, num_nodes: int) -> Array:
    """The E step, by forward-backward."""
    offsets, sources, targets, graphones = lattices
    counts, forward, backward = np.zeros(len(weights)), np.zeros(num_nodes), np.zeros(num_nodes)
    for entry in range(len(offsets) - 1):
        first, end = offsets[entry], offsets[entry + 1]
        final = targets[end - 1]
        for node in range(final + 1):
            forward[node] = backward[node] = 0.0
        forward[0] = 1.0
        for arc in range(first, end):
            forward[targets[arc]] += forward[sources[arc]] * weights[graphones[arc]]
        if forward[final] < 1e-300:
            continue
        backward[final] = 1.0 / forward[final]
        for arc in range(end - 1, first - 1, -1):
            onward = weights[graphones[arc]] * backward[targets[arc]]
            backward[sources[arc]] += onward
            counts[graphones[arc]] += forward[sources[arc]] * onward
    return counts


@exact_kernel
def _best_paths(lattices: _Lattices, weights: Array, num_nodes: int) -> tuple[Array, Array]:
    """The graphones of all best paths in a row, and where each entry's end."""
    offsets, sources, targets, graphones = lattices
    path, ends = np.empty(len(graphones), np.int32), np.zeros(len(offsets) - 1, np.int64)
    best, choices = np.zeros(num_nodes), np.zeros(num_nodes, np.int64)
    length = 0
    for entry in range(len(ends)):
        final = targets[offsets[entry + 1] - 1]
        for node in range(final):
            best[node] = 0.0
        best[final] = 1.0
        for arc in range(offsets[entry + 1] - 1, offsets[entry] - 1, -1):
            onward = weights[graphones[arc]] * best[targets[arc]]
            # The cuts of a doubled letter tie. Rounding must not decide, or the n-gram sees both.
            if onward > best[sources[arc]] * (1 + 1e-9):
                best[sources[arc]], choices[sources[arc]] = onward, arc
        node = 0
        while best[0] > 0 and node != final:
            path[length] = graphones[choices[node]]
            node = targets[choices[node]]
            length += 1
        ends[entry] = length
    return path[:length], ends
