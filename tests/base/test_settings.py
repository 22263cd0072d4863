import json
import re
from dataclasses import asdict, dataclass
from typing import Literal

import pytest

from recog.base.errors import SettingsError
from recog.base.settings import override, require


@dataclass(frozen=True)
class Search:
    beam: float = 10.0
    max_active: int | None = 100

    def __post_init__(self):
        require(self.beam > 0, "beam must be positive")


@dataclass(frozen=True)
class Recipe:
    kind: Literal["plp", "mfcc"] = "plp"
    warps: tuple[float, ...] = (1.0,)
    verbose: bool = False
    search: Search = Search(max_active=7)


def test_only_what_is_named_changes():
    changed = override(Recipe(), {"Kind": " MFCC", "warps": [1, 0.9], "search": {"beam": 3}})
    assert changed == Recipe("mfcc", (1.0, 0.9), False, Search(3.0, 7))
    assert type(changed.search.beam) is float
    assert override(Search(), {"max-active": None}).max_active is None


def test_settings_survive_json():
    recipe = Recipe("mfcc", (0.8, 1.2), True, Search(2.5, None))
    assert override(Recipe(), json.loads(json.dumps(asdict(recipe)))) == recipe


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"search": {"bean": 1}}, "unknown setting 'search.bean'. Did you mean 'beam'?"),
        ({"zzz": 1}, "Choose from: kind, warps"),
        ({"search": 3}, "'search' is a section"),
        ({"kind": "lpc"}, "Choose from: plp, mfcc"),
        ({"warps": 1.0}, "must be a list"),
        ({"warps": ["1"]}, "must be a number"),
        ({"verbose": 1}, "must be true or false"),
        ({"search": {"max_active": True}}, "must be a whole number"),
        ({"search": {"beam": float("nan")}}, "must be a number"),
        ({"search": {"beam": 10**400}}, "must be a number"),
        ({"search": {"beam": -1}}, "beam must be positive"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        override(Recipe(), values)
