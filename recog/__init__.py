"""A speech recogniser for the CPU."""

import importlib
from typing import TYPE_CHECKING, Any

from recog.base import moved
from recog.base.version import __version__ as __version__

moved.install()

__all__ = [
    "Event",
    "ExactFamily",
    "ExponentialFamily",
    "Grammar",
    "Model",
    "RecogError",
    "Recognizer",
    "Result",
    "Segment",
    "Slot",
    "Word",
    "adapt",
    "read_corpus",
    "register_family",
    "train",
    "tune",
]

# Each name is imported on first use, so that `recog --help` and `recog score` need not load Numba.
_HOMES = {
    "Event": "decoding.events",
    "ExactFamily": "acoustic.mixtures.exponential.family",
    "ExponentialFamily": "acoustic.mixtures.exponential.family",
    "Grammar": "lm.grammar",
    "Model": "model",
    "Recognizer": "decoding.recognizer",
    "register_family": "acoustic.mixtures.exponential.mixtures",
    "RecogError": "base.errors",
    "Result": "results",
    "Segment": "results",
    "Slot": "results",
    "Word": "results",
    "adapt": "training.adapting",
    "read_corpus": "corpus",
    "train": "training.fitting",
    "tune": "training.tuning",
}

if TYPE_CHECKING:
    from recog.acoustic.mixtures.exponential.family import ExactFamily, ExponentialFamily
    from recog.acoustic.mixtures.exponential.mixtures import register_family
    from recog.base.errors import RecogError
    from recog.corpus import read_corpus
    from recog.decoding.events import Event
    from recog.decoding.recognizer import Recognizer
    from recog.lm.grammar import Grammar
    from recog.model import Model
    from recog.results import Result, Segment, Slot, Word
    from recog.training.adapting import adapt
    from recog.training.fitting import train
    from recog.training.tuning import tune
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'recog' has no attribute {name!r}")
        return getattr(importlib.import_module(f"recog.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
