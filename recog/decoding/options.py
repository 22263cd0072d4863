"""How much work a decode does, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

from recog.acoustic.scorer import Scorer
from recog.adaptation import METHODS, check_methods
from recog.base.errors import SettingsError
from recog.base.scores import Scores
from recog.base.settings import require
from recog.base.types import AnyPath, Array
from recog.lm.grammar import Grammar
from recog.search.decoder import SearchSettings


@dataclass(frozen=True)
class Preset:
    """Its widths are multiples of the model's own."""

    beams: float
    max_active: float
    adapt: bool = False
    adaptation_passes: int = 1
    minimum_risk: bool = False
    exact_scores: bool = False


PRESETS = {
    "fast": Preset(beams=0.8, max_active=0.4),
    "balanced": Preset(beams=1.0, max_active=1.0),
    "accurate": Preset(
        beams=1.2, max_active=2.5, adapt=True, adaptation_passes=2, minimum_risk=True, exact_scores=True
    ),
}
# An adapted model's scores are sharper, so the same beam prunes more right paths.
_ADAPTED_BEAMS = 1.15


class OptionKeywords(TypedDict, total=False):
    """The keywords that `Model.transcribe` describes: the grammar, and the fields of `Options`."""

    grammar: Grammar | AnyPath | None
    preset: str
    adapt: bool | None
    adapt_with: Sequence[str] | None
    beam: float | None
    max_active: int | None
    lm_weight: float | None
    word_penalty: float | None
    alternatives: int
    lattices: bool
    digits: bool
    channel: int | None
    threshold: float | None


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the preset or the model."""

    preset: str = "balanced"
    adapt: bool | None = None
    adapt_with: tuple[str, ...] | None = None
    beam: float | None = None
    max_active: int | None = None
    lm_weight: float | None = None
    word_penalty: float | None = None
    alternatives: int = 0
    lattices: bool = False
    digits: bool = False
    channel: int | None = None
    threshold: float | None = None  # the least confidence at which a command or a keyword is accepted

    def __post_init__(self) -> None:
        if self.preset not in PRESETS:
            raise SettingsError(f"unknown preset {self.preset!r}", f"Choose from: {', '.join(PRESETS)}.")
        check_methods(self.adapt_with or ())
        require(self.alternatives >= 0, "alternatives cannot be negative")
        require(self.threshold is None or 0 <= self.threshold <= 1, "threshold must be from 0 to 1")

    @property
    def adaptation_methods(self) -> tuple[str, ...]:
        adapt = self.adapt if self.adapt is not None else bool(self.adapt_with) or PRESETS[self.preset].adapt
        return (self.adapt_with or METHODS) if adapt else ()

    @property
    def _effort(self) -> Preset:
        """The preset, with more care if it was not made for adapted models and gets one."""
        preset = PRESETS[self.preset]
        if self.adaptation_methods and not preset.adapt:
            return replace(preset, beams=preset.beams * _ADAPTED_BEAMS, exact_scores=True)
        return preset

    def scores(self, emissions: Scorer, frames: Array) -> Scores:
        return emissions.scores(frames) if self._effort.exact_scores else emissions.quick_scores(frames)

    def search(self, defaults: SearchSettings) -> SearchSettings:
        preset = self._effort
        settings = replace(
            defaults,
            beam=defaults.beam * preset.beams,
            lattice_beam=defaults.lattice_beam * preset.beams,
            max_active=max(1, round(defaults.max_active * preset.max_active)),
        )
        given = {name: getattr(self, name) for name in ("beam", "max_active", "lm_weight", "word_penalty")}
        return replace(settings, **{name: value for name, value in given.items() if value is not None})
