"""The n-gram language model, and its folder on disk."""

import contextlib
import hashlib
import logging
import math
import os
import threading
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from recog.base import forks  # noqa: F401 (Every model imports this module, and so is safe to fork.)
from recog.base.errors import InputError, ModelError, OutputError
from recog.base.storage import Saved, cache_folder, check_replaceable, discard, is_sealed, pack_strings, save
from recog.base.text import fold
from recog.base.types import AnyPath, Array
from recog.lm.ngram.automaton import (
    Automaton,
    advance,
    from_tables,
    open_automaton,
    paged_out,
    stream_costs,
    to_tables,
)
from recog.lm.ngram.quantised import array_names, pack, unpack
from recog.lm.ngram.tables import END, END_ID, NEVER_COST, START, START_ID, UNKNOWN, Table, unigram_table

__all__ = ["END", "END_ID", "START", "START_ID", "UNKNOWN", "Automaton", "NgramModel", "advance", "is_marker"]

KIND, FORMAT = "language model", 1
MAX_ORDER = 32

log = logging.getLogger(__name__)

_CACHE = "language-models"
_SLOW_TO_UNPACK = 2_000_000  # n-grams
_unpacking = threading.Lock()


def is_marker(word: str) -> bool:
    """Whether this is <s>, </s> or <unk>, which nobody says."""
    return fold(word) in (START, END, UNKNOWN)


class NgramModel:
    """An immutable back-off model. A word's id is its place in `words`, which begins with <s> and </s>."""

    def __init__(self, words: Sequence[str], order: int, automaton: Automaton, digest: str = "") -> None:
        self.words, self.order, self.automaton = tuple(words), order, automaton
        self._digest = digest

    @classmethod
    def from_tables(cls, words: Sequence[str], tables: Sequence[Table]) -> "NgramModel":
        return cls(words, len(tables), from_tables(tables))

    @classmethod
    def uniform(cls, words: Iterable[str]) -> "NgramModel":
        """Any of the words in any order, all equally likely. Of two that match, the first is kept."""
        spellings = {START: START, END: END}
        for word in words:
            if word.split() != [word]:
                raise InputError(f"{word!r} is not one word", "Give each word on its own.")
            spellings.setdefault(fold(word), word)
        if len(spellings) == 2:
            raise InputError("the list has no words", "Give at least one.")
        costs = np.full(len(spellings), math.log(len(spellings) - 1))
        costs[START_ID] = NEVER_COST
        return cls.from_tables(list(spellings.values()), [unigram_table(costs)])

    @classmethod
    def load(cls, path: AnyPath) -> "NgramModel":
        """Open a folder written by `save`, an ARPA file, or a list of words, one on each line."""
        if not Path(path).is_dir():
            from recog.lm.ngram.arpa import read_arpa_or_words

            return read_arpa_or_words(path)
        saved = Saved(path, KIND, FORMAT)
        return _QuantisedModel(saved) if "sizes" in saved.fields else _open_mapped(saved)

    def save(self, folder: AnyPath, *, quantised: bool = False) -> None:
        """Write a folder: the automaton as it is, or else rounded and packed to a tenth of that size."""
        check_replaceable(folder, KIND)
        fields: dict[str, object]
        arrays: dict[str, Array]
        if quantised:
            tables = self.tables()
            sizes = [len(table.words) for table in tables]
            arrays = {"words": pack_strings(self.words), **pack(tables)}
            fields = {"sizes": sizes, "digest": _digest(sizes, arrays.values())}
        else:
            arrays = {"words": pack_strings(self.words), **self.automaton._asdict()}
            fields = {"start": arrays.pop("start"), "digest": self.digest()}
        save(folder, KIND, FORMAT, {"order": self.order, **fields}, arrays)

    def digest(self) -> str:
        """A name for the content, by which things made from the model can be cached."""
        if not self._digest:
            start, *arrays = self.automaton
            self._digest = _digest([self.order, start], [pack_strings(self.words), *arrays])
        return self._digest

    def tables(self) -> list[Table]:
        try:
            return to_tables(self.automaton, self.order)
        except ValueError as error:
            raise ModelError(f"the {KIND} is damaged: {error}", "Copy or build it again.") from None

    @property
    def num_ngrams(self) -> int:
        return len(self.automaton.arc_words) + 1

    @property
    def unigram_costs(self) -> Array:
        return np.r_[NEVER_COST, self.automaton.arc_costs[: len(self.words) - 1]]

    def word_ids(self, words: Iterable[str]) -> Array:
        """Each word's id, or -1. The same spelling wins, and then the likeliest that matches by `fold`."""
        exact = self._ids
        ids = [exact[word] if word in exact else self._folded_ids.get(fold(word), -1) for word in words]
        return np.array(ids, np.int32)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.words)}

    @cached_property
    def _folded_ids(self) -> dict[str, int]:
        rarest_first = np.argsort(-self.unigram_costs, kind="stable")
        return {fold(self.words[index]): index for index in rarest_first.tolist()} | self._ids

    def costs(self, sentence: Iterable[str]) -> Array:
        """-ln P of each word and then of </s>. An unknown word counts as <unk>, or else costs infinity."""
        ids = self.word_ids([*sentence, END])
        ids[ids < 0] = self.word_ids([UNKNOWN])[0]
        return stream_costs(self.automaton, ids)


