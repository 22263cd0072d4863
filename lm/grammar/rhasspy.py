"""Rhasspy's sentences.ini, with the lists in the folder slots/ beside it."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NoReturn

from recog.base.errors import InputError
from recog.base.text import read_text
from recog.lm.grammar.arcs import Kind
from recog.lm.grammar.expansion import Linked, expand
from recog.lm.grammar.jsgf import MAX_NESTING, NULL, Expansion, Mark, Reference, Series, any_of, bare, slot
from recog.lm.grammar.meaning import constant
from recog.lm.grammar.phrases import Phrases
from recog.lm.grammar.ranges import Range
from recog.lm.grammar.values import CONVERTERS

_SECTION = re.compile(r"\[([^][]+)\]")
_RULE = re.compile(r"([\w.-]+)\s*=(.*)")
_TOKEN = re.compile(r"\{[^{}]*\}|<[^<>]*>|[:!]\([^()]*\)|[:!][^][\s(){}<>|:!]*|[^][\s(){}<>|:!]+|\S")
_NUMBER_PROGRAM = re.compile(r"\$rhasspy/number,(-?\d+),(-?\d+)(,\d+)?")
_CLOSERS = {"(": ")", "[": "]"}


def looks_like_rhasspy(text: str, path: Path) -> bool:
    """Whether it opens with an intent's name. In a list of phrases, that could be a mark such as [noise]."""
    first = next((line for _, line in _lines(text)), "")
    is_section = _SECTION.fullmatch(first) and not re.search('[",]', first)
    has_syntax = re.search(r"[(|$<=]|^\s*\[[A-Z][a-z]", text, re.MULTILINE)
    return path.suffix.lower() == ".ini" or bool(is_section and has_syntax)


def read(text: str, path: Path, lists: Mapping[str, Phrases]) -> tuple[Phrases, list[Path]]:
    """Also returns the files that were read."""
    rules: dict[str, Linked] = {}
    templates: list[tuple[str, Linked, _Template]] = []
    sentences, intent = [], ""
    for number, line in _lines(text):
        if section := _SECTION.fullmatch(line):
            intent = section[1].strip()
            continue
        if not intent:
            raise InputError(
                "this sentence has no intent", "Put a line such as [LightOn] above.", path, number
            )
        rule = _RULE.fullmatch(line)
        template = _Template(rule[2] if rule else line.removeprefix("\\"), path, number)
        if rule:
            linked = rules[f"{intent}.{rule[1]}"] = Linked(rule[1], template.body, path, number)
        else:
            # The intent comes last, so that sentences of different intents can share their beginnings.
            sentences.append(linked := Linked(None, Series((template.body, Mark(Kind.RULE, intent))), path))
        templates.append((intent, linked, template))

    filled, paths = dict(lists), [path]
    for intent, linked, template in templates:
        linked.scope = {
            name: rules.get(f"{intent}.{name}") or rules.get(name) or template.lacks(f"<{name}>")
            for name in template.rule_names
        }
        for name in template.list_names:
            if name not in filled:
                paths.append(file := path.parent / "slots" / name)
                if ".." in Path(name).parts or Path(name).is_absolute() or not os.path.isfile(file):  # noqa: PTH113
                    template.lacks(f"${name}")
                filled[name] = _read_list(file)
    return expand(sentences, filled).unweighted(), paths


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line := re.sub(r"(^|\s)[#;].*", "", line).strip():
            yield number, line


def _read_list(path: Path) -> Phrases:
    templates = [_Template(line, path, number) for number, line in _lines(read_text(path))]
    phrases = expand([Linked(None, any_of(each.plain() for each in templates), path)])
    if phrases.lists:
        raise InputError("a list cannot hold a range", "Put the range in sentences.ini.", path)
    return phrases


class _Template:
    """One line, parsed by recursive descent."""

    def __init__(self, text: str, path: Path, line: int) -> None:
        self.rule_names: list[str] = []
        self.list_names: list[str] = []
        self._path, self._line = path, line
        # Last first, each with whether it touches the token before it.
        self._tokens = [(each[0], bool(text[: each.start()][-1:].strip())) for each in _TOKEN.finditer(text)][
            ::-1
        ]
        self.body = self._choice("", 0)

    def plain(self) -> Expansion:
        if self.rule_names or self.list_names:
            raise self._error("a list cannot refer to a rule or to another list", "Write its phrases out.")
        return self.body

    def lacks(self, name: str) -> NoReturn:
        remedy = "Put its file in slots/, or give it as a list." if name[0] == "$" else "Write name = words."
        raise self._error(f"{name} is not defined", remedy)

    def _error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, self._path, self._line)

    def _choice(self, closer: str, depth: int) -> Expansion:
        if depth > MAX_NESTING:
            raise self._error(f"this is nested more than {MAX_NESTING} deep", "Move inner parts to rules.")
        branches: list[list[Expansion]] = [[]]
        while self._tokens:
            token, touches = self._tokens.pop()
            items = branches[-1]
            if token == closer:
                break
            if token == "|":
                branches.append([])
            elif token in _CLOSERS:
                inner = self._choice(_CLOSERS[token], depth + 1)
                items.append(inner if token == "(" else any_of([inner, NULL]))
            elif token in ")]{}<>":
                raise self._error(f"this '{token}' has no partner", "Check the line's brackets.")
            elif token[0] in "{:!":
                is_attached = items and (touches or token[0] == "{")
                items.append(self._marked(items.pop() if is_attached else NULL, token))
            else:
                items.append(self._item(token))
        else:
            if closer:
                raise self._error(f"a '{closer}' is missing", "Check the line's brackets.")
        return any_of(Series(tuple(items)) for items in branches)

    def _item(self, token: str) -> Expansion:
        if token[0] == "<":
            self.rule_names.append(token[1:-1])
            return Reference(token[1:-1], self._line)
        if program := _NUMBER_PROGRAM.fullmatch(token):
            token = f"{program[1]}..{program[2]}{program[3] or ''}"
        if token[0] == "$":
            self.list_names.append(token[1:])
            return Mark(Kind.LIST, token[1:])
        try:
            is_number = re.fullmatch("-?[0-9]+", token)
            return Range.parse(f"{token}..{token}" if is_number else token) or bare(token) or NULL
        except InputError as error:
            raise self._error(error.problem, error.remedy) from None

    def _marked(self, body: Expansion, token: str) -> Expansion:
        """`:value` stands for the body's words, `!converter` converts them, and `{name}` makes a slot."""
        if token[0] == ":":
            return slot("", body, constant(token[1:].strip("()")))
        if token == "!":
            return body
        if token[0] == "!":
            if token[1:] not in CONVERTERS:
                raise self._error(
                    f"the converter {token} is unknown", f"Choose from: {', '.join(CONVERTERS)}."
                )
            return slot("", body, token[1:])
        name, *suffixes = re.split("(?=[:!])", token[1:-1].strip())
        for suffix in suffixes:
            body = self._marked(body, suffix)
        return slot(name, body)
