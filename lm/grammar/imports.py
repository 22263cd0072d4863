"""Find what the names in a JSGF grammar stand for: its own rules, lists, types, and the files it imports."""

import difflib
import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from recog.base.errors import InputError
from recog.base.text import read_text
from recog.lm.grammar import jsgf
from recog.lm.grammar.arcs import Kind
from recog.lm.grammar.expansion import Linked, expand
from recog.lm.grammar.jsgf import Document, Expansion, Mark, Reference, Rule, slot
from recog.lm.grammar.lists import choice_of, listed_phrases
from recog.lm.grammar.meaning import IMPLIED
from recog.lm.grammar.phrases import FREE_TEXT, Phrases
from recog.lm.grammar.values import TYPES

READY = Path(__file__).parents[1] / "grammars"
MAX_FILES = 200

log = logging.getLogger(__name__)

_SUFFIXES = ".jsgf", ".gram", ".jsg", ".txt"
# These need no import. All but the last are the rules of _types.jsgf.
_BUILT_IN = "number", "duration", "date", "time", "money", "text"
# The type of each public rule of the ready grammars that is not named after its type.
_READY_TYPES = {"amount": "money", "digit": "number", "digits": "code", "spelling": "code", "yesno": "code"}


def ready_names() -> list[str]:
    return sorted(path.stem for path in READY.glob("[a-z]*.jsgf"))


def read_document(text: str, path: Path) -> Document:
    """A JSGF file, or a list of phrases as one public rule with the file's name."""
    if jsgf.looks_like_jsgf(text):
        return jsgf.parse(text, path)
    return Document(None, [], [Rule(path.stem, choice_of(listed_phrases(text, path), path))])


class _File(NamedTuple):
    document: Document
    path: Path | None
    rules: dict[str, Linked]
    public: dict[str, Linked]


def link(document: Document, path: Path | None, lists: Mapping[str, Phrases]) -> tuple[Phrases, list[Path]]:
    """The document's public rules, or its first if none is public; and the files that were read."""
    linker = _Linker(path.parent if path else Path(), lists)
    return expand(linker.link(document, path), lists), linker.paths


def _list_slot(name: str, key: str) -> Linked:
    return Linked(name, slot(IMPLIED + name, Mark(Kind.LIST, key)))


