"""What may be said to a voice interface: a grammar in one of several formats, or a pynini acceptor."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from recog.base.errors import InputError, SettingsError
from recog.base.text import read_text
from recog.base.types import AnyPath
from recog.lm.grammar import fsg, home_assistant, imports, jsgf, rhasspy
from recog.lm.grammar.acceptors import arcs_of
from recog.lm.grammar.expansion import Linked, expand
from recog.lm.grammar.lists import Lists, PhraseList, choice_of, files_of, read_lists
from recog.lm.grammar.phrases import Match, Phrases

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Grammar:
    """Immutable, and independent of any model. Make one with `from_jsgf`, `from_file` or their like."""

    phrases: Phrases
    is_keywords: bool = False
    files: tuple[Path, ...] = ()  # all that it was read from, with its imports and lists

    @classmethod
    def from_jsgf(cls, text: str, *, lists: Lists | None = None) -> "Grammar":
        """A grammar from JSGF text.

        Parameters
        ----------
        text : str
            Its imports are looked for in the working directory, and then among the ready grammars.
        lists : mapping, optional
            Fills slots: `{"name": ["ada", "alan"]}` defines <name>, as `from_phrases` would. A `Path`
            stands for the phrases in its file.

        Raises
        ------
        InputError
            If the text is malformed, refers to an unknown rule, or matches no words.

        Examples
        --------
        >>> grammar = recog.Grammar.from_jsgf("public <call> = call <name>;", lists={"name": ["ada", "alan"]})
        >>> match = grammar.match("call ada")
        >>> match.intent, match.slots
        ('call', {'name': 'ada'})
        """
        if not isinstance(text, str):
            raise SettingsError("a JSGF grammar must be text", "For a path, use Grammar.from_file.")
        phrases, files = imports.link(jsgf.parse(text), None, read_lists(lists or {}))
        return cls._of(phrases, files, lists)

    @classmethod
    def from_file(cls, path: AnyPath, *, lists: Lists | None = None) -> "Grammar":
        """A grammar from a file.

        Parameters
        ----------
        path : path or str
            JSGF, Home Assistant's sentences or a folder of them, Rhasspy's sentences.ini, a Sphinx FSG,
            a file with a phrase on each line, or the name of a ready grammar.
        lists : mapping, optional
            As for `from_jsgf`.

        Raises
        ------
        InputError
            If the file is missing or malformed. The message has the line.

        Examples
        --------
        >>> "seven" in recog.Grammar.from_file("digits").words
        True
        """
        file, ready = Path(path), imports.ready_names()
        if str(path).lower() in ready and not file.is_file():
            file = imports.READY / f"{str(path).lower()}.jsgf"
        elif not os.path.lexists(file):
            raise InputError("no such file", f"Check the path, or choose from: {', '.join(ready)}.", path)
        return cls._of(*_read(file, read_lists(lists or {})), lists, path)

    @classmethod
    def from_phrases(cls, phrases: PhraseList) -> "Grammar":
        """Any one of the phrases. A mapping gives each its tag.

        Examples
        --------
        >>> recog.Grammar.from_phrases({"lights on": "on", "lights off": "off"}).match("lights off").tags
        ('off',)
        """
        return cls._of(expand([Linked(None, choice_of(phrases))]))

    @classmethod
    def from_fst(cls, acceptor: Any) -> "Grammar":
        """A pynini acceptor, weighted by -ln p. Its labels are words by its symbol table, or else bytes."""
        return cls._of(Phrases.trimmed(arcs_of(acceptor)))

    @classmethod
    def keywords(cls, phrases: "PhraseList | Grammar") -> "Grammar":
        """Find the phrases, or a grammar's sentences, anywhere in running speech. Each find is a segment.

        Examples
        --------
        >>> model.transcribe("docs/demo.flac", grammar=recog.Grammar.keywords(["river"])).text
        'river'
        """
        return replace(
            phrases if isinstance(phrases, Grammar) else cls.from_phrases(phrases), is_keywords=True
        )

    @classmethod
    def _of(
        cls,
        phrases: Phrases,
        files: Sequence[Path] = (),
        lists: Lists | None = None,
        path: AnyPath | None = None,
    ) -> "Grammar":
        if unused := [name for name in lists or () if name.strip("<>") not in phrases.list_names]:
            log.warning("%s never refers to the list <%s>", path or "the grammar", unused[0].strip("<>"))
        if not phrases.words:
            remedy = "Give it a phrase that is free of <VOID>, empty lists and endless recursion."
            raise InputError("the grammar matches no words", remedy, path)
        return cls(phrases, files=(*files, *files_of(lists or {})))

    @property
    def words(self) -> tuple[str, ...]:
        return self.phrases.words

    def match(self, text: str) -> Match | None:
        """The intent, slots, rule and tags that these words would get, or None if it lacks them."""
        return self.phrases.match(text.split())

    def __repr__(self) -> str:
        return f"<recog.Grammar of {len(self.words):,} {'keywords' if self.is_keywords else 'words'}>"


def _read(path: Path, lists: Mapping[str, Phrases]) -> tuple[Phrases, list[Path]]:
    """In whichever format it has. Also returns the files that were read."""
    if files := sorted(each for each in path.glob("*") if each.suffix.lower() in home_assistant.SUFFIXES):
        return home_assistant.read({file: _text(file) for file in files}, path, lists), files
    text = _text(path)
    if not jsgf.looks_like_jsgf(text):
        if fsg.looks_like_fsg(text):
            return fsg.read(text, path), [path]
        if rhasspy.looks_like_rhasspy(text, path):
            return rhasspy.read(text, path, lists)
        if home_assistant.looks_like_sentences(text, path):
            return home_assistant.read({path: text}, path, lists), [path]
    return imports.link(imports.read_document(text, path), path, lists)


def _text(path: Path) -> str:
    text = read_text(path, jsgf.declared_encoding)
    if len(text) > jsgf.MAX_CHARACTERS:
        raise InputError(
            f"the grammar is longer than {jsgf.MAX_CHARACTERS:,} characters", "Shorten it.", path
        )
    return text
