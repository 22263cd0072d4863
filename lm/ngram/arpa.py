"""Language models as text: ARPA files, in and out, and plain lists of words."""

import bz2
import gzip
import logging
import lzma
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from recog.base.errors import InputError
from recog.base.progress import task
from recog.base.storage import atomic
from recog.base.text import fold, lines_of, read_lines, read_utf8
from recog.base.types import AnyPath, Array
from recog.lm.ngram.ngram import MAX_ORDER, NgramModel, is_marker
from recog.lm.ngram.tables import (
    END,
    END_ID,
    LN_10,
    NEVER_COST,
    START,
    START_ID,
    Table,
    backed_off_costs,
    tabulate,
)

log = logging.getLogger(__name__)

Lines = Iterator[tuple[int, str]]

_COUNT = re.compile(r"ngram\s*(\d{1,9})\s*=\s*(\d{1,18})", re.IGNORECASE)
_HEADING = re.compile(r"\\\s*(\d{1,9})\s*-\s*grams\s*:?", re.IGNORECASE)
_TRACE_OF_ARPA = re.compile(r"\\|ngram\s*\d+\s*=|-\d*[.,]\d|-\d+\s", re.IGNORECASE)
_WIDE_SPACE = re.compile(
    rb"\xc2[\x85\xa0]|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80"
)
_CONTROL_SPACES = bytes.maketrans(b"\v\f\x1c\x1d\x1e\x1f", b"______")
_REBUILD = "Mend the line, or build the model again."
# Some toolkits round a probability of one to a little more.
_LARGEST_LOG_PROBABILITY = 1e-3


class _Section(NamedTuple):
    ngrams: Array  # [row, position]
    costs: Array
    backoff_costs: Array
    lines: Array


def read_arpa_or_words(path: AnyPath) -> NgramModel:
    """Read an ARPA file or, if neither its name nor any line suggests one, a list of words.

    It may be compressed. Whatever stands before `\\data\\` is ignored.
    """
    lines, preamble = _lines(path), []
    for number, text in lines:
        if text.lower() == "\\data\\":
            return _read_data(lines, path)
        preamble.append((number, text))
    trace = next((number for number, text in preamble if _TRACE_OF_ARPA.match(text)), None)
    if trace or ".arpa" in Path(path).name.lower():
        raise _no_data_mark(path, trace)
    return NgramModel.uniform(_listed_words(iter(preamble), path))


def read_words(path: AnyPath) -> list[str]:
    """A list with one word on each line. A line that begins with `#` and a space is a comment."""
    return _listed_words(read_lines(path), path)


def _lines(path: AnyPath) -> Lines:
    data = read_utf8(path)
    if re.match(rb"\s*[iq]ARPA\b", data):
        raise InputError(
            "this is IRSTLM's own format, not ARPA", "Convert it with compile-lm --text=yes.", path
        )
    # Toolkits split text at spaces and tabs alone, so their words can hold the other kinds. Ours cannot.
    if b"\\data\\" in data and b"\t" in data:
        data = data.translate(_CONTROL_SPACES)
        data = data if data.isascii() else _WIDE_SPACE.sub(b"_", data)
    return lines_of(data)


def _listed_words(lines: Lines, path: AnyPath) -> list[str]:
    words = []
    for number, text in lines:
        word, *rest = text.split()
        if word == "#":
            continue
        if rest:
            remedy = "A word list has one on each line. For sentences, make a model with `recog lm build`."
            raise InputError(f"this line has {len(rest) + 1} words", remedy, path, number)
        words.append(word)
    if all(is_marker(word) for word in words):
        raise InputError("the file has no words", "Put one word on each line.", path)
    return words


def _no_data_mark(path: AnyPath, line: int | None = None) -> InputError:
    return InputError("an ARPA model needs a \\data\\ line, and this has none", "Copy it again.", path, line)


