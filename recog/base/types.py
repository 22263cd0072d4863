"""Type names shared by every layer."""

from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
AnyPath: TypeAlias = str | PathLike[str]
