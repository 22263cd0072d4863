"""What the recogniser returns. Times are seconds from the start of the recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from recog.lm.grammar.meaning import by_name

if TYPE_CHECKING:
    from recog.search.lattice import Lattice


@dataclass(frozen=True)
class Word:
    """A word, with its start and end in seconds."""

    word: str
    start: float
    end: float
    confidence: float  # the probability that the word is right


@dataclass(frozen=True)
class Alternative:
    """One of a segment's best sentences."""

    words: tuple[Word, ...]  # Their confidences are not worked out, and read 1.
    cost: float  # a negated log score, in the language model's units

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)


@dataclass(frozen=True)
class Slot:
    """A value in a command, and the words that gave it. One that the sentence only implies has none."""

    name: str
    value: Any = field(hash=False)  # as JSON can hold it
    words: tuple[Word, ...]
    confidence: float  # the least of its words', or of the sentence's if it has none

    @property
    def start(self) -> float | None:
        return self.words[0].start if self.words else None

    @property
    def end(self) -> float | None:
        return self.words[-1].end if self.words else None

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    def to_dict(self) -> dict[str, Any]:
        """As the JSON output has it."""
        return {name: getattr(self, name) for name in ("name", "value", "text", "start", "end", "confidence")}


@dataclass(frozen=True)
class Segment:
    """Speech between two pauses. It has at least one word."""

    words: tuple[Word, ...]
    # False when no path through the graph ended with the audio, and these words are the best partial one.
    complete: bool = True
    alternatives: tuple[Alternative, ...] = ()
    # Under a grammar: the public rule that matched, and the tags along the way.
    rule: str | None = None
    tags: tuple[str, ...] = ()
    # Under a grammar: what was asked for, and each slot in the order of its words.
    intent: str | None = None
    slot_details: tuple[Slot, ...] = ()

    @property
    def slots(self) -> dict[str, Any]:
        """The value of each slot. One that was filled several times has a list."""
        return by_name(self.slot_details)

    @property
    def start(self) -> float:
        return self.words[0].start

    @property
    def end(self) -> float:
        return self.words[-1].end

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    def to_dict(self) -> dict[str, Any]:
        """As the JSON output has it."""
        fields = {"start": self.start, "end": self.end, "text": self.text}
        fields["words"] = [dict(vars(word)) for word in self.words]
        if not self.complete:
            fields["complete"] = False
        if self.rule is not None:
            fields |= {"rule": self.rule, "tags": list(self.tags)}
        if self.intent is not None or self.slot_details:
            details = [slot.to_dict() for slot in self.slot_details]
            fields |= {"intent": self.intent, "slots": self.slots, "slot_details": details}
        if self.alternatives:
            fields["alternatives"] = [{"text": each.text, "cost": each.cost} for each in self.alternatives]
        return fields


@dataclass(frozen=True)
class TimedLattice:
    """The lattice of a stretch that was decoded by itself."""

    lattice: "Lattice"
    start: float
    shift_seconds: float
    weights: tuple[float, float]  # the LM weight and word penalty of the decode


@dataclass(frozen=True)
class Result:
    """What one recording holds: its segments in order of time, and its duration in seconds."""

    id: str
    duration: float
    segments: tuple[Segment, ...]
    lattices: tuple[TimedLattice, ...] = field(default=(), repr=False, compare=False)
    # False for a part of a long recording that more will follow. Its duration is how far it reaches.
    finished: bool = True

    @classmethod
    def joined(cls, parts: Sequence["Result"]) -> "Result":
        segments = tuple(segment for part in parts for segment in part.segments)
        lattices = tuple(lattice for part in parts for lattice in part.lattices)
        return cls(parts[-1].id, parts[-1].duration, segments, lattices)

    @property
    def words(self) -> tuple[Word, ...]:
        return tuple(word for segment in self.segments for word in segment.words)

    @property
    def text(self) -> str:
        return " ".join(segment.text for segment in self.segments)

    def to_dict(self) -> dict[str, Any]:
        """As the JSON output has it."""
        segments = [segment.to_dict() for segment in self.segments]
        return {"id": self.id, "text": self.text, "duration": self.duration, "segments": segments}
