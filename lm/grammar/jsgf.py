"""The text of a JSGF grammar (W3C Note of 5 June 2000), read into rules."""

import functools
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

from recog.base.errors import InputError, RecogError
from recog.base.types import AnyPath
from recog.lm.grammar.arcs import Kind
from recog.lm.grammar.meaning import SLOT_TAG, constant
from recog.lm.grammar.ranges import Range
from recog.lm.grammar.values import scalar

MAX_NESTING = 100
MAX_CHARACTERS = 4_000_000

_SYNTAX = r"""
start: _HEADER? name? (use | rule)*
name: "grammar"i WORD ";"
use: "import"i RULE ";"
rule: PUBLIC? RULE "=" choice ";"
choice: branch ("|" branch)*
branch: WEIGHT? item+
?item: WORD -> word
     | QUOTED -> quoted
     | RULE -> reference
     | "(" choice ")"
     | "[" choice "]" -> optional
     | item "*" -> star
     | item "+" -> plus
     | item TAG -> tagged

_HEADER.2: /#JSGF[^;\n]*;?/i
PUBLIC: "public"i
RULE: /<[^<>\s]+>/
WEIGHT: /\/[^\/*\n][^\/\n]*\//
TAG: /\{(\\.|[^\\}])*\}/s
QUOTED: /"(\\.|[^\\"\n])*"/
WORD: /[^\s;=|*+<>()\[\]{}\/"]+/
%ignore /\s+/
%ignore /\/\/[^\n]*/
%ignore /\/\*.*?\*\//s
"""
_TERMINALS = {
    "SEMICOLON": "';'",
    "EQUAL": "'='",
    "RPAR": "')'",
    "RSQB": "']'",
    "WORD": "a word",
    "RULE": "a <rule>",
}
_PUNCTUATION = ',;:!?¡¿…"“”„«»()。，、！？'
_UNCLOSED = {
    '"': "quotation",
    "{": "tag",
    "<": "rule name, which can hold no space,",
    "/": "weight or comment",
}


class Reference(NamedTuple):
    name: str
    line: int


class Mark(NamedTuple):
    """An arc that is not a word."""

    kind: Kind
    text: str


class Series(NamedTuple):
    parts: tuple["Expansion", ...]


class Choice(NamedTuple):
    branches: tuple[tuple[float, "Expansion"], ...]  # each with its cost, -ln p

    @classmethod
    def weighted(cls, branches: Iterable[tuple[float, "Expansion"]]) -> "Choice":
        """A branch of weight 0 can never be said."""
        kept = [(weight, branch) for weight, branch in branches if weight > 0]
        largest = max((weight for weight, _ in kept), default=1.0)
        log_total = math.log(largest) + math.log(sum(weight / largest for weight, _ in kept) or 1.0)
        return cls(tuple((max(log_total - math.log(weight), 0.0), branch) for weight, branch in kept))


class Repeat(NamedTuple):
    """Once or more."""

    body: "Expansion"


Expansion: TypeAlias = str | Reference | Mark | Range | Series | Choice | Repeat

NULL, VOID = Series(()), Choice(())


class Rule(NamedTuple):
    name: str
    body: Expansion
    is_public: bool = True
    line: int | None = None


class Document(NamedTuple):
    name: str | None
    imports: list[Reference]
    rules: list[Rule]


def looks_like_jsgf(text: str) -> bool:
    """Whether a line begins as only JSGF does."""
    opening = r"^[ \t]*(#JSGF|grammar[ \t]+\S+[ \t]*;|(import|public)[ \t]*<|<[^<>\s]+>\s{0,99}=)"
    return re.search(opening, text, re.IGNORECASE | re.MULTILINE) is not None


def declared_encoding(data: bytes) -> str | None:
    header = re.match(rb"\s*#JSGF[ \t]+\S+[ \t]+([\w.-]+)", data, re.IGNORECASE)
    return header[1].decode() if header else None


