"""The emission families by name. A family's module is imported when it is first asked for."""

import pkgutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from recog.base.errors import ModelError, SettingsError
from recog.base.storage import Saved
from recog.base.types import AnyPath

if TYPE_CHECKING:
    from recog.acoustic.mixtures.family import Emissions

KIND, FORMAT = "emission model", 1
LOG_LINEAR = "log-linear"  # a network's output layer, which is no family since EM cannot train it

_CLASSES = {
    "abs-power": "recog.acoustic.mixtures.exponential.abs_power:AbsPowerMixtures",
    "exponential-gaussian": "recog.acoustic.mixtures.exponential.gaussian:DiagonalGaussianMixtures",
    "gaussian": "recog.acoustic.mixtures.gaussian:GaussianMixtures",
    "multi-stream": "recog.acoustic.mixtures.multi_stream:MultiStreamMixtures",
    "pancake": "recog.acoustic.mixtures.pancake:PancakeMixtures",
    "pog": "recog.acoustic.mixtures.pog:ProductOfGaussians",
    "pomog": "recog.acoustic.mixtures.pog:ProductOfMixtures",
    "power-exponential": "recog.acoustic.mixtures.power_exponential:PowerExponentialMixtures",
    "quadrant": "recog.acoustic.mixtures.exponential.quadrant:QuadrantMixtures",
    "richter": "recog.acoustic.mixtures.richter:RichterMixtures",
}


class _Families(Mapping[str, type["Emissions"]]):
    def __init__(self) -> None:
        self._defined: dict[str, type[Emissions]] = {}

    def define(self, family: type["Emissions"]) -> None:
        """Add a user's family for the life of this process, or replace an earlier one of its name."""
        if family.name in (*_CLASSES, LOG_LINEAR):
            raise SettingsError(f"recog has its own emission family '{family.name}'", "Choose another name.")
        self._defined[family.name] = family

    def __getitem__(self, name: str) -> type["Emissions"]:
        return self._defined.get(name) or pkgutil.resolve_name(_CLASSES[name])

    def __contains__(self, name: object) -> bool:
        return name in _CLASSES or name in self._defined

    def __iter__(self) -> Iterator[str]:
        return iter([*_CLASSES, *self._defined])

    def __len__(self) -> int:
        return len(_CLASSES) + len(self._defined)


FAMILIES = _Families()


def load_emissions(folder: AnyPath) -> "Emissions":
    """Read what `Emissions.save` wrote, whatever its family."""
    saved = Saved(folder, KIND, FORMAT)
    name = saved.field("family", str)
    if name == LOG_LINEAR:
        return pkgutil.resolve_name("recog.acoustic.network:LogLinear").restore(saved)
    if name not in FAMILIES:
        remedy = "If it is your own, import the module that registers it first. Otherwise upgrade recog."
        raise ModelError(f"this recog does not know the emission family '{name}'", remedy, folder)
    family = FAMILIES[name]
    return family.restore(saved, saved.settings("settings", family.Settings()))
