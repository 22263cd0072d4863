"""Lists of phrases, given in Python or in files."""

import contextlib
import json
import logging
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

from recog.base.errors import InputError, SettingsError
from recog.base.text import read_text
from recog.base.types import AnyPath
from recog.lm.grammar import jsgf
from recog.lm.grammar.arcs import MAX_ARCS, too_large
from recog.lm.grammar.expansion import Linked, expand
from recog.lm.grammar.jsgf import Choice, Expansion, Series
from recog.lm.grammar.phrases import Phrases

log = logging.getLogger(__name__)

PhraseList: TypeAlias = Iterable[str] | Mapping[str, str]
Lists: TypeAlias = Mapping[str, PhraseList | os.PathLike[str]]

_SPHINX_THRESHOLD = re.compile(r"/[\d.eE+-]+/[ \t]*$", re.MULTILINE)
_TAGGED_LINE = re.compile(r"([^{}]*)\{([^{}]*)\}")


def read_lists(lists: Lists) -> dict[str, Phrases]:
    """Each as an automaton, by its name without angle brackets."""
    read = {}
    for name, given in lists.items():
        if isinstance(given, os.PathLike):
            choice = choice_of(listed_phrases(read_text(given), given), Path(given))
        else:
            choice = choice_of(given)
        read[name.strip("<>")] = expand([Linked(None, choice)])
    return read


def files_of(lists: Lists) -> list[Path]:
    return [Path(each) for each in lists.values() if isinstance(each, os.PathLike)]


def choice_of(phrases: PhraseList, path: Path | None = None) -> Choice:
    """Any one of the phrases. A mapping gives each its tag."""
    if isinstance(phrases, str | bytes) or not isinstance(phrases, Iterable):
        raise SettingsError(f"{phrases!r:.40} is not a list of phrases", 'Give one such as ["yes", "no"].')
    branches: dict[Expansion, None] = {}
    for count, phrase in enumerate(phrases):
        if not isinstance(phrase, str):
            raise SettingsError(f"the phrase {phrase!r:.40} is not text", "Write it in words.")
        if count > MAX_ARCS:
            raise too_large("the list", path)
        tag = str(phrases[phrase]) if isinstance(phrases, Mapping) else None
        if tag is None and (tagged := _TAGGED_LINE.fullmatch(phrase.strip())):
            phrase, tag = tagged[1], tagged[2].strip()
        if words := tuple(filter(None, map(jsgf.bare, phrase.split()))):
            branches[Series(words) if tag is None else jsgf.tagged(Series(words), tag)] = None
    return jsgf.any_of(branches)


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
