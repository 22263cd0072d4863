"""NIST's transcript markup: `{ ok / all right / @ }` for alternatives and `(uh)` for an optional word."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Literal, TypeAlias

from recog.base.errors import InputError

Markup: TypeAlias = Literal["all", "braces", "none"]

MAX_NESTING = 30
_REMEDY = "Write alternatives as { a / b / @ }, or pass --markup none to read the text literally."


@dataclass(frozen=True)
class OptionalWord:
    """A word that counts as correct when the other side lacks it."""

    word: str


@dataclass(frozen=True)
class Choice:
    """Whichever option aligns best is scored. An option may be empty."""

    options: tuple[tuple["Item", ...], ...]


@dataclass(frozen=True)
class Marked:
    """A transcript with markup. One without is a bare sequence of words, which aligns much faster."""

    items: tuple["Item", ...]


Item: TypeAlias = str | OptionalWord | Choice
Transcript: TypeAlias = Sequence[str] | Marked
Rewrite: TypeAlias = Callable[[Sequence[str]], Sequence[str]]


def split(text: str) -> tuple[str, ...]:
    """Words that share one string each, in a tuple, which the garbage collector need not keep visiting."""
    return tuple(map(sys.intern, text.split()))


def parse(text: str, markup: Markup, path: Path, line: int) -> Transcript:
    """The text of a trn or STM line."""
    if markup == "none" or not any(map(text.__contains__, "{}()@")):
        return split(text)
    # Each open brace has a list of options, and the whole line is the only option of the outermost.
    stack: list[list[list[Item]]] = [[[]]]
    for token in _tokens(text):
        if token == "{":
            stack.append([[]])
            if len(stack) - 1 > MAX_NESTING:
                raise InputError(f"braces nest over {MAX_NESTING} deep", _REMEDY, path, line)
        elif token == "}":
            if len(stack) == 1:
                raise InputError("a '}' has no '{'", _REMEDY, path, line)
            options = stack.pop()
            stack[-1][-1].append(Choice(tuple(map(tuple, options))))
        elif token == "/" and len(stack) > 1:
            stack[-1].append([])
        elif token == "@":
            stack[-1][-1].append(Choice(((),)))
        else:
            stack[-1][-1].append(_word(token, path, line) if markup == "all" else token)
    if len(stack) > 1:
        raise InputError("a '{' is never closed", _REMEDY, path, line)
    return simplest(stack[0][0])


def rewrite(transcript: Transcript, change: Rewrite) -> Transcript:
    """Apply `change` to each run of words, keeping the markup around them."""
    if isinstance(transcript, Marked):
        return Marked(tuple(_rewrite_items(transcript.items, change)))
    return change(transcript)


def concatenate(transcripts: Iterable[Transcript]) -> Transcript:
    return simplest([item for t in transcripts for item in (t.items if isinstance(t, Marked) else t)])


def _tokens(text: str) -> Iterator[str]:
    """Braces need no spaces around them, and nor do slashes inside braces. `and/or` is a word outside."""
    depth = 0
    for token in re.findall(r"[{}]|[^\s{}]+", text):
        depth += (token == "{") - (token == "}")
        yield from re.findall(r"/|[^/]+", token) if depth > 0 else (token,)


def _word(token: str, path: Path, line: int) -> Item:
    if token.count("(") != token.count(")"):
        remedy = "Put each optional word in its own pair, or pass --markup braces to read them literally."
        raise InputError(f"the parenthesis in '{token}' has no partner", remedy, path, line)
    return OptionalWord(token[1:-1]) if len(token) > 2 and token[0] + token[-1] == "()" else token


def simplest(items: Sequence[Item]) -> Transcript:
    words = [item for item in items if isinstance(item, str)]
    return words if len(words) == len(items) else Marked(tuple(items))


def _rewrite_items(items: Iterable[Item], change: Rewrite) -> Iterator[Item]:
    for is_plain, run in groupby(items, key=lambda item: isinstance(item, str)):
        if is_plain:
            yield from change([str(word) for word in run])
            continue
        for item in run:
            if isinstance(item, OptionalWord):
                yield from map(OptionalWord, change([item.word]))
            elif isinstance(item, Choice):
                yield Choice(tuple(tuple(_rewrite_items(option, change)) for option in item.options))
