"""Word, character and sentence error rates, counted as sclite counts them."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from recog.base.text import list_some
from recog.base.types import Array
from recog.scoring.align import CORRECT, INSERTION, SCLITE_COSTS, UNIT_COSTS, Costs, Runs, align
from recog.scoring.markup import Marked, Rewrite, Transcript, rewrite
from recog.scoring.normalise import Normalisation, Normaliser

log = logging.getLogger(__name__)

EDIT_LETTERS = "CSDI"


class Step(NamedTuple):
    """One column of an alignment. A side that has no word has an empty string."""

    edit: str  # one of EDIT_LETTERS
    reference: str
    hypothesis: str


class Counts(NamedTuple):
    """Totals over some sentences, in words or in characters."""

    correct: int
    substitutions: int
    deletions: int
    insertions: int
    sentences: int
    sentence_errors: int

    @property
    def length(self) -> int:
        return self.correct + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def rate(self) -> float:
        return percent(self.errors, self.length)

    @property
    def sentence_rate(self) -> float:
        return percent(self.sentence_errors, self.sentences)


def percent(part: float, whole: float) -> float:
    """An empty reference counts as one word, so that its rate is finite and zero only without errors."""
    return 100 * part / max(whole, 1)


class Alignments:
    """Every sentence's alignment, in words or in characters."""

    def __init__(self, steps: Runs, tokens: Iterable[str]) -> None:
        self._steps = steps
        self._tokens = [*tokens, ""]  # NO_TOKEN is -1
        sentences = len(steps.offsets) - 1
        cells = np.repeat(4 * np.arange(sentences), np.diff(steps.offsets)) + steps.values[:, 0]
        self.edits_by_sentence: Array = np.bincount(cells, minlength=4 * sentences).reshape(-1, 4)

    def steps(self, sentence: int) -> list[Step]:
        return [self._step(*row) for row in self._steps.run(sentence).tolist()]

    def counts(self, sentences: Sequence[int] | slice = slice(None)) -> Counts:
        edits = self.edits_by_sentence[sentences]
        correct, substitutions, deletions, insertions = edits.sum(axis=0).tolist()
        wrong = int(edits[:, CORRECT + 1 :].any(axis=1).sum())
        return Counts(correct, substitutions, deletions, insertions, len(edits), wrong)

    @property
    def errors_by_sentence(self) -> Array:
        return self.edits_by_sentence[:, CORRECT + 1 :].sum(axis=1)

    @property
    def length_by_sentence(self) -> Array:
        return self.edits_by_sentence[:, :INSERTION].sum(axis=1)

    def tally(self) -> Counter[Step]:
        """How often each distinct step occurs."""
        rows = Counter(zip(*self._steps.values.T.tolist(), strict=True))
        return Counter({self._step(*row): times for row, times in rows.items()})

    def _step(self, edit: int, said: int, heard: int) -> Step:
        return Step(EDIT_LETTERS[edit], self._tokens[said], self._tokens[heard])


@dataclass(frozen=True)
class Score:
    """One system against one reference. Sentences are in the order of `ids`, and rates are in percent."""

    ids: tuple[str, ...]
    speakers: Mapping[str, str]
    by_word: Alignments
    by_character: Alignments | None
    missing: tuple[str, ...]  # ids without a hypothesis, scored as deleted
    extra: tuple[str, ...]  # ids without a reference, not scored
    normalisation: Normalisation
    min_edits: bool
    left_out: tuple[str, ...] = ()  # marks such as <s>, which are not words

    @cached_property
    def counts(self) -> Counts:
        return self.by_word.counts()

    @property
    def wer(self) -> float:
        return self.counts.rate

    @property
    def errors(self) -> int:
        return self.counts.errors

    @property
    def words(self) -> int:
        return self.counts.length

    @cached_property
    def sentences_by_speaker(self) -> dict[str, list[int]]:
        """Sorted by speaker. Sentences of no known speaker are left out."""
        groups = defaultdict(list)
        for index, key in enumerate(self.ids):
            if speaker := self.speakers.get(key):
                groups[speaker].append(index)
        return dict(sorted(groups.items()))

    def figures(self, sentences: Sequence[int] | slice = slice(None)) -> dict[str, Any]:
        """The rates and counts of some sentences."""
        words = self.by_word.counts(sentences)
        figures = {"wer": words.rate, "words": words.length, "errors": words.errors, **words._asdict()}
        figures["ser"] = words.sentence_rate
        if self.by_character:
            letters = self.by_character.counts(sentences)
            figures |= {"cer": letters.rate, "characters": letters.length, "character_errors": letters.errors}
        return figures

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.figures(),
            "alignment": "min-edits" if self.min_edits else "sclite",
            "normalisation": self.normalisation.to_dict(),
            "missing_ids": list(self.missing),
            "extra_ids": list(self.extra),
            "left_out": list(self.left_out),
            "speakers": {name: self.figures(group) for name, group in self.sentences_by_speaker.items()},
        }


