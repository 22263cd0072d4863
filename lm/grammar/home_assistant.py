"""Home Assistant's sentence files, in YAML or JSON. The package hassil parses their templates."""

import itertools
import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from recog.base.errors import InputError, RecogError
from recog.base.text import list_some
from recog.lm.grammar.arcs import FINAL, MAX_ARCS, START, Arc, Kind, by_source, too_large
from recog.lm.grammar.expansion import Linked, expand
from recog.lm.grammar.jsgf import NULL, VOID, Expansion, Mark, Series, any_of, bare, slot
from recog.lm.grammar.meaning import constant
from recog.lm.grammar.phrases import FREE_TEXT, Phrases, list_key
from recog.lm.grammar.ranges import Range
from recog.lm.grammar.values import scalar

log = logging.getLogger(__name__)

SUFFIXES = ".yaml", ".yml", ".json"

_SPACE = " "
_SIGNS = str.maketrans({"%": " percent ", "°": " degrees ", "-": " ", "_": " "})
_TENTHS = {None: (), "halves": (5,), "tenths": tuple(range(1, 10))}
_MAX_PERMUTED = 5
# Skip words are taken only at a sentence's ends, and these only at its start.
_OPENS_A_REQUEST = re.compile(r"(i|i'd|can|could|would) ", re.IGNORECASE)
_MAPPING = re.compile(r'\A\s*\{\s*"|^(intents|context):[ \t]*(#.*)?$', re.MULTILINE)
_LAYOUT = "Under 'intents', give each intent 'data': a list of blocks, each with a list of 'sentences'."


