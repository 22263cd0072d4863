"""Follow a reader through a text, one window of audio at a time."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.adaptation import align_frames
from recog.alignment.script import Script
from recog.base.scores import Scores, dense, precomputed
from recog.base.types import Array
from recog.search.aligner import NO_WORD, TranscriptGraph
from recog.search.aligner.loose import FILLER, Filler, align_loosely

WINDOW_SECONDS = 20.0
# What is found this near a window's end may change with the audio to come.
_DOUBTFUL_SECONDS = 3.0
# The pieces of text that a window can hold: some before the expected one, and about twice what fits.
_BEHIND, _AHEAD = 20, 140
# After the path has left the text, a run with fewer phones may match by chance.
_LEAST_PHONES = 12
# Less sound than this is a breath or a click.
_SLIGHT_SECONDS = 0.5
# This much of a window is sought in the whole text, in parts of so many pieces.
_EXCERPT_SECONDS, _PART = 6.0, 400
# To fill a gap, a few pieces may sound quite wrong, as a foreign name does. More must score nearly as well
# as the filler, as right words in noise do. Either way, their phones must have a likely mean length.
_MOST_MISSAID, _PHONE_SECONDS = 3, (0.03, 0.2)


class Found(NamedTuple):
    """A piece of the script where it is spoken."""

    piece: int
    phones: Array
    edges: Array  # the scored frame at which each phone begins, and then the end of the last


class Follower:
    """Each window is normalised by itself, so a change of speaker or of gain does no lasting harm."""

    def __init__(self, model: AcousticModel, script: Script, silence_probability: float) -> None:
        self.found: list[Found] = []  # in order of time. A passage that is read twice is here twice
        self.is_sound = bytearray()  # for each frame that is dealt with
        self._model, self._script, self._silence_probability = model, script, silence_probability
        self._expected, self._windows_lost = 0, 0

    def follow(self, cepstra: Array, is_last: bool) -> int:
        """Deal with the first cepstra of a window, and say how many. The next window starts after them."""
        frames = self._model.features([cepstra])[0]
        scores = self._model.emissions.scores(frames, best_only=True)
        filler = Filler.of(scores, self._model.tree, self._model.rules.alignment.filler_rank)
        limit = len(frames) if is_last else len(frames) - self._frames(_DOUBTFUL_SECONDS)
        found = self._near(self._expected, scores, filler, limit)
        if not found and filler.is_sound.sum() > self._frames(_SLIGHT_SECONDS):
            self._windows_lost += 1
            # A search of the whole text is slow, so it is tried ever more rarely.
            is_due = self._windows_lost.bit_count() == 1 or is_last
            if is_due and (elsewhere := self._search(frames, filler)) is not None:
                found = self._near(elsewhere, scores, filler, limit)

        done = len(frames) if is_last else limit - self._frames(_DOUBTFUL_SECONDS)
        if found:
            found = list(self._with_gaps_filled(found, frames, filler))
            found = found if is_last else _up_to_a_pause(found, limit // 2)
            self._expected, self._windows_lost = found[-1].piece + 1, 0
            # Where the text ends or breaks off, the rest of the last window may belong to another part of it.
            if not is_last or filler.is_sound[found[-1].edges[-1] :].sum() > self._frames(_SLIGHT_SECONDS):
                done = int(found[-1].edges[-1])
        self.found += [each._replace(edges=each.edges + len(self.is_sound)) for each in found]
        self.is_sound += filler.is_sound[:done].tobytes()
        return done * self._model.subsampling

    def _frames(self, seconds: float) -> int:
        return round(seconds / self._model.frame_seconds)

    def _near(self, piece: int, scores: Scores, filler: Filler, limit: int) -> list[Found]:
        """What is spoken of the text around a piece, up to the frame `limit`."""
        pieces = range(max(piece - _BEHIND, 0), min(piece + _AHEAD, len(self._script.piece_variants)))
        expected = None if self._windows_lost else piece
        runs = self._runs(pieces, expected, scores, filler)
        return [each for run in runs for each in run if each.edges[-1] <= limit]

    def _with_gaps_filled(self, found: list[Found], frames: Array, filler: Filler) -> Iterator[Found]:
        first, start = self._expected, 0
        for each in found:
            if first < each.piece <= first + _AHEAD:
                yield from self._forced(range(first, each.piece), frames, filler, slice(start, each.edges[0]))
            yield each
            first, start = each.piece + 1, each.edges[-1]

    def _forced(self, pieces: range, frames: Array, filler: Filler, gap: slice) -> Iterator[Found]:
        """Pieces missing between two found ones need less evidence, if their length suits the gap."""
        variants = self._script.piece_variants[pieces.start : pieces.stop]
        num_phones = sum(len(each[0][0]) for each in variants)
        shortest, longest = (self._frames(num_phones * seconds) for seconds in _PHONE_SECONDS)
        if not shortest <= (sound := filler.is_sound[gap].sum()) <= longest:
            return
        forced = align_frames(
            self._model, TranscriptGraph.build(variants, self._silence_probability), frames[gap]
        )
        least = filler.log_likelihoods[gap].sum() - self._model.rules.alignment.shortfall * sound
        if forced is None or (len(pieces) > _MOST_MISSAID and forced.log_likelihood < least):
            return
        edges = gap.start + np.cumsum([0, *forced.durations.sum(axis=1)])
        for word, piece in enumerate(pieces):
            first, last = np.flatnonzero(forced.word == word)[[0, -1]]
            yield Found(piece, forced.phone[first : last + 1], edges[first : last + 2])

    def _search(self, frames: Array, filler: Filler) -> int | None:
        """A piece at or a little before the window's first, if its busiest part is anywhere in the text."""
        total, width = len(self._script.piece_variants), min(self._frames(_EXCERPT_SECONDS), len(frames))
        if self._expected <= _BEHIND and total <= self._expected + _AHEAD:
            return None
        start = int(np.convolve(filler.is_sound, np.ones(width), "valid").argmax())
        excerpt = slice(start, start + width)
        scores = precomputed(dense(self._model.emissions.scores(frames[excerpt], best_only=True)))
        filler = Filler(filler.log_likelihoods[excerpt], filler.is_sound[excerpt])
        # The text ahead comes first.
        for first in sorted(range(0, total, _PART), key=lambda n: (n + _PART <= self._expected, n)):
            for run in self._runs(range(first, min(first + _PART + _BEHIND, total)), None, scores, filler):
                if _num_phones(run) >= 2 * _LEAST_PHONES:
                    return max(run[0].piece - _AHEAD // 2 + _BEHIND, 0)
        return None

    def _runs(
        self, pieces: range, expected: int | None, scores: Scores, filler: Filler
    ) -> Iterator[list[Found]]:
        """The runs of consecutive pieces that can be trusted."""
        script, model = self._script, self._model
        path = align_loosely(
            TranscriptGraph.build(
                script.piece_variants[pieces.start : pieces.stop], self._silence_probability
            ),
            script.is_break[pieces.start : pieces.stop + 1],
            None if expected is None else expected - pieces.start,
            model.tree,
            model.self_loop_probabilities,
            scores,
            filler,
            model.rules.alignment.loose_beam,
            model.rules.alignment.lm_weight,
        )
        left_at = 0
        for in_filler, steps in itertools.groupby(range(len(path.words)), lambda n: path.words[n] == FILLER):
            run, first = [], None
            for n in (n for n in steps if not in_filler and path.words[n] != NO_WORD):
                first = n if first is None else first
                if path.ends_word[n]:
                    piece = pieces[path.words[n]]
                    run.append(Found(piece, path.phones[first : n + 1], path.edges[first : n + 2]))
                    first = None
            if not run:
                continue
            sound_between = filler.is_sound[left_at : run[0].edges[0]].sum()
            follows_on = run[0].piece == expected and sound_between <= self._frames(_SLIGHT_SECONDS)
            if follows_on or _num_phones(run) >= _LEAST_PHONES or len(run) == len(script.piece_variants):
                expected, left_at = run[-1].piece + 1, run[-1].edges[-1]
                yield run


def _num_phones(run: list[Found]) -> int:
    return sum(len(each.phones) for each in run)


def _up_to_a_pause(found: list[Found], earliest_frame: int) -> list[Found]:
    """A cut in a pause robs no phone of its context. Failing one, all are kept."""
    for count in range(len(found) - 1, 0, -1):
        if earliest_frame <= found[count - 1].edges[-1] < found[count].edges[0]:
            return found[:count]
    return found
