"""Find what the names in a grammar stand for: its own rules, lists of phrases, and the files it imports."""

import contextlib
import difflib
import json
import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

from recog.base.errors import InputError, SettingsError
from recog.base.text import read_text
from recog.base.types import AnyPath
from recog.lm.grammar import jsgf
from recog.lm.grammar.expansion import Linked
from recog.lm.grammar.jsgf import Choice, Document, Expansion, Reference, Rule, Series, Tag
from recog.lm.grammar.phrases import MAX_ARCS, too_large

READY = Path(__file__).parents[1] / "grammars"
MAX_FILES = 200

log = logging.getLogger(__name__)

PhraseList: TypeAlias = Iterable[str] | Mapping[str, str]

_SUFFIXES = ".jsgf", ".gram", ".jsg", ".txt"
_SPHINX_THRESHOLD = re.compile(r"/[\d.eE+-]+/[ \t]*$", re.MULTILINE)
_TAGGED_LINE = re.compile(r"([^{}]*)\{([^{}]*)\}")


def ready_names() -> list[str]:
    return sorted(path.stem for path in READY.glob("[a-z]*.jsgf"))


def choice_of(phrases: PhraseList, path: Path | None = None) -> Choice:
    """Any one of the phrases. A mapping gives each its tag."""
    if isinstance(phrases, str | bytes) or not isinstance(phrases, Iterable):
        raise SettingsError(f"{phrases!r:.40} is not a list of phrases", 'Give one such as ["yes", "no"].')
    branches: dict[Expansion, float] = {}
    for count, phrase in enumerate(phrases):
        if not isinstance(phrase, str):
            raise SettingsError(f"the phrase {phrase!r:.40} is not text", "Write it in words.")
        if count > MAX_ARCS:
            raise too_large("the list", path)
        tag = str(phrases[phrase]) if isinstance(phrases, Mapping) else None
        if tag is None and (tagged := _TAGGED_LINE.fullmatch(phrase.strip())):
            phrase, tag = tagged[1], tagged[2].strip()
        if words := tuple(filter(None, map(jsgf.bare, phrase.split()))):
            branches[Series(words if tag is None else (*words, Tag(tag)))] = 1.0
    return Choice.weighted((weight, branch) for branch, weight in branches.items())


def read_document(path: Path) -> Document:
    """A JSGF file, or a list of phrases as one public rule with the file's name."""
    text = read_text(path)
    if jsgf.looks_like_jsgf(text):
        return jsgf.parse(text, path)
    return Document(None, [], [Rule(path.stem, choice_of(listed_phrases(text, path), path))])


def listed_phrases(text: str, path: AnyPath) -> list[str]:
    """A phrase on each line, as PocketSphinx has its keywords too, or a JSON list, as Vosk has."""
    if len(text) > jsgf.MAX_CHARACTERS:
        raise too_large("the list", path)
    if re.match(r"\s*(<\?xml|<grammar[\s>]|#ABNF)", text):
        raise InputError("this is an SRGS grammar, which is not read", "Convert it to JSGF.", path)
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(listed := json.loads(text), list) and all(isinstance(each, str) for each in listed):
            return [each for each in listed if each != "[unk]"]
    text, thresholds = _SPHINX_THRESHOLD.subn("", text)
    if thresholds:
        log.warning("%s: the thresholds between slashes are ignored. Give --threshold.", path)
    return [line for line in text.split("\n") if not re.match(r"\s*#(\s|$)", line)]


class _File(NamedTuple):
    document: Document
    path: Path | None
    rules: dict[str, Linked]
    public: dict[str, Linked]


def link(document: Document, path: Path | None, lists: Mapping[str, PhraseList]) -> list[Linked]:
    """The document's public rules, or its first if none is public."""
    return _Linker(path.parent if path else Path(), lists).link(document, path)


class _Linker:
    def __init__(self, root: Path, lists: Mapping[str, PhraseList]) -> None:
        self._root = root
        self._lists = {name.strip("<>"): Linked(name, choice_of(each)) for name, each in lists.items()}
        self._files: dict[Path | None, _File] = {}
        self._unlinked: list[_File] = []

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
        used = {
            id(each)
            for file in self._files.values()
            for rule in file.rules.values()
            for each in rule.scope.values()
        }
        if unused := [name for name, rule in self._lists.items() if id(rule) not in used]:
            log.warning("the grammar never refers to the list <%s>", unused[0])
        if not main.public and len(main.rules) > 1:
            log.warning("the grammar has no public rule, so only <%s> can be said", next(iter(main.rules)))
        return list(main.public.values()) or list(main.rules.values())[:1]

    def _add(self, document: Document, path: Path | None) -> _File:
        file = _File(document, path, {}, {})
        for name, body, is_public, line in document.rules:
            if name in file.rules or name in ("NULL", "VOID"):
                raise InputError(f"the rule <{name}> is already defined", "Rename this one.", path, line)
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
        close = difflib.get_close_matches(name, [*file.rules, *imported, *self._lists], n=1)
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
        return self._add(read_document(path), path)


def _references(expansion: Expansion) -> Iterable[Reference]:
    if isinstance(expansion, Reference):
        yield expansion
    for part in jsgf.parts_of(expansion):
        if not isinstance(part, str):
            yield from _references(part)
