"""What a path through a grammar means: its intent, and the value and the words of each slot.

An OPEN arc begins a span and names its slot. A span without a name only gives a value to the one around it.
A name after `IMPLIED` is a list's or a type's, and gives way to one that the author put on the same words.
The CLOSE arc says how the span gets its value: by a type, a converter, a `constant`, or else from its parts.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from recog.lm.grammar.arcs import Arc, Kind
from recog.lm.grammar.values import CONVERTERS, TYPES, converted, scalar

IMPLIED = "\t"
SLOT_TAG = re.compile(r"([^\W\d][\w.-]*)\s*=\s*([^=;]*)")

_CONSTANT = "="


class Filled(NamedTuple):
    """A slot, whose words are `words[start:stop]` of the sentence."""

    name: str
    value: Any
    start: int
    stop: int


class _Parse(NamedTuple):
    rule: str | None
    tags: tuple[str, ...]
    cost: float


class Match(_Parse):
    """The likeliest way in which a grammar gives some words. It unpacks as its rule, tags and cost."""

    intent: str | None = None
    filled: tuple[Filled, ...] = ()

    @property
    def slots(self) -> dict[str, Any]:
        """The value of each slot."""
        return by_name(self.filled)

    @property
    def meaning(self) -> tuple[object, ...]:
        """Equal for two sentences that ask for the same thing."""
        return self.rule, self.tags, self.intent, json.dumps(self.slots, sort_keys=True)


class _Named(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def value(self) -> Any: ...


def by_name(slots: Iterable[_Named]) -> dict[str, Any]:
    """A slot that was filled several times has a list of its values."""
    values: dict[str, list[Any]] = {}
    for slot in slots:
        values.setdefault(slot.name, []).append(slot.value)
    return {name: each[0] if len(each) == 1 else each for name, each in values.items()}


def constant(value: Any) -> str:
    """The text of a CLOSE arc that gives its span this value."""
    return _CONSTANT + json.dumps(value, ensure_ascii=False, default=str)


def is_reading(text: str) -> bool:
    """Whether a CLOSE arc may have this text."""
    if not text.startswith(_CONSTANT):
        return text in ("", *TYPES, *CONVERTERS)
    try:
        json.loads(text[1:])
    except (ValueError, RecursionError):
        return False
    return True


@dataclass
class _Span:
    name: str
    start: int
    stop: int = 0
    reading: str = ""
    parts: list["str | _Span"] = field(default_factory=list)  # words and inner spans
    own_tags: list[str] = field(default_factory=list)
    all_tags: list[str] = field(default_factory=list)  # with those of the inner spans

    def value(self) -> Any:
        if self.reading.startswith(_CONSTANT):
            return json.loads(self.reading[1:])
        if self.reading in TYPES:
            return TYPES[self.reading]("".join(self.all_tags))
        if self.own_tags:
            return scalar("".join(self.all_tags))
        values = [part if isinstance(part, str) else part.value() for part in self.parts]
        values = [each for each in values if each != ""]
        value = values[0] if len(values) == 1 else " ".join(map(str, values))
        return converted(value, self.reading) if self.reading else value

    def slots(self, renamed: tuple[int, int] | None = None) -> Iterator[Filled]:
        """`renamed` are the words of the slot around this span."""
        name, words = self.name.removeprefix(IMPLIED), (self.start, self.stop)
        is_constant = self.reading.startswith(_CONSTANT)
        if name and (self.parts or is_constant) and (name == self.name or words != renamed):
            yield Filled(name, self.value(), *words)
            renamed = renamed if is_constant else words
        if self.reading not in TYPES:
            for part in self.parts:
                if isinstance(part, _Span):
                    yield from part.slots(renamed)


def understand(path: Sequence[Arc], cost: float) -> Match:
    """The intent is the rule's name, unless a slot called `intent` gives another."""
    rule, spans, num_words = None, [_Span("", 0)], 0
    for arc in path:
        if arc.kind == Kind.WORD:
            spans[-1].parts.append(arc.text)
            num_words += 1
        elif arc.kind == Kind.RULE:
            rule = arc.text
        elif arc.kind == Kind.TAG and not SLOT_TAG.fullmatch(arc.text):
            spans[-1].own_tags.append(arc.text)
            spans[-1].all_tags.append(arc.text)
        elif arc.kind == Kind.OPEN:
            spans.append(_Span(arc.text, num_words))
        elif arc.kind == Kind.CLOSE and len(spans) > 1:
            span = spans.pop()
            span.stop, span.reading = num_words, arc.text
            spans[-1].parts.append(span)
            spans[-1].all_tags += span.all_tags
    match = Match(rule, tuple(arc.text for arc in path if arc.kind == Kind.TAG), cost)
    filled = list(spans[0].slots())
    match.intent = next((str(each.value) for each in filled if each.name == "intent"), rule)
    match.filled = tuple(each for each in filled if each.name != "intent")
    return match
