"""The finite-state grammars of Sphinx, which list an automaton's arcs."""

import math
import re
from pathlib import Path

from recog.base.errors import InputError
from recog.lm.grammar.arcs import FINAL, MAX_ARCS, START, Arc, Kind, too_large
from recog.lm.grammar.phrases import Phrases

_REMEDY = "Write START_STATE 0, FINAL_STATE 2 or TRANSITION 0 1 0.5 word, with a probability up to 1."


def looks_like_fsg(text: str) -> bool:
    return re.search(r"^[ \t]*FSG_BEGIN\b", text, re.MULTILINE) is not None


def read(text: str, path: Path) -> Phrases:
    """Its one rule has the grammar's name, or else the file's."""
    name, arcs = path.stem, []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            match line.split():
                case ["FSG_BEGIN", *given]:
                    name = " ".join(given).strip("<>") or name
                case ["START_STATE" | "S", state]:
                    arcs.append(Arc(START, _state(state), 0.0, Kind.RULE, name))
                case ["FINAL_STATE" | "F", state]:
                    arcs.append(Arc(_state(state), FINAL))
                case ["TRANSITION" | "T", source, target, p, *word] if len(word) < 2 and 0 <= float(p) <= 1:
                    if float(p):
                        label = (Kind.WORD, word[0]) if word else (Kind.EMPTY, "")
                        arcs.append(Arc(_state(source), _state(target), abs(math.log(float(p))), *label))
                case [first, *_] if first not in ("NUM_STATES", "N", "FSG_END") and first[0] != "#":
                    raise ValueError
        except ValueError:
            raise InputError("this is no line of a finite-state grammar", _REMEDY, path, number) from None
    if len(arcs) > MAX_ARCS:
        raise too_large("the grammar", path)
    return Phrases.trimmed(arcs)


def _state(text: str) -> int:
    if int(text) < 0:
        raise ValueError
    return FINAL + 1 + int(text)
