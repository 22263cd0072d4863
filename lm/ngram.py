"""The n-gram language model, and its folder on disk."""

import contextlib
import hashlib
import math
import shutil
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from recog.base.errors import InputError, ModelError, OutputError
from recog.base.storage import Saved, cache_folder, check_replaceable, pack_strings, save
from recog.base.text import fold
from recog.base.types import AnyPath, Array
from recog.lm.automaton import Automaton, advance, from_tables, open_automaton, stream_costs, to_tables
from recog.lm.quantised import array_names, pack, unpack
from recog.lm.tables import END, END_ID, NEVER_COST, START, START_ID, UNKNOWN, Table, unigram_table

__all__ = ["END", "END_ID", "START", "START_ID", "UNKNOWN", "Automaton", "NgramModel", "advance", "is_marker"]

KIND, FORMAT = "language model", 1
MAX_ORDER = 32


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
            from recog.lm.arpa import read_arpa_or_words

            return read_arpa_or_words(path)
        saved = Saved(path, KIND, FORMAT)
        return _open_quantised(saved) if "sizes" in saved.fields else _open_mapped(saved)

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
        ids = self._ids
        return np.array([ids[word] if word in ids else ids.get(fold(word), -1) for word in words], np.int32)

    @cached_property
    def _ids(self) -> dict[str, int]:
        rarest_first = np.argsort(-self.unigram_costs, kind="stable")
        folded = {fold(self.words[index]): index for index in rarest_first.tolist()}
        return folded | {word: index for index, word in enumerate(self.words)}

    def costs(self, sentence: Iterable[str]) -> Array:
        """-ln P of each word and then of </s>. An unknown word counts as <unk>, or else costs infinity."""
        ids = self.word_ids([*sentence, END])
        ids[ids < 0] = self._ids.get(UNKNOWN, -1)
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


def _open_quantised(saved: Saved) -> NgramModel:
    """Unpack into the cache the first time, and map that copy from then on."""
    words, order = _words_and_order(saved)
    sizes, digest = saved.field("sizes", list), saved.field("digest", str)
    arrays = {name: saved.array(name, np.uint8, None) for name in ["words", *array_names(order)]}
    intact = len(sizes) == order and sizes[0] == len(words) and digest == _digest(sizes, arrays.values())
    saved.check(intact, "its content does not match its digest")
    cache = cache_folder("language-models")
    copy = cache / digest if cache else None
    if copy and copy.exists():
        try:
            return _open_mapped(Saved(copy, KIND, FORMAT))
        except ModelError:
            shutil.rmtree(copy, ignore_errors=True)
    try:
        model = NgramModel(words, order, from_tables(unpack(arrays, sizes)), digest)
    except ValueError as error:
        raise saved.damaged(str(error)) from None
    if copy:
        # A full disk, or another process doing the same, costs only the copy.
        with contextlib.suppress(OutputError, OSError):
            model.save(copy)
    return model