def looks_like_sentences(text: str, path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml") or bool(_MAPPING.search(text))


def read(texts: Mapping[Path, str], path: Path, lists: Mapping[str, Phrases]) -> Phrases:
    """The files are merged, as Home Assistant merges those of a folder. Errors name `path` if no one file."""
    hassil, merged = _hassil(), {"language": "en"}
    try:
        for file, text in texts.items():
            hassil.util.merge_dict(merged, _mapping(text, file))
        if not merged.get("intents"):
            raise InputError("there are no intents here", _LAYOUT, path)
        return _Reader(hassil.Intents.from_dict(merged), lists, texts).phrases()
    except InputError as error:
        raise InputError(error.problem, error.remedy, error.path or path, error.line) from None
    except RecursionError:
        raise InputError("a rule refers to itself, or is nested too deep", "Write it out.", path) from None
    except hassil.parser.ParseError:
        raise InputError("a rule or a list's value is malformed", "Check its brackets.", path) from None
    except (AssertionError, AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        # hassil does not check a file's layout, and fails wherever it first matters.
        detail = f"{error} is missing" if isinstance(error, KeyError) else f"{error!s:.100}"
        problem = f"this is not laid out as Home Assistant's sentences ({detail})"
        raise InputError(problem, _LAYOUT, path) from None


def _hassil() -> ModuleType:
    try:
        import hassil.parser
        import hassil.util
    except ImportError:
        problem = "reading Home Assistant's sentences needs the package hassil"
        raise RecogError(problem, "Install recog with the extra 'home-assistant'.") from None
    return hassil


def _mapping(text: str, path: Path) -> dict[str, Any]:
    import yaml

    # By the rules of YAML 1.1, the words "on" and "no" would be truth values.
    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_constructor("tag:yaml.org,2002:bool", lambda _, node: scalar(node.value.lower()))
    try:
        content = json.loads(text) if path.suffix.lower() == ".json" else yaml.load(text, loader)
    except json.JSONDecodeError as error:
        problem = f"this is not JSON: {error.msg}"
        raise InputError(problem, "Check its commas and quotes.", path, error.lineno) from None
    except yaml.YAMLError as error:
        mark, remedy = getattr(error, "problem_mark", None), "Check its indentation, and quote each sentence."
        raise InputError("this is not YAML", remedy, path, mark and mark.line + 1) from None
    if isinstance(content, dict) and "context" in content and "intents" not in content:
        raise InputError("this is a Rhino context, which is not read", "Write its expressions in JSGF.", path)
    if not isinstance(content, dict | None):
        raise InputError("this is not laid out as Home Assistant's sentences", _LAYOUT, path)
    return content or {}


class _Reader:
    """A template joins letters, as in `light[s]`. It is expanded in pieces, and these are then made words."""

    def __init__(self, intents: Any, given: Mapping[str, Phrases], texts: Mapping[Path, str]) -> None:
        self._hassil, self._intents, self._given, self._texts = _hassil(), intents, given, texts
        self._lists: dict[str, Phrases] = {}
        self._keys: dict[tuple[int, tuple[int, ...]], str] = {}
        self._unfilled: dict[str, None] = {}
        self._size = 0

    def phrases(self) -> Phrases:
        blocks = [(name, block) for name, intent in self._intents.intents.items() for block in intent.data]
        sentences = any_of(itertools.starmap(self._block, blocks))
        skipped = self._intents.skip_words
        opening, closing = (
            _any_or_none(skipped),
            _any_or_none(itertools.filterfalse(_OPENS_A_REQUEST.match, skipped)),
        )
        pieces = expand([Linked(None, Series((opening, sentences, closing)))], self._lists)
        if self._unfilled:
            message = "these lists are not given, so the sentences that need them cannot be said: %s"
            log.warning(message, list_some(list(self._unfilled)))
        return _as_words(pieces).unweighted()

    def _block(self, intent: str, block: Any) -> Expansion:
        """Its meaning comes last, so that sentences of different intents can share their beginnings."""
        if isinstance(block.sentence_texts, str):
            raise InputError(f"the sentences of {intent} are not a list", "Put '- ' before each.")
        sentences = any_of(self._sentence(text, block) for text in block.sentence_texts)
        implied = [slot(name, NULL, constant(value)) for name, value in block.slots.items()]
        return Series((sentences, *implied, Mark(Kind.RULE, str(intent))))

    def _sentence(self, text: str, block: Any) -> Expansion:
        try:
            return self._expansion(self._hassil.parse_sentence(text).expression, block)
        except (self._hassil.parser.ParseError, AssertionError):
            problem, remedy = f"the sentence {text!r:.80} is malformed", "Check its brackets."
        except InputError as error:
            problem, remedy = error.problem, error.remedy
        lines = (
            (path, whole[: whole.find(text)].count("\n") + 1)
            for path, whole in self._texts.items()
            if text in whole
        )
        raise InputError(problem, remedy, *next(lines, ()))

    def _expansion(self, node: Any, block: Any) -> Expansion:
        kinds = self._hassil.expression
        self._size += 1
        if self._size > 2 * MAX_ARCS:
            raise too_large("the grammar")
        if isinstance(node, kinds.TextChunk):
            return _pieces(node.text)
        if isinstance(node, kinds.RuleReference):
            rule = block.expansion_rules.get(node.rule_name) or self._intents.expansion_rules.get(
                node.rule_name
            )
            if rule is None:
                remedy = "Add it to 'expansion_rules', or give a folder that also holds the file that has it."
                raise InputError(f"the rule <{node.rule_name}> is not defined", remedy)
            return self._expansion(rule.expression, block)
        if isinstance(node, kinds.ListReference):
            return slot(node.slot_name, self._list(node, block))
        items = [self._expansion(item, block) for item in node.items]
        if isinstance(node, kinds.Alternative):
            return any_of(items)
        if isinstance(node, kinds.Permutation):
            if len(items) > _MAX_PERMUTED:
                raise InputError(f"more than {_MAX_PERMUTED} parts may come in any order", "Fix some.")
            return any_of(map(Series, itertools.permutations(items)))
        return items[0] if len(items) == 1 else Series(tuple(items))

    def _list(self, reference: Any, block: Any) -> Expansion:
        name, kinds = reference.list_name, self._hassil.intents
        if inline := Range.parse(name):
            return inline
        listed = block.slot_lists.get(name) or self._intents.slot_lists.get(name)
        if name in self._given or listed is None:
            if name not in self._given:
                self._unfilled[name] = None
            self._lists[name] = self._given.get(name, Phrases(()))
            return Mark(Kind.LIST, name)
        if isinstance(listed, kinds.WildcardSlotList):
            return Mark(Kind.LIST, FREE_TEXT)
        if isinstance(listed, kinds.RangeSlotList):
            tenths = _TENTHS[listed.fraction_type and listed.fraction_type.value]
            return Range(listed.start, listed.stop, listed.step, tenths, listed.multiplier or 1.0).checked()
        # A block may take only some values, such as the names of lights.
        chosen = tuple(at for at, value in enumerate(listed.values) if _suits(value.context or {}, block))
        if (key := self._keys.get((id(listed), chosen))) is None:
            key = self._keys[id(listed), chosen] = list_key(name, str(len(self._keys)))
            self._lists[key] = self._values(name, [listed.values[at] for at in chosen], block)
        return Mark(Kind.LIST, key)

    def _values(self, name: str, values: Sequence[Any], block: Any) -> Phrases:
        def entry(value: Any) -> Expansion:
            reading = "" if value.value_out is None else constant(value.value_out)
            return slot("", self._expansion(value.text_in, block), reading)

        pieces = expand([Linked(None, any_of(map(entry, values)))], self._lists)
        if pieces.lists:
            raise InputError(f"a value of the list {name} refers to a list", "Write its phrases out.")
        return _as_words(pieces).unweighted()


def _suits(context: Mapping[str, Any], block: Any) -> bool:
    """What a value does not say of itself may come from elsewhere, such as the room of the microphone."""

    def is_among(key: str, wanted: Any) -> bool:
        wanted = wanted.get("value") if isinstance(wanted, dict) else wanted
        return wanted is None or context[key] in (wanted if isinstance(wanted, list) else [wanted])

    return all(is_among(*pair) for pair in block.requires_context.items() if pair[0] in context) and not any(
        is_among(*pair) for pair in block.excludes_context.items() if pair[0] in context
    )


def _any_or_none(phrases: Iterable[str]) -> Expansion:
    return any_of([NULL, *(_pieces(f" {each} ") for each in phrases)])


def _pieces(text: str) -> Expansion:
    if re.search(r"\d/\d", text):  # A fraction in figures is for typing.
        return VOID
    pieces = re.findall(r"\S+| ", re.sub(r"\s+", _SPACE, text.translate(_SIGNS)))
    return pieces[0] if len(pieces) == 1 else Series(tuple(pieces))


def _as_words(pieces: Phrases) -> Phrases:
    """A state is an old one, with the letters of the word so far. A space or a mark ends the word."""
    outgoing, spare = by_source(pieces.arcs), itertools.count(FINAL + 1)
    numbers, waiting, arcs = {(START, ""): START, (FINAL, ""): FINAL}, [(START, "")], []
    while waiting:
        state, letters = place = waiting.pop()
        for _, target, _, kind, text in outgoing[state]:
            source, is_piece = numbers[place], kind == Kind.WORD and text != _SPACE
            rest = letters + text if is_piece or kind == Kind.EMPTY else ""
            word = "" if rest and target != FINAL else bare(rest or letters)
            if (after := (target, rest if target != FINAL else "")) not in numbers:
                numbers[after] = next(spare)
                waiting.append(after)
            if word:
                arcs.append(Arc(source, source := next(spare), 0.0, Kind.WORD, word))
            arcs.append(Arc(source, numbers[after], 0.0, *((kind, text) if kind > Kind.WORD else ())))
        if len(arcs) > 3 * MAX_ARCS:
            raise too_large("the grammar")
    return replace(pieces, arcs=tuple(arcs))
