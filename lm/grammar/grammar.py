"""What may be said to a voice interface: a JSGF grammar, a list of phrases or a pynini acceptor."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from recog.base.errors import InputError, SettingsError
from recog.base.types import AnyPath
from recog.lm.grammar import imports, jsgf
from recog.lm.grammar.acceptors import arcs_of
from recog.lm.grammar.expansion import Linked, expand
from recog.lm.grammar.imports import PhraseList
from recog.lm.grammar.phrases import Match, Phrases


@dataclass(frozen=True, eq=False, repr=False)
class Grammar:
    """Immutable, and independent of any model. Make one with `from_jsgf`, `from_file` or their like."""

    phrases: Phrases
    is_keywords: bool = False

    @classmethod
    def from_jsgf(cls, text: str, *, lists: Mapping[str, PhraseList] | None = None) -> "Grammar":
        """A grammar from JSGF text.

        Parameters
        ----------
        text : str
            Its imports are looked for in the working directory, and then among the ready grammars.
        lists : mapping, optional
            Fills slots: `{"name": ["ada", "alan"]}` defines <name>, as `from_phrases` would.

        Raises
        ------
        InputError
            If the text is malformed, refers to an unknown rule, or matches no words.

        Examples
        --------
        >>> grammar = recog.Grammar.from_jsgf("public <call> = call <name>;", lists={"name": ["ada", "alan"]})
        >>> grammar.match("call ada").rule
        'call'
        """
        if not isinstance(text, str):
            raise SettingsError("a JSGF grammar must be text", "For a path, use Grammar.from_file.")
        return cls._of(expand(imports.link(jsgf.parse(text), None, lists or {})))

    @classmethod
    def from_file(cls, path: AnyPath, *, lists: Mapping[str, PhraseList] | None = None) -> "Grammar":
        """A grammar from a file.

        Parameters
        ----------
        path : path or str
            A JSGF file, a file with a phrase on each line, or the name of a ready grammar.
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
        return cls._of(expand(imports.link(imports.read_document(file), file, lists or {})), path)

    @classmethod
    def from_phrases(cls, phrases: PhraseList) -> "Grammar":
        """Any one of the phrases. A mapping gives each its tag.

        Examples
        --------
        >>> recog.Grammar.from_phrases({"lights on": "on", "lights off": "off"}).match("lights off").tags
        ('off',)
        """
        return cls._of(expand([Linked(None, imports.choice_of(phrases))]))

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
    def _of(cls, phrases: Phrases, path: AnyPath | None = None) -> "Grammar":
        if not phrases.words:
            remedy = "Give it a phrase that is free of <VOID>, empty lists and endless recursion."
            raise InputError("the grammar matches no words", remedy, path)
        return cls(phrases)

    @property
    def words(self) -> tuple[str, ...]:
        return self.phrases.words

    def match(self, text: str) -> Match | None:
        """The rule and tags that these words would get, or None if they are outside the grammar."""
        return self.phrases.match(text.split())

    def __repr__(self) -> str:
        return f"<recog.Grammar of {len(self.words):,} {'keywords' if self.is_keywords else 'words'}>"
