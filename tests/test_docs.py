"""The manual's examples run, what it names exists, and its references are complete."""

import importlib.util
import re

import click
import pytest

from recog.cli.main import cli
from scripts import reference
from scripts.evaluate import __main__ as evaluation
from scripts.pages import DOCS, ROOT, blocks_of

INDEX = DOCS / "README.md"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"^```.*?^```", "", text_of(page), flags=re.M | re.S)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", text_of(page), re.M | re.S)


def links(page):
    """The file and the anchor of each link within the checkout."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]*`", "", prose_of(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_of([page for page in PAGES if examples(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("docs", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)


@each_of(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{target}#{anchor}"


@each_of(PAGES)
def test_paths_and_scripts_exist(page):
    paths = re.findall(r"`((?:recog|frontend|lm|search|scripts|tests|docs)/[\w./-]+)`", text_of(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []
    scripts = re.findall(r"-m (scripts(?:\.[a-z_]+)+)", text_of(page))
    assert [name for name in scripts if not importlib.util.find_spec(name)] == []


def test_the_index_lists_every_page():
    assert {target for target, _ in links(INDEX)} == {page.resolve() for page in PAGES[1:] if page != INDEX}


def commands(command=cli, name="recog"):
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for each in command.list_commands(context):
            yield from commands(command.get_command(context, each), f"{name} {each}")


def test_the_command_lines_page_has_every_command_and_option_and_no_other():
    text = text_of(DOCS / "reference" / "command-line.md")
    assert [name for name, _ in commands() if name not in text] == []
    options = {
        flag
        for _, each in commands()
        for option in each.params
        for flag in option.opts + option.secondary_opts
    }
    assert set(re.findall(r"--[a-z][\w-]*", text)) == {flag for flag in options if flag.startswith("--")}


def test_the_api_reference_matches_the_docstrings():
    assert blocks_of(reference.PAGE) == reference.blocks(), "Run `make docs`."


def test_the_models_card_has_a_place_for_every_measurement():
    assert blocks_of(evaluation.CARD).keys() == evaluation.PARTS.keys()
