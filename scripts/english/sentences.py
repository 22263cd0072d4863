"""A text as numbered words, and what is done to it before its n-grams are counted."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from recog.base.storage import Saved, pack_strings, save
from recog.base.types import Array
from recog.lm.ngram.tables import END, END_ID, START, START_ID

_KIND, _FORMAT = "numbered text", 1
# A run of this many words is taken for a quotation, and so is a whole transcript of the second length.
_LONG_RUN, _TELLING_TRANSCRIPT = 8, 5
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_SIEVE_SHIFT = np.uint64(42)


class Sentences(NamedTuple):
    """`ids` index `words`, and each sentence is closed by </s>."""

    words: Sequence[str]
    ids: Array

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]]) -> "Sentences":
        numbers = defaultdict(count(END_ID + 1).__next__, {START: START_ID, END: END_ID})
        ids = array("i")
        for sentence in sentences:
            ids.extend(map(numbers.__getitem__, sentence))
            ids.append(END_ID)
        return cls(list(numbers), np.frombuffer(ids, np.int32))

    def save(self, folder: Path, **notes: int) -> None:
        save(folder, _KIND, _FORMAT, notes, {"words": pack_strings(self.words), "ids": self.ids})

    @classmethod
    def load(cls, folder: Path) -> "Sentences":
        saved = Saved(folder, _KIND, _FORMAT)
        return cls(saved.strings("words"), saved.array("ids", np.int32, None))

    def lengths(self) -> Array:
        """The number of words in each sentence."""
        return np.diff(np.flatnonzero(self.ids == END_ID), prepend=-1) - 1

    def only(self, keep: Array) -> "Sentences":
        return self._replace(ids=self.ids[np.repeat(keep, self.lengths() + 1)])

    def ids_in(self, vocabulary: Sequence[str], unknown: int) -> Array:
        """The text by another numbering, of lower-case words."""
        numbers = {word: index for index, word in enumerate(vocabulary)}
        return np.array([numbers.get(word.lower(), unknown) for word in self.words], np.int32)[self.ids]

    def run_together(self, share: float) -> "Sentences":
        """Without this share of the ends, since people often go on to the next sentence with no pause."""
        ends = np.flatnonzero(self.ids == END_ID)[:-1]
        dropped = ends[np.random.default_rng(0).random(len(ends)) < share]
        return self._replace(ids=np.delete(self.ids, dropped))

    def quoting(self, transcripts: Iterable[Sequence[str]]) -> Array:
        """Whether each sentence equals a transcript, holds a telling one, or shares a long run with one."""
        runs = Sentences.of(run for transcript in transcripts for run in _runs(transcript))
        # <s> stands for any other word. A sentence's edges are both </s>, which `_runs` writes as "".
        wanted = np.array([n if word else END_ID for n, word in enumerate(runs.words)], np.int32)[runs.ids]
        run_ends, lengths = np.flatnonzero(runs.ids == END_ID) - 1, runs.lengths()
        ids = np.insert(self.ids_in(runs.words, START_ID), 0, END_ID)
        ends = np.flatnonzero(self.ids == END_ID) + 1
        found = np.zeros(len(ends), bool)
        for length, (own, theirs) in enumerate(zip(_hashes(ids), _hashes(wanted), strict=True), 1):
            places = _places_of(theirs[run_ends[lengths == length]], own)
            found[np.searchsorted(ends, places)] = True
        return found


def _runs(transcript: Sequence[str]) -> list[Sequence[str]]:
    if len(transcript) < _TELLING_TRANSCRIPT:
        return [["", *transcript, ""]]
    return [transcript[first : first + _LONG_RUN] for first in range(max(1, len(transcript) - _LONG_RUN + 1))]


def _hashes(ids: Array) -> Iterator[Array]:
    """For each length up to a long run, a hash of the words that end at each place. One array is reused."""
    hashes = np.zeros(len(ids), np.uint64)
    for back in range(_LONG_RUN):
        hashes[back:] += ids.view(np.uint32)[: max(0, len(ids) - back)]
        hashes *= _HASH_FACTOR
        yield hashes


def _places_of(wanted: Array, hashes: Array) -> Array:
    """As `np.isin`, but the top bits sift out most of the text first, which saves sorting it."""
    sieve = np.zeros(1 << 64 - int(_SIEVE_SHIFT), bool)
    sieve[wanted >> _SIEVE_SHIFT] = True
    places = np.flatnonzero(sieve[(hashes >> _SIEVE_SHIFT).view(np.int64)])
    return places[np.isin(hashes[places], wanted)]
