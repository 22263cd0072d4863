"""What the recogniser returns, and the output formats in which it is written."""

from recog.results.results import Alternative, Result, Segment, Slot, TimedLattice, Word

__all__ = ["Alternative", "Result", "Segment", "Slot", "TimedLattice", "Word"]
