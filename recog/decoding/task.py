"""What a decode listens for: dictation under an n-gram model, or the commands of a grammar."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.decoding.options import Options
from recog.lm.grammar.meaning import Filled
from recog.search.decoder import Decoder, SearchSettings
from recog.search.graph import Graph
from recog.search.hypothesis import Hypothesis
from recog.search.lattice import Lattice


class Searched(NamedTuple):
    """A stretch of audio between two pauses, which `decoder` has searched to its end."""

    decoder: Decoder
    acoustic: AcousticModel
    frames: Array  # [frame, feature], as `acoustic.emissions` scores them
    is_alone: bool = True  # False if other stretches of the speaker shared in its normalisation


class Finding(NamedTuple):
    """The makings of one segment. Frames count from the start of the stretch."""

    hypothesis: Hypothesis
    lattice: Lattice | None = None  # with every cost, for alternatives and export
    rule: str | None = None
    tags: tuple[str, ...] = ()
    intent: str | None = None
    slots: tuple[Filled, ...] = ()


class Task(Protocol):
    """Immutable, so threads may share one."""

    @property
    def graph(self) -> Graph: ...

    @property
    def words(self) -> Sequence[str]:
        """Those that a result can hold. The graph may have others, which stand for rejected speech."""

    @property
    def needs_whole_sentences(self) -> bool:
        """Whether both parts of a sentence that is cut at a breath would be lost."""

    def search_settings(self, usual: SearchSettings) -> SearchSettings:
        """The settings for this graph, given the model's. Presets and options apply afterwards."""

    def findings(self, searched: Searched, options: Options) -> list[Finding]:
        """In order of time. Speech that is rejected gives none."""
