"""The lists of words that other recognisers take, rewritten as lines of a word list."""

import json
import logging
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from recog.base.errors import InputError
from recog.base.types import AnyPath

log = logging.getLogger(__name__)

Lines: TypeAlias = list[tuple[int, str]]

_NUMBER = r"[-+]?\d{1,9}(?:[.,]\d+)?"
_WEIGHTED_ROW = re.compile(rf'"?([^\t,;"]+)"?\s*([\t,;])\s*"?({_NUMBER})"?')
_WEIGHT_HEADER = re.compile(r'(?i)"?\w+"?\s*[\t,;]\s*"?(?:boost|weight|score)"?[,;]*|sep=.')
_SYMBOL = re.compile(r"<.*>|#\d+|!SIL|\[.*\]")
# PocketSphinx's and sherpa's thresholds, and the spelling that sherpa shows for its tokens.
_THRESHOLD = re.compile(r"\s*/[\d.eE+-]+/$|\s#[01]?\.\d+(?=\s|$)")
_SHOWN_AS = re.compile(r"\s@(\S+)")
_HTK_OUTPUT = re.compile(r"(?<=\S)\s+\[[^][]*\](?=\s+\S)")


def as_word_list(lines: Lines, path: AnyPath, max_boost: float) -> Lines:
    """Of lines that are not blank. Those of a word list stay as they are."""
    texts = [text for _, text in lines]
    if not texts:
        return lines
    if re.match(r'\[\s*["{]|\{\s*"', "".join(texts[:2])):
        return [(1, text) for text in _from_json("\n".join(texts), path)]
    if texts[0].split() == ["<eps>", "0"]:  # Kaldi's words.txt
        return [(n, word) for n, text in lines if not _SYMBOL.fullmatch(word := text.split()[0])]
    if "displayas" in (columns := re.split(r"[\t,]", texts[0].lower())) and "phrase" in columns:
        return [
            (n, _from_table(dict(zip(columns, re.split(r"[\t,]", x), strict=False)))) for n, x in lines[1:]
        ]
    if weighted := _from_spreadsheet(lines, max_boost):
        return weighted
    if len(lines) == 1 and texts[0].count(",") > 1 and "\t" not in texts[0]:
        return [(lines[0][0], text.strip()) for text in texts[0].split(",") if text.strip()]
    if len(texts) > 1 and all(re.fullmatch(rf"[^\t]*[^\s:] +{_NUMBER}", text) for text in texts):
        log.warning("%s: the numbers are read as parts of names. For weights, write 'word :2'.", path)
    return [(number, _from_line(text)) for number, text in lines]


def _from_spreadsheet(lines: Lines, max_boost: float) -> Lines | None:
    """A column of names and one of weights, perhaps under a title and a header."""
    headers = [place for place, (_, text) in enumerate(lines[:10], 1) if _WEIGHT_HEADER.fullmatch(text)]
    body = [(n, bare) for n, text in lines[max(headers, default=0) :] if (bare := text.strip(",; "))]
    rows = {n: row for n, text in body if (row := _WEIGHTED_ROW.fullmatch(text))}
    weights = {n: float(row[3].replace(",", ".")) for n, row in rows.items()}
    if not rows or (2 * len(rows) <= len(body) and not headers):
        return None
    # After a tab a number is a boost, unless the whole list is plainly on another scale.
    is_other_scale = len(rows) == len(body) and max(map(abs, weights.values())) > max_boost
    if all(row[2] == "\t" for row in rows.values()) and not is_other_scale:
        return body
    return [(n, f"{rows[n][1].strip()} :{weights[n]:f}" if n in rows else text) for n, text in body]


def _from_line(text: str) -> str:
    text = _HTK_OUTPUT.sub(" ", _THRESHOLD.sub("", text))
    if not text.startswith("▁"):
        return text
    shown = _SHOWN_AS.search(text)
    tokens, colon, weight = _SHOWN_AS.sub("", text).partition(" :")
    name = shown[1].replace("_", " ") if shown else tokens.replace(" ", "").replace("▁", " ")
    return name.strip() + colon + weight


def _from_table(row: dict[str, str]) -> str:
    """Amazon Transcribe's, in which hyphens stand for spaces."""
    return row.get("displayas", "").strip() or row.get("phrase", "").replace("-", " ").strip()


def _from_json(text: str, path: AnyPath) -> list[str]:
    try:
        return [line for line in _json_lines(json.loads(text), None) if line != "[unk]"]
    except (ValueError, RecursionError):
        remedy = 'Write it as ["word", "other word"], or with weights as {"word": 2}.'
        raise InputError("this is not a JSON list of words", remedy, path) from None


def _json_lines(value: Any, weight: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield " ".join(value.split()) + ("" if weight is None else f" :{weight}")
    elif isinstance(value, list):
        yield from (line for each in value for line in _json_lines(each, weight))
    elif not isinstance(value, dict):
        raise ValueError
    elif keys := [key for key in ("phrases", "value", "phrase", "content") if _holds_text(value.get(key))]:
        yield from _json_lines(value[keys[0]], value.get("boost", weight))
    elif all(type(each) in (int, float) for each in value.values()):
        yield from (line for word, each in value.items() for line in _json_lines(word, each))
    else:
        raise ValueError


def _holds_text(value: Any) -> bool:
    return isinstance(value, str | list)
