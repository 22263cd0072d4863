"""Write the API reference from the public calls' signatures and docstrings: python -m scripts.reference

Docstrings are in NumPy's style.
"""

import ast
import inspect
import itertools
import pkgutil
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import recog
from recog import vosk
from scripts.pages import DOCS, fill

PAGE = DOCS / "reference" / "api.md"

# What the public calls take and give, besides what `recog` exports.
RELATED = (
    "recog.results.results:Alternative",
    "recog.results.results:TimedLattice",
    "recog.alignment.aligned:AlignedText",
    "recog.alignment.aligned:AlignedWord",
    "recog.alignment.aligned:AlignedPhone",
    "recog.lm.grammar.meaning:Match",
    "recog.corpus.utterance:Utterance",
    "recog.training.tuning:Tuning",
    "recog.base.errors:InputError",
    "recog.base.errors:SettingsError",
    "recog.base.errors:ModelError",
    "recog.base.errors:OutputError",
)
# These open the page, in this order. Any other public name follows them.
_FIRST = (
    "Model",
    "Recognizer",
    "Grammar",
    "Result",
    "Segment",
    "Slot",
    "Word",
    "read_corpus",
    "train",
    "adapt",
    "tune",
)
# Members without an underscore, since other modules use them, that are no concern of a user's.
_INTERNAL = {
    "Grammar.phrases",
    *(f"ExponentialFamily.{name}" for name in ("compiled", "tail_features", "check")),
}
_LISTS = "Parameters", "Attributes", "Returns", "Yields", "Raises"
_WIDTH = 90


def blocks() -> dict[str, str]:
    exported = {name: getattr(recog, name) for name in (*_FIRST, *recog.__all__)}
    related = {path.partition(":")[2]: pkgutil.resolve_name(path) for path in RELATED}
    groups = {
        "recog": exported,
        "related": {name: each for name, each in related.items() if name not in exported},
        "vosk": {f"vosk.{name}": getattr(vosk, name) for name in vosk.__all__},
    }
    entries = {
        group: "\n\n".join(part for name, each in named.items() for part in _entry(name, each))
        for group, named in groups.items()
    }
    contents = ", ".join(f"[`{name}`](#{name.lower()})" for name in exported | groups["related"])
    return {"contents": contents} | entries


def _entry(name: str, thing: Any) -> Iterator[str]:
    source = textwrap.dedent(inspect.getsource(thing))
    (definition,) = ast.parse(source).body
    yield f"### {name}"
    if isinstance(definition, ast.FunctionDef):
        yield from _function(name, definition)
        return
    assert isinstance(definition, ast.ClassDef)
    yield from _markdown(ast.get_docstring(definition) or "")
    members = [node for node in definition.body if _is_public(name, node)]
    lines = [line for node in members for line in _outline(name, node, source.splitlines())]
    if name not in recog.__all__ and not name.startswith("vosk."):
        lines.insert(0, f"from {thing.__module__} import {name}")
    if lines:
        yield _code(lines)
    for method in filter(_has_section, members):
        assert isinstance(method, ast.FunctionDef)
        yield f"#### {name}.{method.name}"
        yield from _function(f"{name}.{method.name}", method)


def _function(name: str, definition: ast.FunctionDef) -> Iterator[str]:
    yield _code([_signature(name, definition)])
    yield from _markdown(ast.get_docstring(definition) or "")


def _is_public(owner: str, node: ast.stmt) -> bool:
    if isinstance(node, ast.FunctionDef):
        name = "" if node.name == "__init__" else node.name
    elif isinstance(node, ast.AnnAssign | ast.Assign):
        name = ast.unparse(node).partition(":")[0]
    else:
        return False
    return not name.startswith("_") and f"{owner}.{name}" not in _INTERNAL


def _decorators(function: ast.FunctionDef) -> str:
    return " ".join(map(ast.unparse, function.decorator_list))


def _has_section(node: ast.stmt) -> bool:
    """Methods with a docstring do. All other members are lines of their class's outline."""
    if not isinstance(node, ast.FunctionDef) or node.name == "__init__":
        return False
    return "property" not in _decorators(node) and bool(ast.get_docstring(node))


def _outline(owner: str, node: ast.stmt, source: list[str]) -> Iterator[str]:
    if not isinstance(node, ast.FunctionDef):
        first = node.lineno - 1
        while source[first - 1].lstrip().startswith("#"):
            first -= 1
        yield textwrap.dedent("\n".join(source[first : node.end_lineno]))
    elif node.name == "__init__":
        if owner.startswith("vosk."):  # The other classes are made by recog's own calls.
            yield _signature(owner, node).removesuffix(" -> None")
        # An attribute is documented by a string on the line after it is set.
        for before, after in itertools.pairwise(node.body):
            match before, after:
                case ast.Assign(targets=[ast.Attribute(attr=name)]), ast.Expr(ast.Constant(str(remark))):
                    yield f"{name}  # {remark}"
    elif "property" in _decorators(node):
        remark = " ".join((ast.get_docstring(node) or "").split())
        yield f"{node.name}: {_returned(node)}  # {remark}".removesuffix("  # ")
    elif not _has_section(node) and ".setter" not in _decorators(node):
        yield _signature(node.name, node)


def _returned(function: ast.FunctionDef) -> str:
    return ast.unparse(function.returns).strip("'") if function.returns else "Any"


def _signature(name: str, function: ast.FunctionDef) -> str:
    """Without the parameters' types, which the docstring gives in words."""
    for node in ast.walk(function.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    parameters = re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(function.args))
    call = textwrap.fill(f"{name}({parameters})", _WIDTH, subsequent_indent="    ")
    return f"{call} -> {_returned(function)}"


def _code(lines: Iterable[str], language: str = "text") -> str:
    return "\n".join([f"```{language}", *lines, "```"])


def _markdown(docstring: str) -> Iterator[str]:
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    if summary.strip():
        yield _escaped(summary.strip())
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            yield _code([re.sub(r" *# doctest:.*", "", body.strip())], "pycon")
        else:
            yield f"**{title}**"
            yield "\n".join(_items(body)) if title in _LISTS else _escaped(body.strip())


def _items(section: str) -> Iterator[str]:
    """Each item is a line of `names : type`, or of a type alone, with its description indented below."""
    for item in re.split(r"\n(?=\S)", section.strip()):
        head, _, description = item.partition("\n")
        names, _, kind = head.partition(" : ")
        label = f"`{names}` ({_escaped(kind)})" if kind else f"`{names}`"
        yield "- " + ": ".join(filter(None, [label, _escaped(" ".join(description.split()))]))


def _escaped(text: str) -> str:
    """Outside code, Markdown would take a grammar's <rule> for a tag of HTML."""
    parts = zip(text.split("`"), itertools.cycle([True, False]))
    return "`".join(part.replace("<", "&lt;") if is_prose else part for part, is_prose in parts)


if __name__ == "__main__":
    fill(PAGE, blocks())
