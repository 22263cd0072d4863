"""A text with the times at which it is spoken, and its file formats. Times are seconds."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any


@dataclass(frozen=True, slots=True)
class AlignedPhone:
    phone: str
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class AlignedWord:
    """A token as the text has it, punctuation included. It has no times if it was not found in the audio."""

    word: str
    offset: int  # in characters from the start of the text
    line: int
    start: float | None = None
    end: float | None = None
    phones: tuple[AlignedPhone, ...] = ()


@dataclass(frozen=True)
class AlignedText:
    id: str
    duration: float
    words: tuple[AlignedWord, ...]
    # The start and end of each stretch of speech, music or noise that the text does not account for.
    unmatched_audio: tuple[tuple[float, float], ...]

    def to_dict(self) -> dict[str, Any]:
        words = [asdict(word) | {"phones": list(map(asdict, word.phones))} for word in self.words]
        unmatched = [{"start": start, "end": end} for start, end in self.unmatched_audio]
        return {"id": self.id, "duration": self.duration, "words": words, "unmatched_audio": unmatched}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), ensure_ascii=False) + "\n"

    def to_ctm(self, *, phones: bool = False) -> str:
        """A line for each word that has times, or for each phone."""
        intervals = self._phones() if phones else self._words()
        return "".join(
            f"{self.id} 1 {start:.3f} {end - start:.3f} {label}\n" for start, end, label in intervals
        )

    def to_textgrid(self) -> str:
        """Praat's long text format, with the tiers `words` and `phones`."""
        from praatio.textgrid import IntervalTier, Textgrid

        grid = Textgrid(0, self.duration)
        grid.addTier(IntervalTier("words", list(self._words()), 0, self.duration))
        grid.addTier(IntervalTier("phones", list(self._phones()), 0, self.duration))
        with TemporaryDirectory(prefix="recog-") as folder:  # praatio writes only to files.
            path = Path(folder) / "grid"
            grid.save(str(path), "long_textgrid", includeBlankSpaces=True)
            return path.read_text(encoding="utf-8")

    def _words(self) -> Iterable[tuple[float, float, str]]:
        return ((w.phones[0].start, w.phones[-1].end, w.word) for w in self.words if w.phones)

    def _phones(self) -> Iterable[tuple[float, float, str]]:
        return ((each.start, each.end, each.phone) for word in self.words for each in word.phones)