class _Linker:
    def __init__(self, root: Path, lists: Iterable[str]) -> None:
        self._root = root
        self._lists = {name: _list_slot(name, name) for name in lists}
        self._files: dict[Path | None, _File] = {}
        self._unlinked: list[_File] = []

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self._files.values() if file.path]

    def link(self, document: Document, path: Path | None) -> list[Linked]:
        main = self._add(document, path)
        if not main.rules:
            raise InputError("the grammar has no rule", "Write one, as in: public <answer> = yes | no;", path)
        while self._unlinked:
            file = self._unlinked.pop()
            imported = self._imported(file)
            for rule in file.rules.values():
                rule.scope = {
                    reference.name: self._resolve(reference, file, imported)
                    for reference in _references(rule.body)
                }
        if not main.public and len(main.rules) > 1:
            log.warning("the grammar has no public rule, so only <%s> can be said", next(iter(main.rules)))
        return list(main.public.values()) or list(main.rules.values())[:1]

    def _add(self, document: Document, path: Path | None) -> _File:
        file = _File(document, path, {}, {})
        for name, body, is_public, line in document.rules:
            if name in file.rules or name in ("NULL", "VOID"):
                raise InputError(f"the rule <{name}> is already defined", "Rename this one.", path, line)
            if (
                is_public
                and path
                and path.parent == READY
                and (kind := _READY_TYPES.get(name, name)) in TYPES
            ):
                body = slot(IMPLIED + name, body, kind)
            file.rules[name] = Linked(name, body, path, line)
            if is_public:
                file.public[name] = file.rules[name]
        self._files[path and path.resolve()] = file
        self._unlinked.append(file)
        return file

    def _imported(self, file: _File) -> dict[str, set[Linked]]:
        """The rules that a file imports, by their short names and with their grammar's last name before."""
        rules: dict[str, set[Linked]] = {}
        for reference in file.document.imports:
            grammar, _, name = reference.name.rpartition(".")
            if not grammar:
                problem = f"the import <{name}> names no rule"
                raise InputError(problem, f"Write <{name}.*> for them all.", file.path, reference.line)
            chosen = self._open(grammar, reference, file).public
            for short, rule in chosen.items() if name == "*" else [(name, self._public(reference, file))]:
                for known_as in short, f"{grammar.rpartition('.')[2]}.{short}":
                    rules.setdefault(known_as, set()).add(rule)
        return rules

    def _resolve(self, reference: Reference, file: _File, imported: dict[str, set[Linked]]) -> Linked:
        name, own_name = reference.name, file.document.name or ""
        grammar, _, short = name.rpartition(".")
        if name in self._lists and not (file.path and file.path.parent == READY):
            return self._lists[name]
        if name in file.rules:
            return file.rules[name]
        if short in file.rules and grammar in (own_name, own_name.rpartition(".")[2]):
            return file.rules[short]
        if len(imported.get(name, ())) > 1:
            problem = f"more than one import has a rule <{name}>"
            raise InputError(problem, "Put its grammar's full name before it.", file.path, reference.line)
        if name in imported:
            return next(iter(imported[name]))
        if grammar:
            return self._public(reference, file)
        if name == "text":
            return _list_slot(name, FREE_TEXT)
        if name in _BUILT_IN:
            return self._public(reference._replace(name=f"_types.{name}"), file)
        close = difflib.get_close_matches(name, [*file.rules, *imported, *self._lists, *_BUILT_IN], n=1)
        remedy = f"Did you mean <{close[0]}>?" if close else "Define it, import it or give it as a list."
        raise InputError(f"the rule <{name}> is not defined", remedy, file.path, reference.line)

    def _public(self, reference: Reference, file: _File) -> Linked:
        grammar, _, name = reference.name.rpartition(".")
        public = self._open(grammar, reference, file).public
        if name not in public:
            remedy = f"It has: {', '.join(f'<{each}>' for each in list(public)[:20]) or 'none'}."
            raise InputError(f"'{grammar}' has no public rule <{name}>", remedy, file.path, reference.line)
        return public[name]

    def _open(self, grammar: str, reference: Reference, file: _File) -> _File:
        """`a.b` is a/b.jsgf or b.jsgf, beside the file or the main one. Failing that, a ready grammar."""
        parts = grammar.split(".")
        folders = [file.path.parent if file.path else self._root, self._root]
        stems = ["/".join(parts), grammar, parts[-1]]
        places = [folder / (stem + suffix) for folder in folders for stem in stems for suffix in _SUFFIXES]
        if file.path and file.path.parent == READY:
            places = []
        # A user's digits.jsgf may import the ready grammar of that name.
        places = [place for place in places if place != file.path] + [READY / f"{parts[-1]}.jsgf"]
        is_name = all(re.fullmatch(r"[\w$-]{1,100}", part) for part in parts) and len(grammar) < 200
        path = next(filter(Path.is_file, places), None) if is_name else None
        if path is None:
            remedy = f"Put {parts[-1]}.jsgf or {parts[-1]}.txt beside this one, or choose from: "
            remedy += f"{', '.join(ready_names())}."
            raise InputError(f"the grammar '{grammar}' cannot be found", remedy, file.path, reference.line)
        if path.resolve() in self._files:
            return self._files[path.resolve()]
        if len(self._files) > MAX_FILES:
            raise InputError(f"the grammar imports more than {MAX_FILES} files", "Join some.", file.path)
        return self._add(read_document(read_text(path, jsgf.declared_encoding), path), path)


def _references(expansion: Expansion) -> Iterable[Reference]:
    if isinstance(expansion, Reference):
        yield expansion
    for part in jsgf.parts_of(expansion):
        if not isinstance(part, str):
            yield from _references(part)
