"""Frozen settings, filled from a recipe or a manifest with every name, type and range checked."""

import dataclasses
import difflib
import math
import sys
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from recog.base.errors import SettingsError

T = TypeVar("T")

_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def require(condition: object, problem: str) -> None:
    """For a settings class's `__post_init__`: refuse a value that is out of range."""
    if not condition:
        raise SettingsError(problem)


def require_within(settings: object, **ranges: tuple[float, float]) -> None:
    """As `require`, for fields that each have a lowest and a highest value."""
    for name, (lowest, highest) in ranges.items():
        require(
            lowest <= getattr(settings, name) <= highest, f"'{name}' must be from {lowest:g} to {highest:g}"
        )


def override(settings: T, values: Mapping[str, Any], section: str = "") -> T:
    """A copy of a frozen dataclass with some fields replaced. A nested mapping overrides a nested class."""
    current: Any = settings
    hints = typing.get_type_hints(type(settings))
    names = [field.name for field in dataclasses.fields(current)]
    changes = {}
    for key, value in values.items():
        name = key.strip().lower().replace("-", "_")
        if name not in names:
            close = difflib.get_close_matches(name, names, n=1)
            remedy = f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."
            raise SettingsError(f"unknown setting '{section}{key}'", remedy)
        if not dataclasses.is_dataclass(getattr(current, name)):
            changes[name] = _convert(value, hints[name], section + name)
        elif isinstance(value, Mapping):
            changes[name] = override(getattr(current, name), value, f"{section}{name}.")
        else:
            raise SettingsError(f"'{section}{key}' is a section", f"Write it as [{section}{key}].")
    return dataclasses.replace(current, **changes)


def _convert(value: Any, hint: Any, name: str) -> Any:
    if type(value).__module__ == "numpy":
        value = value.tolist()
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        if value is None and type(None) in arguments:
            return None
        return _convert(value, arguments[0], name)
    if origin is Literal:
        choice = value.strip().lower() if isinstance(value, str) else value
        if choice not in arguments:
            raise SettingsError(f"'{name}' cannot be {value!r}", f"Choose from: {', '.join(arguments)}.")
        return choice
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise SettingsError(f"'{name}' must be a list, not {value!r}", "Write it in square brackets.")
        return tuple(_convert(item, arguments[0], name) for item in value)
    if origin is dict and isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Mapping) and hasattr(hint, "_fields"):  # a named tuple of numbers
        require(set(value) == set(hint._fields), f"'{name}' must have just these: {', '.join(hint._fields)}")
        return hint(*(_convert(value[field], float, f"{name}.{field}") for field in hint._fields))
    if hint is float and value in ("inf", "-inf"):  # as a manifest has them
        return float(value)
    if hint is int and type(value) is int and abs(value) >= 1 << 63:
        raise SettingsError(f"'{name}' is too large", "Give a number that fits 64 bits.")
    if hint is float and type(value) is int and abs(value) <= sys.float_info.max:
        return float(value)
    if hint is float and type(value) is float and not math.isnan(value):
        return value
    if hint is not float and type(value) is hint:
        return value
    raise SettingsError(f"'{name}' must be {_TYPE_NAMES.get(hint, 'a section')}, not {value!r}")