def _digest(numbers: Sequence[int], arrays: Iterable[Array]) -> str:
    digest = hashlib.sha256(repr(numbers).encode())
    for array in arrays:
        digest.update(array.data)
    return digest.hexdigest()


def _words_and_order(saved: Saved) -> tuple[tuple[str, ...], int]:
    words, order = saved.strings("words"), saved.field("order", int)
    saved.check(words[:2] == (START, END), f"words.npy does not begin with {START} and {END}")
    saved.check(1 <= order <= MAX_ORDER, "the order is out of range")
    return words, order


def _open_mapped(saved: Saved) -> NgramModel:
    words, order = _words_and_order(saved)
    return NgramModel(words, order, open_automaton(saved, len(words)), saved.field("digest", str))


class _QuantisedModel(NgramModel):
    """Checked at once, but unpacked only when used: into the cache the first time, then mapped."""

    def __init__(self, saved: Saved) -> None:
        self.words, self.order = _words_and_order(saved)
        self._saved, self._sizes, self._digest = saved, saved.field("sizes", list), saved.field("digest", str)
        names = ["words", *array_names(self.order)]
        self._arrays = {name: saved.array(name, np.uint8, None) for name in names}
        fits = len(self._sizes) == self.order and self._sizes[0] == len(self.words)
        intact = fits and self._digest == _digest(self._sizes, self._arrays.values())
        saved.check(intact, "its content does not match its digest")
        for array in self._arrays.values():
            paged_out(array)

    def save(self, folder: AnyPath, *, quantised: bool = False) -> None:
        """What has been rounded gains nothing by taking ten times the room."""
        fields = {"order": self.order, "sizes": self._sizes, "digest": self._digest}
        save(folder, KIND, FORMAT, fields, self._arrays)

    @cached_property
    def automaton(self) -> Automaton:  # type: ignore[override]
        with _unpacking:
            if "automaton" not in vars(self):  # Another thread may have held the lock to do this.
                self.automaton = self._cached() or self._unpacked()
            return self.automaton

    def _cached(self) -> Automaton | None:
        cache = cache_folder(_CACHE)
        if cache is None or not (cache / self._digest).exists():
            return None
        with contextlib.suppress(ModelError):
            if is_sealed(cache / self._digest):
                return open_automaton(Saved(cache / self._digest, KIND, FORMAT), len(self.words))
        discard(cache / self._digest)
        return None

    def _unpacked(self) -> Automaton:
        cache = cache_folder(_CACHE)
        if sum(self._sizes) >= _SLOW_TO_UNPACK:
            is_kept = cache and os.access(cache, os.W_OK)
            log.info("Unpacking the language model%s.", f" into {cache}, once" if is_kept else "")
        try:
            automaton = from_tables(unpack(self._arrays, self._sizes))
        except ValueError as error:
            raise self._saved.damaged(str(error)) from None
        # A full disk, or another process doing the same, costs only the copy.
        with contextlib.suppress(OutputError, OSError):
            if cache and not (cache / self._digest).exists():
                NgramModel(self.words, self.order, automaton, self._digest).save(cache / self._digest)
        return self._cached() or automaton
