"""Many recordings, or long ones: work side by side, results in order, and no stop for a bad file."""

import dataclasses
import functools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import TypeAlias

from recog.base import progress
from recog.base.errors import InputError
from recog.corpus.groups import speaker_groups
from recog.corpus.utterance import Utterance
from recog.decoding.hesitations import rejoined
from recog.decoding.segmenter import Segmenter, Stretch
from recog.decoding.transcriber import Decoded, Transcriber
from recog.decoding.turns import turns
from recog.results import Result
from recog.workers.executor import Executor

Outcome: TypeAlias = Result | InputError

# More of a speaker than this adds nothing to normalisation or to a global transform.
MAX_GROUP_SIZE = 50
# A longer recording stands alone, whoever its speaker is said to be, and its turns are decoded side by side.
LONG_SECONDS = 60.0


def transcribe_parts(
    transcriber: Transcriber, utterances: Sequence[Utterance], workers: AbstractContextManager[Executor]
) -> Iterator[Outcome]:
    """Each recording in turn, as one or more parts. Its last is `finished`, or else an error."""
    groups = speaker_groups(utterances, MAX_GROUP_SIZE)
    # A pipe is read here, as a long recording is: it may be this process's own, and cannot be read twice.
    waiting: dict[int, Outcome | None] = {
        index: None for index, each in enumerate(utterances) if each.is_pipe
    }
    groups = [[index for index in group if index not in waiting] for group in groups]
    tasks = ([utterances[index] for index in group] for group in groups)
    next_index = 0
    with workers as executor, progress.task("Transcribing", len(utterances)) as advance:
        done = executor.map(functools.partial(_transcribe_short, transcriber), tasks)
        for group, outcomes in zip(groups, done, strict=True):
            waiting.update(zip(group, outcomes, strict=True))
            advance(sum(outcome is not None for outcome in outcomes))
            while next_index in waiting:
                if (outcome := waiting.pop(next_index)) is not None:
                    yield outcome
                else:
                    yield from _transcribe_long(transcriber, utterances[next_index], executor, advance)
                next_index += 1


def parts_of(transcriber: Transcriber, recording: Segmenter, executor: Executor) -> Iterator[Result]:
    """A part for each stretch, and then one that is `finished`."""
    under_way: deque[list[Stretch]] = deque()

    def noted(turn: list[Stretch]) -> list[Stretch]:
        under_way.append(turn)
        return turn

    done = executor.map(transcriber.transcribe, map(noted, turns(recording)))
    heard = (pair for decoded in done for pair in zip(under_way.popleft(), decoded, strict=True))
    for decoded in rejoined(transcriber, heard):
        part = _result(recording.id, 0.0, [decoded])
        if part.segments or part.lattices:
            yield dataclasses.replace(
                part, duration=part.words[-1].end if part.words else 0.0, finished=False
            )
    yield _result(recording.id, recording.duration, [])


def whole(parts: Iterable[Outcome]) -> Iterator[Outcome]:
    """One outcome for each recording."""
    held: list[Result] = []
    for part in parts:
        if isinstance(part, InputError):
            yield part
            held = []
        elif not part.finished:
            held.append(part)
        else:
            yield Result.joined([*held, part])
            held = []


def _recording(transcriber: Transcriber, utterance: Utterance) -> Segmenter:
    chunks = utterance.stream(transcriber.bands.sample_rate, transcriber.options.channel)
    return transcriber.recording(utterance.id, chunks)


def _transcribe_long(
    transcriber: Transcriber, utterance: Utterance, executor: Executor, advance: progress.Advance
) -> Iterator[Outcome]:
    expected_seconds, share = utterance.seconds(), 0.0
    try:
        for part in parts_of(transcriber, _recording(transcriber, utterance), executor):
            reached = max(share, min(part.duration / expected_seconds, 1.0)) if expected_seconds else 0.0
            advance(reached - share)
            share = reached
            yield part
    except InputError as error:
        yield error
    advance(1 - share)


def _transcribe_short(transcriber: Transcriber, utterances: list[Utterance]) -> list[Outcome | None]:
    """Recordings of one speaker, or one whose speaker is unknown. None stands for one that is long."""
    outcomes: list[Outcome | None] = [None] * len(utterances)
    short: dict[int, tuple[float, list[Stretch]]] = {}
    for index, utterance in enumerate(utterances):
        try:
            if found := _listen_if_short(transcriber, utterance):
                short[index] = found
        except InputError as error:
            outcomes[index] = error
    stretches = [stretch for _, each in short.values() for stretch in each]
    groups = turns(stretches) if any(each.speaker is None for each in utterances) else [stretches]
    decoded = (each for group in groups for each in transcriber.transcribe(group))
    for index, (duration, own) in short.items():
        parts = rejoined(transcriber, [(stretch, next(decoded)) for stretch in own])
        outcomes[index] = _result(utterances[index].id, duration, list(parts))
    return outcomes


def _listen_if_short(transcriber: Transcriber, utterance: Utterance) -> tuple[float, list[Stretch]] | None:
    """A header's length may be missing or wrong, so this reads until it knows."""
    recording, stretches = _recording(transcriber, utterance), []
    for stretch in recording:
        if recording.duration > LONG_SECONDS:
            return None
        stretches.append(stretch)
    return recording.duration, stretches


def _result(name: str, duration: float, parts: Sequence[Decoded]) -> Result:
    segments = tuple(segment for part in parts for segment in part.segments)
    return Result(name, duration, segments, tuple(lattice for part in parts for lattice in part.lattices))