def _read_data(lines: Lines, path: AnyPath) -> NgramModel:
    declared, (number, text) = _read_counts(lines, path)
    ids = {START: START_ID, END: END_ID}
    words = [START, END]
    sections = []
    with task("Reading the language model", sum(declared)) as done:
        for order, count in enumerate(declared, 1):
            heading = _HEADING.fullmatch(text)
            if heading and int(heading[1]) == order:
                heading_line = number
                section, (number, text) = _read_section(lines, order, words, ids, path, number)
            elif count == 0:
                heading_line, (section, _) = number, _read_section(iter(()), order, words, ids, path, number)
            else:
                found = f"'{text[:40]}'" if text else "the end of the file"
                raise InputError(f"expected \\{order}-grams: but found {found}", _REBUILD, path, number)
            size = len(section.lines)
            if size < count and not text:
                problem = f"the file stops after {size:,} of its {count:,} {order}-grams"
                raise InputError(problem, "Copy it again.", path, number)
            if size != count:
                log.warning(
                    "%s:%d: %d %d-grams, not the %d declared.", path, heading_line, size, order, count
                )
            sections.append(section)
            done(count)
    if not text:
        log.warning("%s:%d: no \\end\\ follows, so this last line may be cut short.", path, number)
    elif text.lower() != "\\end\\":
        raise InputError(f"expected \\end\\ but found '{text[:40]}'", _REBUILD, path, number)
    if not len(sections[0].lines):
        raise InputError("the model has no words", "Build it again.", path, number)
    return NgramModel.from_tables(words, _tables(sections, len(words), path))


def _read_counts(lines: Lines, path: AnyPath) -> tuple[list[int], tuple[int, str]]:
    """The declared size of each order, and the line after them."""
    counts: list[int] = []
    number = None
    for number, text in lines:
        if counts and text.startswith("\\"):
            return counts, (number, text)
        match = _COUNT.fullmatch(text)
        if not match or int(match[1]) != len(counts) + 1:
            problem = f"expected 'ngram {len(counts) + 1}=COUNT' but found '{text[:40]}'"
            raise InputError(problem, _REBUILD, path, number)
        if len(counts) == MAX_ORDER:
            raise InputError(f"the order is above {MAX_ORDER}", "Use a lower order.", path, number)
        counts.append(int(match[2]))
    raise InputError("the file stops before its first n-gram", "Copy it again.", path, number)


def _read_section(
    lines: Lines, order: int, words: list[str], ids: dict[str, int], path: AnyPath, number: int
) -> tuple[_Section, tuple[int, str]]:
    """The n-grams of one order, and the line after them, which is empty at the end of the file."""
    ngrams, numbers, log_probabilities, log_backoffs = array("i"), array("i"), array("d"), array("d")
    following = ""
    for number, text in lines:
        if text[0] == "\\":
            following = text
            break
        fields = text.split()
        try:
            log_probabilities.append(float(fields[0]))
            log_backoffs.append(float(fields.pop()) if len(fields) == order + 2 else 0.0)
        except ValueError:
            raise _malformed(text, order, path, number) from None
        if len(fields) != order + 1:
            raise _malformed(text, order, path, number)
        if order == 1 and fields[1] not in ids:
            _add_word(fields[1], words, ids)
        try:
            ngrams.extend([ids[word] for word in fields[1:]])
        except KeyError:
            ngrams.extend([_loose_id(word, words, ids, path, number) for word in fields[1:]])
        numbers.append(number)
    rows = np.array(numbers)
    costs = _costs(np.array(log_probabilities), _LARGEST_LOG_PROBABILITY, "probability", rows, path)
    backoff_costs = _costs(np.array(log_backoffs), 100, "back-off weight", rows, path)
    section = _Section(np.array(ngrams).reshape(-1, order), costs.clip(min=0), backoff_costs, rows)
    return section, (number, following)


def _add_word(word: str, words: list[str], ids: dict[str, int]) -> None:
    if fold(word) in (START, END):
        ids[word] = ids[fold(word)]
    else:
        ids[word] = len(words)
        words.append(word)


def _loose_id(word: str, words: list[str], ids: dict[str, int], path: AnyPath, line: int) -> int:
    """The id of a word that the unigrams may spell in another case."""
    if word not in ids and fold(word) not in ids:
        for index, known in enumerate(words):
            ids.setdefault(fold(known), index)
    for spelling in (word, fold(word)):
        if spelling in ids:
            return ids[spelling]
    remedy = "Add it there, or check that this line has all its words."
    raise InputError(f"'{word[:40]}' is not among the 1-grams", remedy, path, line)


