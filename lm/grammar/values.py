"""Typed values, from the tags with which the ready grammars spell them. All can be written as JSON."""

import contextlib
import re
from collections.abc import Callable
from typing import Any

_SECONDS = {"D": 86400, "H": 3600, "M": 60, "S": 1}
_DATE_FIELDS = {"Y": "year", "M": "month", "D": "day", "W": "weekday"}
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,15})?")


def scalar(text: str) -> Any:
    """A number or a truth value if it is written as one, and else the text. So `007` stays text."""
    if _NUMBER.fullmatch(text):
        return float(text) if "." in text else int(text)
    return {"true": True, "false": False}.get(text, text)


def whole_if_possible(value: float) -> int | float:
    return int(value) if value == int(value) else round(value, 9)


def _number(tags: str) -> int | float:
    return whole_if_possible(float(tags))


def _duration(tags: str) -> int | float:
    """In seconds. `1H+` is an hour and a half."""
    parts = re.findall(r"([\d.]+)([DHMS])(\+?)", tags)
    return whole_if_possible(sum((float(n) + len(half) / 2) * _SECONDS[unit] for n, unit, half in parts))


def _date(tags: str) -> dict[str, int]:
    if tags[0] in "+-":
        return {"days_from_today": int(tags)}
    said = dict(re.findall(r"([A-Z])(\d+)", tags))
    return {name: int(said[letter]) for letter, name in _DATE_FIELDS.items() if letter in said}


def _time(tags: str) -> dict[str, int]:
    hour, minute = map(int, re.findall(r"\d+", tags))
    if tags.endswith("m"):
        return {"hour": hour % 12 + 12 * tags.endswith("pm"), "minute": minute}
    return {"hour": hour, "minute": minute} | ({"am_or_pm": True} if hour <= 12 else {})


def _money(tags: str) -> dict[str, Any]:
    amount = tags.rstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ")
    return {"amount": float(amount), "currency": tags.removeprefix(amount) or None}


TYPES: dict[str, Callable[[str], Any]] = {
    "number": _number,
    "duration": _duration,
    "date": _date,
    "time": _time,
    "money": _money,
    "code": str,
}

# Rhasspy's converters, which take a slot's value.
CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "int": lambda value: int(float(value)),
    "float": float,
    "bool": lambda value: str(value).lower() not in ("0", "false", ""),
    "lower": lambda value: str(value).lower(),
    "upper": lambda value: str(value).upper(),
}


def converted(value: Any, converter: str) -> Any:
    """A value that does not convert stays as it is: what was said is worth more than an error."""
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        return CONVERTERS[converter](value)
    return value
