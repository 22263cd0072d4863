"""Every setting of training, with its default. A TOML recipe overrides any of them."""

import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.registry import FAMILIES
from recog.base.errors import SettingsError
from recog.base.settings import override, require
from recog.base.text import read_text
from recog.base.types import AnyPath
from recog.frontend.cepstra import CepstraSettings
from recog.frontend.normalise import NormaliserSettings
from recog.search.decoder import SearchSettings
from recog.training.augment import check_condition
from recog.training.network.settings import NetworkSettings

USUAL_STATES_PER_PHONE = 3
NETWORK = "network"  # as an emission: Gaussians align the corpus, and then a network takes their place


@dataclass(frozen=True)
class DataSettings:
    # One copy of the corpus for each entry. "noise|room" takes one of the two for each group.
    # None follows the amount of speech.
    copies: tuple[str, ...] | None = None
    # This many recordings of a speaker at most are normalised and adapted together.
    group_size: int = 20
    # Every nth recording is padded, so that silence is not just the corpus's own background. 0 pads none.
    pad_every: int = 8

    def __post_init__(self) -> None:
        require(self.copies != (), "data.copies must name at least one condition")
        require(self.group_size >= 1, "data.group_size must be at least 1")
        require(self.pad_every >= 0, "data.pad_every cannot be negative")
        for copy in self.copies or ():
            for condition in copy.split("|"):
                check_condition(condition)


@dataclass(frozen=True)
class HmmSettings:
    # None follows the pace of the speech.
    states_per_phone: int | None = None
    # None follows the amount of speech.
    states: int | None = None
    components: int | None = None
    min_state_frames: int = 100
    alignment_beam: float = 10.0
    learn_pronunciations: bool = True

    def __post_init__(self) -> None:
        require(self.states_per_phone in (None, 1, 2, 3, 4, 5), "hmm.states_per_phone must be from 1 to 5")
        require(self.states is None or self.states >= 1, "hmm.states must be at least 1")
        require(self.components is None or self.components >= 1, "hmm.components must be at least 1")
        require(self.min_state_frames >= 1, "hmm.min_state_frames must be at least 1")
        require(self.alignment_beam > 0, "hmm.alignment_beam must be positive")

    def size_for(self, hours: float) -> tuple[int, int]:
        """Tied states and mixture components. Each grows more slowly than the data."""
        states = self.states or round(150 * (self.states_per_phone or USUAL_STATES_PER_PHONE) * hours**0.6)
        return states, self.components or round(3800 * hours**0.8)


@dataclass(frozen=True)
class Stage:
    """A run of EM. Mixtures grow during its first two thirds."""

    iterations: int
    realignments: int
    # Shares of the tied states and components that a final model would have, on this stage's data.
    states_share: float = 1.0
    components_share: float = 1.0
    # An early stage only aligns for the next one, so part of a large corpus is enough.
    max_hours: float | None = None

    def __post_init__(self) -> None:
        require(self.iterations >= 0 and self.realignments >= 0, "a stage's counts cannot be negative")
        require(0 < self.states_share <= 1 and 0 < self.components_share <= 1, "a share must be in (0, 1]")
        require(self.max_hours is None or self.max_hours > 0, "max_hours must be positive")

    def realigns_before(self, iteration: int) -> bool:
        """Realignments are spread evenly, and the first iteration uses the previous stage's."""
        gaps = min(self.realignments + 1, self.iterations)
        return (
            iteration > 0 and iteration * gaps // self.iterations > (iteration - 1) * gaps // self.iterations
        )


@dataclass(frozen=True)
class TransformSettings:
    splice_radius: int = 4
    dimension: int = 40
    mllt_iterations: int = 4
    # The transforms have few parameters, so this much speech estimates them well.
    max_hours: float = 4.0

    def __post_init__(self) -> None:
        require(0 <= self.splice_radius <= 20, "transforms.splice_radius must be from 0 to 20")
        require(self.dimension >= 1, "transforms.dimension must be at least 1")
        require(self.mllt_iterations >= 0, "transforms.mllt_iterations cannot be negative")
        require(self.max_hours > 0, "transforms.max_hours must be positive")