def _malformed(text: str, order: int, path: AnyPath, line: int) -> InputError:
    expected = f"a log probability, {order} word{'s' * (order > 1)} and perhaps a back-off weight"
    remedy = "Write numbers with a decimal point." if re.search(r"\d,\d", text) else _REBUILD
    return InputError(f"expected {expected}, but found '{' '.join(text.split())[:60]}'", remedy, path, line)


def _costs(logs: Array, largest: float, name: str, lines: Array, path: AnyPath) -> Array:
    if len(wrong := np.flatnonzero(~(logs <= largest))):
        problem = f"{logs[wrong[0]]:g} cannot be the logarithm of a {name}"
        raise InputError(problem, _REBUILD, path, int(lines[wrong[0]]))
    return 0 - logs.clip(min=-99) * LN_10


def _tables(sections: Sequence[_Section], num_words: int, path: AnyPath) -> list[Table]:
    """Tables in which a missing context or suffix has the cost that backing off would give it."""
    sections = [_within_sentences(section) for section in sections]
    tables, places = tabulate(num_words, [section.ngrams for section in sections])
    for order, (table, section, rows) in enumerate(zip(tables, sections, places, strict=True), 1):
        if order > 1:
            table.costs[:] = backed_off_costs(table, tables[order - 2])
        _, first = np.unique(rows, return_index=True)
        if len(first) < len(rows):
            line = np.delete(section.lines, first)[0]
            log.warning("%s:%d: this %d-gram is listed twice; the first is used.", path, line, order)
        table.costs[rows[first]] = section.costs[first]
        table.backoff_costs[rows[first]] = section.backoff_costs[first]
    if END_ID not in places[0]:
        log.warning("%s: %s is not among the 1-grams, so a sentence may end at no cost.", path, END)
    tables[0].costs[START_ID] = NEVER_COST
    return tables


def _within_sentences(section: _Section) -> _Section:
    """Without n-grams such as "</s> <s>", which some toolkits write and no sentence can use."""
    ngrams = section.ngrams
    usable = (ngrams[:, 1:] != START_ID).all(axis=1) & (ngrams[:, :-1] != END_ID).all(axis=1)
    return _Section(*(column[usable] for column in section))


def write_arpa(model: NgramModel, path: AnyPath) -> None:
    """Write an ARPA file, compressed if its name ends in .gz, .bz2 or .xz."""
    tables = model.tables()
    with (
        atomic(path) as temporary,
        temporary.open("wb") as file,
        _COMPRESSORS.get(Path(path).suffix.lower(), lambda plain: plain)(file) as stream,
        task("Writing the language model", model.num_ngrams) as done,
    ):
        counts = "".join(f"ngram {order}={len(table.words)}\n" for order, table in enumerate(tables, 1))
        stream.write(f"\\data\\\n{counts}".encode())
        spellings = np.array(model.words, object)
        for order, table in enumerate(tables, 1):
            stream.write(f"\n\\{order}-grams:\n".encode())
            for first in range(0, len(table.words), _BLOCK_ROWS):
                rows = np.arange(first, min(first + _BLOCK_ROWS, len(table.words)))
                stream.write(_format_rows(tables[:order], rows, spellings).encode())
                done(len(rows))
        stream.write(b"\n\\end\\\n")


_BLOCK_ROWS = 1 << 16
_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    # With no name or time in its header, the same model gives the same bytes.
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=2),  # noqa: SIM115
}


def _format_rows(tables: Sequence[Table], rows: Array, spellings: Array) -> str:
    log_probabilities = (0 - tables[-1].costs[rows] / LN_10).clip(-99, 0).tolist()
    log_backoffs = (-tables[-1].backoff_costs[rows] / LN_10).tolist()
    columns = []
    for table in reversed(tables):
        columns.append(spellings[table.words[rows]].tolist())
        rows = table.contexts[rows]
    ngrams = map(" ".join, zip(*reversed(columns), strict=True))
    return "".join(
        f"{probability:.6f}\t{ngram}\t{backoff:.6f}\n" if backoff else f"{probability:.6f}\t{ngram}\n"
        for probability, ngram, backoff in zip(log_probabilities, ngrams, log_backoffs, strict=True)
    )