def parse(text: str, path: AnyPath | None = None) -> Document:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the grammar is longer than {MAX_CHARACTERS:,} characters", "Shorten it.", path)
    parser = _parser()
    from lark.exceptions import UnexpectedCharacters, UnexpectedToken

    try:
        return parser.parse(re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff")))
    except InputError as error:
        raise InputError(error.problem, error.remedy, path, error.line) from None
    except UnexpectedCharacters as error:
        what = _UNCLOSED.get(error.char)
        problem = f"this {what} is not closed" if what else f"'{error.char}' closes nothing"
        raise InputError(problem, "Put a word that holds such a sign in quotes.", path, error.line) from None
    except UnexpectedToken as error:
        found = "end of the grammar" if error.token.type == "$END" else f"'{error.token[:40]}'"
        expected = " or ".join(name for kind, name in _TERMINALS.items() if kind in error.accepts)
        remedy = "Does the rule before lack its ';'?" if error.token == "=" else f"Expected {expected}."
        raise InputError(f"unexpected {found}", remedy, path, error.line) from None


@functools.cache
def _parser() -> Any:
    try:
        from lark import Lark
    except ImportError:
        raise RecogError("reading JSGF needs the package lark", "Install it.") from None
    return Lark(_SYNTAX, parser="lalr", transformer=_Reducer())


def bare(token: str) -> str:
    """Without punctuation. A full stop stays in `a.` and `p.m.`, where it marks the name of a letter."""
    word = token.strip(_PUNCTUATION)
    return word if re.fullmatch(r"(\w\.)+", word) else word.strip(_PUNCTUATION + ".")


def any_of(branches: Iterable[Expansion]) -> Choice:
    return Choice.weighted((1.0, branch) for branch in branches)


def slot(name: str, body: Expansion, reading: str = "") -> Series:
    """See `meaning` for names and readings."""
    return Series((Mark(Kind.OPEN, name), body, Mark(Kind.CLOSE, reading)))


def tagged(body: Expansion, tag: str) -> Series:
    """`name=` and `name=value` also make a slot of the body, as does a plain name on a range."""
    if named := SLOT_TAG.fullmatch(tag):
        body = slot(named[1], body, named[2] and constant(scalar(named[2])))
    elif isinstance(body, Range) and tag.isidentifier():
        body = slot(tag, body)
    return Series((body, Mark(Kind.TAG, tag)))


def _optional(body: Expansion) -> Choice:
    return any_of([body, NULL])


def _unescaped(token: str) -> str:
    """A backslash escapes only itself and the signs around the token, so `{C:\\temp}` keeps its own."""
    return re.sub(rf"\\([\\{token[0]}{token[-1]}])", r"\1", token[1:-1])


class _Reducer:
    """Lark calls the method of each production as it parses, so that deep nesting needs no recursion."""

    def start(self, children: list[Any]) -> Document:
        name = next((child for child in children if isinstance(child, str)), None)
        imports = [child for child in children if isinstance(child, Reference)]
        return Document(name, imports, [child for child in children if isinstance(child, Rule)])

    def name(self, children: list[Any]) -> str:
        return str(children[0])

    def use(self, children: list[Any]) -> Reference:
        return Reference(children[0][1:-1], children[0].line)

    def rule(self, children: list[Any]) -> Rule:
        *public, name, body = children
        if _depth_exceeds(body, MAX_NESTING):
            problem = f"the rule {name} is nested more than {MAX_NESTING} deep"
            raise InputError(problem, "Move its inner parts to rules of their own.", line=name.line)
        return Rule(name[1:-1], body, bool(public), name.line)

    def choice(self, children: list[Any]) -> Expansion:
        return children[0][1] if len(children) == 1 and children[0][0] else Choice.weighted(children)

    def branch(self, children: list[Any]) -> tuple[float, Expansion]:
        weight = _weight(children.pop(0)) if getattr(children[0], "type", None) == "WEIGHT" else 1.0
        return weight, children[0] if len(children) == 1 else Series(tuple(children))

    def word(self, children: list[Any]) -> Expansion:
        if children[0] == "#":
            raise InputError("'#' starts no comment in JSGF", "Write // in its place.", line=children[0].line)
        return Range.parse(children[0], children[0].line) or bare(children[0]) or NULL

    def quoted(self, children: list[Any]) -> Series:
        return Series(tuple(bare(word) or word for word in _unescaped(children[0]).split()))

    def reference(self, children: list[Any]) -> Expansion:
        special: dict[str, Expansion] = {"<NULL>": NULL, "<VOID>": VOID}
        return special.get(children[0], self.use(children))

    def optional(self, children: list[Any]) -> Choice:
        return _optional(children[0])

    def star(self, children: list[Any]) -> Choice:
        return _optional(Repeat(children[0]))

    def plus(self, children: list[Any]) -> Repeat:
        return Repeat(children[0])

    def tagged(self, children: list[Any]) -> Series:
        return tagged(children[0], _unescaped(children[1]).strip())


def _weight(token: Any) -> float:
    try:
        weight = float(token[1:-1].strip().rstrip("fF"))  # Java writes 0.5f.
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise InputError(f"{token} is not a weight", "Give a number from 0 up, as in /2.5/.", line=token.line)
    return weight


def parts_of(expansion: Expansion) -> tuple[Expansion, ...]:
    match expansion:
        case Series(parts):
            return parts
        case Choice(branches):
            return tuple(branch for _, branch in branches)
        case Repeat(body):
            return (body,)
    return ()


def _depth_exceeds(expansion: Expansion, limit: int) -> bool:
    level = [expansion]
    for _ in range(limit + 1):
        level = [part for each in level for part in parts_of(each)]
        if not level:
            return False
    return True
