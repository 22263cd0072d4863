"""Put together again a command that pauses have cut into stretches."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from recog.decoding.segmenter import Stretch
from recog.decoding.transcriber import Decoded, Transcriber

_MOST_PARTS = 4
_QUIET_SECONDS = 0.2


def rejoined(transcriber: Transcriber, heard: Iterable[tuple[Stretch, Decoded]]) -> Iterator[Decoded]:
    """For one recording's stretches in order. Those that make a command only together give one result."""
    held: list[tuple[Stretch, Decoded]] = []
    for stretch, decoded in heard:
        while held and not _may_join([each for each, _ in held], stretch):
            yield held.pop(0)[1]
        held.append((stretch, decoded))
        for first in range(len(held) - 1):
            parts = [each for each, _ in held[first:]]
            (whole,) = transcriber.transcribe([_joined(parts)])
            pause_seconds = parts[1].first_frame * stretch.model.cepstra.frame_seconds
            if any(each.complete and each.start < pause_seconds for each in whole.segments):
                held[first:] = [(stretch, whole)]
                break
        is_command = any(each.complete for each in held[-1][1].segments)
        while held and (is_command or not held[0][1].is_unfinished):
            yield held.pop(0)[1]
    yield from (decoded for _, decoded in held)


def _may_join(earlier: Sequence[Stretch], later: Stretch) -> bool:
    rules, shift = later.model.rules, later.model.cepstra.frame_seconds
    # Each stretch keeps a margin of the pause.
    pause_seconds = (later.first_frame - earlier[-1].end_frame) * shift + 2 * rules.pauses.margin_seconds
    return (
        len(earlier) < _MOST_PARTS
        and earlier[-1].model is later.model
        and pause_seconds <= rules.endpoint.hesitation_seconds
        and (later.end_frame - earlier[0].first_frame) * shift <= rules.pauses.longest_seconds
    )


def _joined(parts: Sequence[Stretch]) -> Stretch:
    """The steady sound that was left out between two parts is made good from the end of the first."""
    cepstra, quiet = parts[0].cepstra, round(_QUIET_SECONDS / parts[0].model.cepstra.frame_seconds)
    for before, after in itertools.pairwise(parts):
        ending = before.cepstra[:, -quiet:]
        gap = ending.take(np.arange(after.first_frame - before.end_frame), axis=1, mode="wrap")
        cepstra = np.concatenate([cepstra, gap, after.cepstra], axis=1)
    return parts[0]._replace(cepstra=cepstra)
