"""A speech recogniser for the CPU."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

__all__ = [
    "ExactFamily",
    "ExponentialFamily",
    "Grammar",
    "Model",
    "RecogError",
    "Recognizer",
    "Result",
    "Segment",
    "Word",
    "adapt",
    "read_corpus",
    "register_family",
    "train",
    "tune",
]

# Each name is imported on first use, so that `recog --help` and `recog score` need not load Numba.
_HOMES = {
    "ExactFamily": "acoustic.exponential.family",
    "ExponentialFamily": "acoustic.exponential.family",
    "Grammar": "lm.grammar",
    "Model": "model",
    "Recognizer": "decoding.recognizer",
    "register_family": "acoustic.exponential.mixtures",
    "RecogError": "base.errors",
    "Result": "decoding.results",
    "Segment": "decoding.results",
    "Word": "decoding.results",
    "adapt": "fitting",
    "read_corpus": "training.corpus",
    "train": "fitting",
    "tune": "tuning",
}

if TYPE_CHECKING:
    from recog.acoustic.exponential.family import ExactFamily, ExponentialFamily
    from recog.acoustic.exponential.mixtures import register_family
    from recog.base.errors import RecogError
    from recog.decoding.recognizer import Recognizer
    from recog.decoding.results import Result, Segment, Word
    from recog.fitting import adapt, train
    from recog.lm.grammar import Grammar
    from recog.model import Model
    from recog.training.corpus import read_corpus
    from recog.tuning import tune
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'recog' has no attribute {name!r}")
        return getattr(importlib.import_module(f"recog.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
