"""Ordinary text as a stream of word ids."""

import re
import unicodedata
from array import array
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain
from os import PathLike
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from recog.base.errors import InputError
from recog.base.progress import task
from recog.base.text import fold, read_lines, visible
from recog.base.types import AnyPath, Array
from recog.lm.ngram.tables import END, END_ID, START, START_ID

# A file, or several things that are each a file or a sentence given as its words.
Texts: TypeAlias = AnyPath | Iterable[AnyPath | Sequence[str]]
# lines: a line break ends a sentence. prose: only a blank line does. verbatim: lines, split at spaces alone.
Layout: TypeAlias = Literal["lines", "prose", "verbatim"]

_TAG = re.compile(r"<[\w/-]+>|\[[^\W\d][\w-]*\]")
_ABBREVIATION = re.compile(r"mrs?|ms|dr|prof|st|mt|vs|[^\W\di]|([^\W\d]\.)+[^\W\d]")
# These match the shape of a token, in which "a" is any letter, "m" any accent and "0" any digit.
_WORD = re.compile(r"[a0](?:[a0]|(?<=[am])m|'(?=[a0])|(?<=0)[.,:](?=0))*")
_STOPS = frozenset(".!?。！？।؟")


class Tokens(NamedTuple):
    """Sentences as indices into `words`, each closed by </s>. None is empty, and <s> is left out."""

    words: list[str]
    ids: Array


def split_token(token: str, known: Container[str] = ()) -> list[str]:
    """The lower-case words in a run of characters without spaces, and </s> if it ends a sentence.

    A word whose `fold` is in `known` stays whole, even with a hyphen or an apostrophe at its edge.
    """
    token = unicodedata.normalize("NFC", visible(token).lower()).replace("’", "'")
    if fold(token) in known or _TAG.fullmatch(token):
        return [token]
    spans = [match.span() for match in _WORD.finditer("".join(map(_shape, token)))]
    first, last = (spans[0][0], spans[-1][1]) if spans else (0, 0)
    core, tail = token[first:last], token[last:]
    words = [core] if core and fold(core) in known else [token[start:end] for start, end in spans]
    if tail.startswith(".") and _ABBREVIATION.fullmatch(core):
        tail = tail[1:]
    return words if _STOPS.isdisjoint(tail) else [*words, END]


def _shape(character: str) -> str:
    # Persian and the Indic scripts write the zero-width joiners inside words.
    if character in "\u200c\u200d":
        return "m"
    return {"L": "a", "M": "m", "N": "0"}.get(unicodedata.category(character)[0], character)


class _Numbering(dict[str, tuple[int, ...]]):
    """Each distinct token's word ids. A text repeats its tokens, so each is split only once."""

    def __init__(self, verbatim: bool, known: Container[str]) -> None:
        self.words, self._ids = [START, END], {START: END_ID, END: END_ID}
        self._verbatim, self._known = verbatim, known

    def __missing__(self, token: str) -> tuple[int, ...]:
        words = token.split() if self._verbatim else split_token(token, self._known)
        self[token] = tuple(map(self.word_id, words))
        return self[token]

    def word_id(self, word: str) -> int:
        index = self._ids.setdefault(fold(word), len(self.words))
        if index == len(self.words):
            self.words.append(word)
        return index


def read_tokens(texts: Texts, layout: Layout = "lines", known: Container[str] = ()) -> Tokens:
    """Number the words of `texts`. Sentences given as words are taken as they are."""
    numbering, ids = _Numbering(layout == "verbatim", known), array("i")
    paths = []
    with task("Reading the text") as done:
        for text in [texts] if isinstance(texts, str | PathLike) else texts:
            if isinstance(text, str | PathLike):
                paths.append(text)
                for tokens in _runs(text, layout):
                    ids.extend(chain.from_iterable(map(numbering.__getitem__, tokens)))
                    done(len(tokens))
            else:
                ids.extend(map(numbering.word_id, " ".join([*text, END]).split()))
    stream = np.frombuffer(ids, np.int32)
    is_word = stream != END_ID
    if not is_word.any():
        raise InputError("the text has no words", "Give some sentences.", paths[0] if paths else None)
    return Tokens(numbering.words, stream[is_word | np.r_[False, is_word[:-1]]])


def _runs(path: AnyPath, layout: Layout) -> Iterator[list[str]]:
    """The file's tokens, some thousands at a time, with </s> at each line break that ends a sentence."""
    tokens, previous = [], 0
    for number, line in read_lines(path):
        if layout != "prose" or number > previous + 1:
            tokens.append(END)
        tokens += line.split()
        previous = number
        if len(tokens) > 10_000:
            yield tokens
            tokens = []
    yield [*tokens, END]


def with_starts(ids: Array) -> Array:
    """The stream with <s> before each sentence."""
    return np.insert(ids, np.r_[0, np.flatnonzero(ids[:-1] == END_ID) + 1], START_ID)
