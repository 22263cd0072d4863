"""What a search returns: words with their times."""

from typing import NamedTuple


class TimedWord(NamedTuple):
    """A word that fills the frames from `start_frame` up to, but not including, `end_frame`."""

    word: str
    start_frame: int
    end_frame: int
    confidence: float = 1.0


class Hypothesis(NamedTuple):
    """A word sequence. Its cost is in LM units: the acoustic part is divided by the LM weight."""

    words: tuple[TimedWord, ...]
    cost: float
    reached_final: bool

    @property
    def text(self) -> str:
        return " ".join(timed.word for timed in self.words)