def score(
    references: Mapping[str, Transcript],
    hypotheses: Mapping[str, Transcript],
    speakers: Mapping[str, str] | None = None,
    *,
    normalisation: Normalisation | None = None,
    min_edits: bool = False,
    characters: bool = False,
) -> Score:
    """Align each reference with the hypothesis of the same id. Each is a sequence of words.

    sclite's costs (4 to substitute, 3 to insert or delete) now and then give more errors than the
    plain edit distance, which `min_edits` selects. `characters` adds the character error rate.
    """
    ids = tuple(references)
    missing = tuple(key for key in ids if key not in hypotheses)
    extra = tuple(key for key in hypotheses if key not in references)
    if missing:
        log.warning("no hypothesis, so counted as deleted: %s", list_some(missing))
    if extra:
        log.warning("no reference, so not scored: %s", list_some(extra))

    sides = [[_words(side.get(key, ())) for key in ids] for side in (references, hypotheses)]
    normalisation = normalisation or Normalisation()
    normalise = Normaliser(normalisation)
    costs = UNIT_COSTS if min_edits else SCLITE_COSTS
    by_word = _align(ids, sides, normalise, normalise.has_phrases, costs)
    by_character = None
    if characters:
        by_character = _align(
            ids, sides, lambda words: "".join(normalise(words)), normalise.has_phrases, costs
        )
    method = normalisation, min_edits, normalise.left_out
    return Score(ids, dict(speakers or {}), by_word, by_character, missing, extra, *method)


def _words(transcript: Transcript) -> Transcript:
    # A string is a sequence of strings too, and would be scored letter by letter.
    return transcript.split() if isinstance(transcript, str) else transcript


def _align(
    ids: Sequence[str], sides: Sequence[list[Transcript]], tokenise: Rewrite, has_phrases: bool, costs: Costs
) -> Alignments:
    numbers: dict[str, int] = defaultdict(count().__next__)
    marked = {index for side in sides for index, text in enumerate(side) if isinstance(text, Marked)}
    plain = [[() if isinstance(text, Marked) else text for text in side] for side in sides]
    said, heard = ((_encode if has_phrases else _encode_by_word)(side, tokenise, numbers) for side in plain)
    steps = align(said, heard, costs)
    if marked:
        from recog.scoring.network import align_networks

        runs = [steps.run(index) for index in range(len(ids))]
        for index in sorted(marked):
            reference, hypothesis = (rewrite(side[index], tokenise) for side in sides)
            runs[index] = align_networks(ids[index], reference, hypothesis, numbers, costs)
        steps = Runs(np.concatenate(runs), np.cumsum([0, *map(len, runs)]))
    return Alignments(steps, numbers)


def _number(texts: Sequence[Sequence[str]], numbers: Mapping[str, int]) -> Runs:
    offsets = np.cumsum([0, *map(len, texts)])
    return Runs(np.fromiter(map(numbers.__getitem__, chain.from_iterable(texts)), np.int32), offsets)


def _encode(texts: Sequence[Sequence[str]], tokenise: Rewrite, numbers: Mapping[str, int]) -> Runs:
    return _number([tokenise(text) for text in texts], numbers)


def _encode_by_word(texts: Sequence[Sequence[str]], tokenise: Rewrite, numbers: Mapping[str, int]) -> Runs:
    """As `_encode`, but each distinct word is tokenised once, and NumPy copies its tokens into place."""
    written: dict[str, int] = defaultdict(count().__next__)
    words = _number(texts, written)
    forms = _encode([[word] for word in written], tokenise, numbers)
    lengths = np.diff(forms.offsets)[words.values]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    places = np.repeat(forms.offsets[words.values] - starts[:-1], lengths) + np.arange(starts[-1])
    return Runs(forms.values[places], starts[words.offsets])
