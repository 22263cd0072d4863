"""The emission families by name. A family's module is imported when it is first asked for."""

import pkgutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from recog.base.errors import ModelError
from recog.base.storage import Saved
from recog.base.types import AnyPath

if TYPE_CHECKING:
    from recog.acoustic.family import Emissions

KIND, FORMAT = "emission model", 1

_CLASSES = {
    "gaussian": "recog.acoustic.gaussian:GaussianMixtures",
    "multi-stream": "recog.acoustic.multi_stream:MultiStreamMixtures",
    "pog": "recog.acoustic.pog:ProductOfGaussians",
    "power-exponential": "recog.acoustic.power_exponential:PowerExponentialMixtures",
    "richter": "recog.acoustic.richter:RichterMixtures",
}


class _Families(Mapping[str, type["Emissions"]]):
    def __getitem__(self, name: str) -> type["Emissions"]:
        return pkgutil.resolve_name(_CLASSES[name])

    def __contains__(self, name: object) -> bool:
        return name in _CLASSES

    def __iter__(self) -> Iterator[str]:
        return iter(_CLASSES)

    def __len__(self) -> int:
        return len(_CLASSES)


FAMILIES = _Families()


def load_emissions(folder: AnyPath) -> "Emissions":
    """Read what `Emissions.save` wrote, whatever its family."""
    saved = Saved(folder, KIND, FORMAT)
    name = saved.field("family", str)
    if name not in FAMILIES:
        raise ModelError(f"this recog does not know the emission family '{name}'", "Upgrade recog.", folder)
    family = FAMILIES[name]
    return family.restore(saved, saved.settings("settings", family.Settings()))
