"""The smallest form of a model, for shipping. It keeps only what cannot be worked out again.

- A word is named by its place among the followers of its context's suffix, which are few.
- A probability is an 8-bit code for its odds against backing off. Back-off weights follow from those,
  and every context sums to one however the codes were rounded.
- Each number is arithmetic-coded, given what the reader already knows about its n-gram.
"""

import logging
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from recog.base.progress import task
from recog.base.types import Array
from recog.lm.ngram.arithmetic import decode, encode
from recog.lm.ngram.tables import END_ID, NEVER_COST, START_ID, Table, masses_left, normalised, unigram_table

log = logging.getLogger(__name__)

# Even steps are best when the codes are entropy-coded. Rounding adds about step² / 24 nats a word.
_STEP = 0.25
_CODEBOOK = -20 + _STEP * np.arange(256)


def array_names(order: int) -> list[str]:
    longer = [f"{part}_{n}" for n in range(2, order + 1) for part in ("followers", "gaps", "codes")]
    return ["codes_1", *longer]


class _Known(NamedTuple):
    """What writer and reader both know about the rows of a table. Only integers may steer the coder."""

    codes: Array
    rarities: Array  # The codes along the n-gram, added up: roughly, -ln of how often it is seen.
    first_candidates: Array  # Where the followers of its suffix begin, in this same table.
    num_candidates: Array

    @classmethod
    def of_unigrams(cls, codes: Array) -> "_Known":
        return cls(codes, _rarities(codes), np.zeros(len(codes), np.int64), np.full(len(codes), len(codes)))

    def longer(self, table: Table, followers: Array, codes: Array) -> "_Known":
        # Narrow types, since these arrays set the peak memory of a user's first run.
        codes, followers = codes.astype(np.int16), followers.astype(np.int32)
        rarities = self.rarities[table.contexts] + _rarities(codes)
        first = np.cumsum(followers, dtype=np.int32) - followers
        return _Known(codes, rarities, first[table.suffixes], followers[table.suffixes])

    def for_followers(self) -> Array:
        return _octaves(self.num_candidates) * 64 + (self.rarities // 3).clip(max=63)

    def for_gaps(self, followers: Array, contexts: Array, places: Array) -> Array:
        of_context = _octaves(np.square(self.num_candidates, dtype=np.int64)) * 32 + _octaves(followers)
        return of_context[contexts] * 32 + _octaves(places)

    def for_codes(self, followers: Array, contexts: Array, suffixes: Array) -> Array:
        of_context = (self.rarities // 4).clip(max=63) * 32 + _octaves(followers)
        return of_context[contexts] * 64 + self.codes[suffixes] // 4


def _rarities(codes: Array) -> Array:
    return (codes - int(np.searchsorted(_CODEBOOK, 0))).clip(min=0).astype(np.int16)


def _octaves(numbers: Array) -> Array:
    return np.frexp(numbers)[1]


def _codes(costs: Array) -> Array:
    return np.rint((costs - _CODEBOOK[0]) / _STEP).clip(0, 255).astype(np.int64)


def _places(followers: Array, contexts: Array) -> Array:
    """Each n-gram's place among those of its context."""
    return (
        np.arange(len(contexts), dtype=np.int32) - (np.cumsum(followers) - followers).astype("i4")[contexts]
    )


def pack(tables: Sequence[Table]) -> dict[str, Array]:
    known = _Known.of_unigrams(_codes(tables[0].costs))
    arrays = {"codes_1": known.codes.astype(np.uint8)}
    excess = abs(np.exp(-tables[0].costs).sum() - 1)
    with task("Packing the language model", len(tables) - 1) as done:
        for order, (below, table) in enumerate(pairwise(tables), 2):
            contexts, suffixes = table.contexts, table.suffixes
            followers = np.bincount(contexts, minlength=len(below.words))
            places = _places(followers, contexts)
            gaps = np.where(
                places, np.diff(suffixes, prepend=0) - 1, suffixes - known.first_candidates[contexts]
            )
            left, left_below = masses_left(table, below)
            excess = max(excess, np.abs(left_below * np.exp(-below.backoff_costs) - left).max(initial=0))
            codes = _codes(table.costs + np.log(left)[contexts])
            arrays[f"followers_{order}"] = encode(followers, known.for_followers())
            arrays[f"gaps_{order}"] = encode(gaps, known.for_gaps(followers, contexts, places))
            arrays[f"codes_{order}"] = encode(codes, known.for_codes(followers, contexts, suffixes))
            known = known.longer(table, followers, codes)
            done(1)
    if excess > 0.05:
        log.warning("Some contexts of this model do not sum to one. In the quantised form they will.")
    return arrays


def unpack(arrays: Mapping[str, Array], sizes: Sequence[int]) -> list[Table]:
    """Tables of the given sizes. Raises ValueError if the arrays hold anything else."""
    _check(len(arrays["codes_1"]) == sizes[0])
    known = _Known.of_unigrams(arrays["codes_1"].astype(np.int64))
    costs = _CODEBOOK[known.codes]
    costs[START_ID] = NEVER_COST
    tables = [unigram_table(costs + np.log(np.exp(-costs).sum()))]
    with task("Unpacking the language model", sum(sizes[1:])) as done:
        for order, size in enumerate(sizes[1:], 2):
            table, known = _unpack_table(arrays, order, size, tables[-1].words, known)
            tables.append(table)
            done(size)
    return normalised(tables)


def _unpack_table(
    arrays: Mapping[str, Array], order: int, size: int, words_below: Array, known: _Known
) -> tuple[Table, _Known]:
    followers = decode(arrays[f"followers_{order}"], known.for_followers())
    _check(followers.sum() == size and not followers[words_below == END_ID].any())
    contexts = np.repeat(np.arange(len(followers), dtype=np.int32), followers)
    suffixes = _unpack_suffixes(arrays[f"gaps_{order}"], followers, contexts, known)
    codes = decode(arrays[f"codes_{order}"], known.for_codes(followers, contexts, suffixes))
    words = words_below[suffixes]
    _check((codes < len(_CODEBOOK)).all() and START_ID not in words)
    totals = 1 + np.bincount(contexts, np.exp(-_CODEBOOK)[codes], len(followers))
    table = Table(contexts, suffixes, words, _CODEBOOK[codes] + np.log(totals)[contexts], np.zeros(size))
    return table, known.longer(table, followers, codes)


def _unpack_suffixes(gaps: Array, followers: Array, contexts: Array, known: _Known) -> Array:
    places = _places(followers, contexts)
    steps = decode(gaps, known.for_gaps(followers, contexts, places)) + 1
    ranks = np.cumsum(steps)
    ranks -= (ranks - steps + 1)[np.arange(len(places), dtype=np.int32) - places]
    _check((ranks < known.num_candidates[contexts]).all())
    return (known.first_candidates[contexts] + ranks).astype(np.int32)


def _check(condition: object) -> None:
    if not condition:
        raise ValueError("its n-grams cannot be unpacked")
