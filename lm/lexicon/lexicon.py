"""Words and the ways in which they are pronounced."""

import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from recog.base.errors import InputError
from recog.base.storage import Saved, atomic, pack_strings, save
from recog.base.text import fold
from recog.base.types import AnyPath
from recog.lm.lexicon.lexicon_text import NUMBER_STARTS, format_entry, read_entries

_KIND, _FORMAT = "lexicon", 1
_PROBABILITY = re.compile(r"\v[^\t]*")


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0


class Lexicon(Mapping[str, tuple[Pronunciation, ...]]):
    """An immutable pronouncing dictionary. Words match through `fold`, and iterate as first spelt.

    A repeated pronunciation is kept once, with its highest probability. A word with none is left out.
    """

    def __init__(self, pronunciations: Mapping[str, Iterable[Pronunciation]] | None = None) -> None:
        entries = (pronunciations or {}).items()
        self._fill(_checked(word, variant) for word, variants in entries for variant in variants)

    def _fill(self, entries: Iterable[tuple[str, str, float]]) -> None:
        # Each word's pronunciations stay one string until asked for: most of a dictionary never is.
        words: list[str] = []
        records: list[str] = []
        rows: dict[str, int] = {}
        for word, phones, probability in entries:
            row = rows.setdefault(fold(word), len(words))
            if row == len(words):
                words.append(word)
                records.append(_pack(phones, probability))
                continue
            variants = _unpack(records[row])
            variants[phones] = max(probability, variants.get(phones, 0.0))
            records[row] = "\t".join(_pack(*variant) for variant in variants.items())
        self._words, self._records, self._rows = words, records, rows

    @staticmethod
    def _of(entries: Iterable[tuple[str, str, float]]) -> "Lexicon":
        lexicon = Lexicon()
        lexicon._fill(entries)
        return lexicon

    def _entries(self) -> Iterator[tuple[str, str, float]]:
        for word, record in zip(self._words, self._records, strict=True):
            for phones, probability in _unpack(record).items():
                yield word, phones, probability

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        if word not in self:
            raise KeyError(word)
        variants = _unpack(self._records[self._rows[fold(word)]]).items()
        return tuple(Pronunciation(tuple(phones.split()), probability) for phones, probability in variants)

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and fold(word) in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._words)

    def __len__(self) -> int:
        return len(self._words)

    def __repr__(self) -> str:
        return f"<Lexicon of {len(self):,} words and {len(self.phones)} phones>"

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """Every phone in use, sorted."""
        return tuple(sorted(set(_PROBABILITY.sub("", "\t".join(self._records)).split())))

    def merged(self, other: "Lexicon") -> "Lexicon":
        """The words and pronunciations of both. This one's spellings and pronunciations come first."""
        return self._of(entry for lexicon in (self, other) for entry in lexicon._entries())

    @classmethod
    def read(cls, path: AnyPath, *, keep_stress: bool = False) -> "Lexicon":
        """Read a text lexicon in the form of CMU, Sphinx, Kaldi or the Montreal Forced Aligner."""
        return cls._of(read_entries(path, keep_stress))

    def write(self, path: AnyPath) -> None:
        """Write a line a pronunciation, with a probability column if any probability is not 1."""
        entries = list(self._entries())
        # A phone that begins like a number could be taken for a probability, were there no column.
        weighted = any(probability != 1 or phones[0] in NUMBER_STARTS for _, phones, probability in entries)
        lines = (format_entry(word, phones, p if weighted else None) for word, phones, p in entries)
        with atomic(path) as temporary:
            temporary.write_text("".join(lines), encoding="utf-8")

    def save(self, folder: AnyPath) -> None:
        """Save in the compact form that `load` opens."""
        arrays = {"words": pack_strings(self._words), "pronunciations": pack_strings(self._records)}
        checksums = {name: zlib.crc32(array.data) for name, array in arrays.items()}
        save(folder, _KIND, _FORMAT, {"phones": self.phones, "crc32": checksums}, arrays)

    @staticmethod
    def load(folder: AnyPath) -> "Lexicon":
        return _SavedLexicon(Saved(folder, _KIND, _FORMAT))


class _SavedLexicon(Lexicon):
    """Splits and indexes its text on first use, since decoding with a ready graph looks up no word."""

    def __init__(self, saved: Saved) -> None:
        self._word_text, self._record_text = _text(saved, "words"), _text(saved, "pronunciations")
        saved.check(self._word_text.count("\n") == self._record_text.count("\n"), "its arrays disagree")
        self.phones = tuple(saved.field("phones", list))
        saved.check(all(isinstance(phone, str) for phone in self.phones), "a phone is not text")

    @cached_property
    def _words(self) -> list[str]:  # type: ignore[override]
        return self._word_text.split("\n")[:-1]

    @cached_property
    def _records(self) -> list[str]:  # type: ignore[override]
        return self._record_text.split("\n")[:-1]

    @cached_property
    def _rows(self) -> dict[str, int]:  # type: ignore[override]
        return {key: row for row, key in enumerate(fold(self._word_text).split("\n")[:-1])}


def _text(saved: Saved, name: str) -> str:
    # Records are parsed only when asked for, so a checksum has to find damage now.
    data = saved.array(name, "uint8", None).tobytes()
    saved.check(saved.field("crc32", dict).get(name) == zlib.crc32(data), f"{name}.npy fails its checksum")
    return data.decode(errors="replace")


def _checked(word: str, pronunciation: Pronunciation) -> tuple[str, str, float]:
    phones, probability = " ".join(pronunciation.phones), float(pronunciation.probability)
    if word.split() != [word]:
        raise InputError(f"{word!r} is not one word", "Give each word its own pronunciation.")
    if not phones or isinstance(pronunciation.phones, str) or phones.split() != list(pronunciation.phones):
        problem = f"'{word}' has the phones {pronunciation.phones!r}"
        raise InputError(problem, "Give a tuple of one or more phones, each without spaces.")
    if not 0 < probability <= 1:
        raise InputError(f"'{word}' has the probability {probability}", "Give one above 0 and at most 1.")
    return word, phones, probability


def _pack(phones: str, probability: float) -> str:
    return phones if probability == 1 else f"{phones}\v{probability!r}"


def _unpack(record: str) -> dict[str, float]:
    variants = (variant.partition("\v") for variant in record.split("\t"))
    return {phones: float(probability or 1) for phones, _, probability in variants}