@dataclass(frozen=True)
class AdaptiveSettings:
    """Speaker-adaptive training. In each round the speakers' transforms are refined. With none, it is off."""

    rounds: int = 4
    iterations: int = 18
    realignments: int = 1
    vtln: bool = True

    def __post_init__(self) -> None:
        require(self.rounds >= 0 and self.iterations >= 1, "adaptive needs rounds >= 0 and iterations >= 1")
        require(self.realignments >= 0, "adaptive.realignments cannot be negative")

    def refits_before(self, iteration: int) -> bool:
        """The rounds come early, while the mixtures are too small to absorb the speakers."""
        return iteration % 3 == 0 and 0 < iteration // 3 < self.rounds


@dataclass(frozen=True)
class Recipe:
    seed: int = 0
    emission: str = "gaussian"
    data: DataSettings = field(default_factory=DataSettings)
    cepstra: CepstraSettings = field(default_factory=CepstraSettings)
    normaliser: NormaliserSettings = field(default_factory=NormaliserSettings)
    hmm: HmmSettings = field(default_factory=HmmSettings)
    monophones: Stage = Stage(iterations=20, realignments=14, components_share=0.3, max_hours=1.0)
    triphones: Stage = Stage(
        iterations=10, realignments=2, states_share=0.5, components_share=0.4, max_hours=4.0
    )
    transforms: TransformSettings = field(default_factory=TransformSettings)
    lda: Stage = Stage(iterations=12, realignments=1, states_share=0.7, components_share=0.5, max_hours=6.0)
    final: Stage = Stage(iterations=21, realignments=2)
    adaptive: AdaptiveSettings = field(default_factory=AdaptiveSettings)
    # A second model, for telephone audio. It shares the first one's tree, and so its graph.
    narrowband: Stage = Stage(iterations=0, realignments=1)
    gaussian: Any = field(default_factory=GaussianMixtures.Settings)
    # For an emission family other than the Gaussian: its stage of EM, and its own settings.
    family_stage: Stage = Stage(iterations=8, realignments=1)
    family: dict[str, Any] = field(default_factory=dict)
    search: SearchSettings = field(default_factory=SearchSettings)
    network: NetworkSettings = field(default_factory=NetworkSettings)

    def __post_init__(self) -> None:
        require(self.seed >= 0, "seed cannot be negative")
        require(self.monophones.iterations >= 1, "monophones.iterations must be at least 1")
        if self.emission not in FAMILIES:
            object.__setattr__(self, "emission", self.emission.strip().lower())
        if self.emission == NETWORK:
            require(not self.family, "a network's settings go under [network], not [family]")
        elif self.emission in FAMILIES:
            self.family_settings()
        else:
            remedy = f"Choose from: {', '.join(FAMILIES)}, {NETWORK}."
            raise SettingsError(f"unknown emission '{self.emission}'", remedy)

    def unused_sections(self) -> list[str]:
        """Those that were changed, though this emission does not read them."""
        names = ("adaptive", "narrowband", "family_stage") if self.emission == NETWORK else (NETWORK,)
        return [name for name in names if getattr(self, name) != getattr(Recipe(), name)]

    def family_settings(self) -> Any:
        defaults = self.gaussian if self.emission == "gaussian" else FAMILIES[self.emission].Settings()
        return override(defaults, self.family, "family.")

    @classmethod
    def read(cls, path: AnyPath, **overrides: Any) -> "Recipe":
        """The defaults, overridden by a TOML file and then by the arguments."""
        text = read_text(path)
        try:
            return override(cls(), tomllib.loads(text) | overrides)
        except tomllib.TOMLDecodeError as error:
            line = re.search(r"at line (\d+)", str(error))
            remedy = "Write `name = value` lines under [section] headings, with text in straight quotes."
            raise SettingsError(
                f"not valid TOML: {error}", remedy, path, int(line[1]) if line else None
            ) from None
        except SettingsError as error:
            raise SettingsError(
                error.problem, error.remedy, path, _faulty_line(text, error.problem, overrides)
            ) from None


def _faulty_line(text: str, problem: str, overrides: dict[str, Any]) -> int | None:
    """The line at which the recipe, read so far, first has this problem."""
    lines = text.split("\n")
    for number in range(1, len(lines) + 1):
        try:
            override(Recipe(), tomllib.loads("\n".join(lines[:number])) | overrides)
        except tomllib.TOMLDecodeError:
            continue
        except SettingsError as error:
            if error.problem == problem:
                return number
    return None
