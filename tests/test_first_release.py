"""Programs that were written against the first release keep working."""

import functools
import importlib
import inspect
import pickle
import pkgutil
import tomllib
from pathlib import Path

import pytest

from recog import Model
from recog.base import moved
from recog.cli.main import cli
from recog.training.recipe import Recipe

ROOT = Path(__file__).parents[1]
RELEASE = tomllib.loads((ROOT / "tests" / "data" / "first-release.toml").read_text(encoding="utf-8"))


def test_every_module_imports_and_a_moved_one_is_the_very_same():
    for name in RELEASE["modules"].split():
        new_name = moved.MODULES.get(name.removeprefix("recog."), name.removeprefix("recog."))
        assert importlib.import_module(name) is importlib.import_module(f"recog.{new_name}")


@pytest.mark.parametrize("line", RELEASE["names"].splitlines(), ids=lambda line: line.partition("(")[0])
def test_a_documented_name_takes_the_same_arguments(line):
    name, is_callable, parameters = line.rstrip(")").partition("(")
    found = pkgutil.resolve_name(name)
    if not is_callable:
        return
    signature = inspect.signature(found)
    now = [each for each in signature.parameters if each != "self"]
    positional, _, _ = parameters.replace("=", "").replace(",", "").partition("*")
    assert now[: len(positional.split())] == positional.split()
    given = parameters.replace(",", "").replace("*", "").split()
    receiver = ["self"] if "self" in signature.parameters else []
    signature.bind(*receiver, **{each.rstrip("="): None for each in given})
    signature.bind(*receiver, **{each: None for each in given if not each.endswith("=")})


def test_renamed_things_answer_to_their_old_names(digits_model):
    for module, homes in moved.NAMES.items():
        for name in homes:
            pkgutil.resolve_name(f"recog.{module}:{name}")
    assert pickle.loads(b"crecog.decoding.language\nLanguage\n.").__name__ == "Dictation"
    assert Model.load(digits_model).pronouncer.network(["stop", "two"]).word.max() == 1
    with pytest.raises(ImportError):
        from recog.decoding.listening import Nose  # noqa: F401


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_a_command_keeps_its_flags(command):
    found = functools.reduce(lambda group, name: group.get_command(None, name), command.split()[1:], cli)
    flags = {flag for each in found.params for flag in (*each.opts, *each.secondary_opts)}
    assert flags >= set(RELEASE["flags"][command].split())


def test_a_recipe_keeps_its_settings():
    for name in RELEASE["recipe"].split():
        functools.reduce(getattr, name.split("."), Recipe())


@pytest.mark.parametrize("page", RELEASE["examples"])
def test_the_examples_of_its_manual_run(page, tmp_path, monkeypatch):
    for folder in ("docs", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    exec(compile(RELEASE["examples"][page], page, "exec"), {"__name__": "example"})
