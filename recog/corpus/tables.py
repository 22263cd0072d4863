"""The rows of a list of recordings: CSV, TSV, fields between bars, or JSON."""

import csv
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from recog.base.errors import InputError
from recog.corpus.listing import is_audio

Rows: TypeAlias = list[tuple[int, dict[str, Any]]]  # each with its line

# The names under which each field is found, the likeliest first.
COLUMNS = {
    "audio": "audio_filepath audio_path audio_file audio_filename wav_filename wav_path wav_file file_path "
    "filepath file_name filename path audio wav file recording clip",
    "text": "normalized_text normalised_text sentence text transcript transcription wrd words reference",
    "speaker": "speaker speaker_id speaker_name client_id spk_id spk",
    "start": "offset start start_time start_seconds start_sec begin begin_time",
    "end": "end stop end_time stop_time end_seconds end_sec",
}
_LINES_ABOVE_A_HEADER = 10
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def field(row: Mapping[str, Any], name: str) -> Any:
    values = [row[key] for key in COLUMNS[name].split() if row.get(key) is not None]
    return next(filter(None, values), values[0] if values else None)


def json_rows(lines: Sequence[str], path: Path) -> Rows | None:
    """An object on each line, or one array of them. None if this is not JSON."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    opening = "".join(line for _, line in numbered[:3])
    if not re.match(r'\s*\[?\s*\{\s*"', opening):
        return None
    if opening.lstrip().startswith("[") or not numbered[0][1].rstrip().endswith("}"):
        numbered = [(1, "\n".join(lines))]
    rows = []
    for number, text in numbered:
        try:
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            line = number + getattr(error, "lineno", 1) - 1
            raise InputError("this is not valid JSON", "Write one object on each line.", path, line) from None
        for row in value if isinstance(value, list) else [value]:
            if not isinstance(row, dict):
                raise InputError("this is not a JSON object", "Write one on each line.", path, number)
            rows.append((number, row))
    return rows


class Header(NamedTuple):
    place: int  # among the lines, from 0
    delimiter: str
    names: list[str]


def find_header(lines: Sequence[str], *others: str) -> Header | None:
    """One that names a column of text, and either all the `others` or with none of them one of audio."""
    for (place, line), delimiter in itertools.product(_opening(lines), "\t,;|"):
        names = [re.sub(r"[\s-]+", "_", _unquoted(cell).strip().lower()) for cell in line.split(delimiter)]
        header = dict.fromkeys(names, "x")
        if field(header, "text") and (header.keys() >= set(others) if others else field(header, "audio")):
            return Header(place, delimiter, names)
    return None


def rows_under(header: Header, lines: Sequence[str], path: Path) -> Rows:
    place, delimiter, names = header
    return _named(_cells(lines, place + 1, delimiter, path), names, delimiter, path)


def delimited_rows(lines: Sequence[str], path: Path) -> Rows | None:
    """Under a header that names the columns, or else with the recording first. None if there is neither."""
    if header := find_header(lines):
        return rows_under(header, lines, path)
    opening = _opening(lines)
    for delimiter in "|\t;,":
        listed = [place for place, line in opening if _starts_with_name(line, delimiter, path)]
        if 2 * len(listed) <= len(opening):
            continue
        if delimiter == "|" or path.name.startswith("metadata"):
            return _by_position(list(_cells(lines, listed[0], delimiter, path)), delimiter, path)
        if above := [place for place, line in opening if place < listed[0] and delimiter in line]:
            remedy = "Name the columns path and sentence."
            raise InputError("this header lacks a column that is needed", remedy, path, above[-1] + 1)
        return rows_under(Header(listed[0] - 1, delimiter, ["path", "text"]), lines, path)
    return None


def _opening(lines: Sequence[str]) -> list[tuple[int, str]]:
    filled = ((place, line) for place, line in enumerate(lines) if line.strip(" \t,;|"))
    return list(itertools.islice(filled, _LINES_ABOVE_A_HEADER))


def _starts_with_name(line: str, delimiter: str, path: Path) -> bool:
    """Of a recording, or in LJSpeech's form perhaps only its id."""
    first, has_more, _ = line.partition(delimiter)
    name, is_metadata = _unquoted(first), path.name.startswith("metadata")
    signs = [is_metadata, delimiter == "|", bool(re.search(r"[\d_]", name))]
    is_id = name.split() == [name] and sum(signs) >= 2
    return bool(has_more and (is_id or is_audio(name)) and name != "sep=")


def _unquoted(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell := cell.strip())
    return quoted[1].replace('""', '"') if quoted else cell


def _cells(lines: Sequence[str], first: int, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Between tabs or bars a quotation mark is text, and may have no partner, unless it wraps a cell."""
    if delimiter in "\t|":
        split = (list(map(_unquoted, line.split(delimiter))) for line in lines[first:])
        yield from ((number, cells) for number, cells in enumerate(split, first + 1) if any(cells))
        return
    reader = csv.reader((f"{line}\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
    number = first + 1
    try:
        for cells in reader:
            # A quotation mark that is never closed would swallow the rows after it.
            later_lines = (line for cell in cells for line in cell.split("\n")[1:])
            if any(is_audio(part.strip('" ')) for line in later_lines for part in line.split(delimiter)):
                raise csv.Error
            if any(cells := [cell.strip() for cell in cells]):
                yield number, cells
            number = first + reader.line_num + 1
    except csv.Error:
        remedy = 'Put the cell in quotation marks, and double any within it: "a ""b"" c".'
        raise InputError("a quotation mark in this row is never closed", remedy, path, number) from None


def _named(rows: Iterator[tuple[int, list[str]]], names: list[str], delimiter: str, path: Path) -> Rows:
    names = names[: max(place for place, name in enumerate(names, 1) if name)]
    text_column = next(names.index(name) for name in COLUMNS["text"].split() if name in names)
    named = []
    for number, cells in rows:
        while len(cells) > len(names) and not cells[-1]:
            cells.pop()
        if len(cells) > len(names) and delimiter in ",;" and text_column == len(names) - 1:
            cells[text_column:] = [f"{delimiter} ".join(cells[text_column:])]
        if len(cells) > len(names):
            remedy = (
                "Name every column in a header, and put a sentence with the separator in quotation marks."
            )
            raise InputError(f"this row has {len(cells)} cells, not {len(names)}", remedy, path, number)
        if len(cells) < len(names) and delimiter == "\t" and cells[-1].startswith('"'):
            raise InputError("a cell runs on to the next line", "Keep each row on one line.", path, number)
        named.append((number, dict(zip(names, cells, strict=False))))
    return named


def _by_position(rows: list[tuple[int, list[str]]], delimiter: str, path: Path) -> Rows:
    """LJSpeech's `id|text|text spelt out`, and the `id|text` and `id|speaker|text` of synthesisers."""
    if delimiter in ",;" and len({len(cells) for _, cells in rows}) > 1:
        return _named(iter(rows), ["path", "text"], delimiter, path)
    for number, cells in rows:
        if len(cells) < 2 or any(cells[3:]):
            raise InputError("this row cannot be read", "Write it as: id|sentence.", path, number)
    wide = [cells for _, cells in rows if any(cells[2:])]
    middles = [cells[1] for cells in wide]
    has_speakers = all(" " not in each for each in middles) and (
        any(" " in cells[2] for cells in wide) or len(set(middles)) < len({cells[2] for cells in wide})
    )
    names = ("path", "speaker", "text") if has_speakers else ("path", "text", "normalized_text")
    return [(number, dict(zip(names, cells, strict=False))) for number, cells in rows]
