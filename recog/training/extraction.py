"""From the planned recordings to shards of cepstra."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from recog.base.errors import InputError
from recog.frontend.cepstra import CepstraSettings
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.search.aligner import TranscriptGraph
from recog.training import spool
from recog.training.plan import Groups, PlannedUtterance
from recog.training.shards import Shard, Shards

log = logging.getLogger(__name__)


def extract(planned: Shards, pronouncer: Pronouncer, settings: CepstraSettings, folder: Path) -> Shards:
    """Every shard of the plan. What cannot be read is left out, with a warning."""
    shards: list[Shard] = []
    named: set[str] = set()
    work = partial(_extract, pronouncer, settings, folder)
    for shard, failures in planned.map("Reading audio", work, list(enumerate(planned.plan))):
        shards += [shard] if shard else []
        for name in sorted(failures.keys() - named):
            log.warning("skipped %s: %s", name, failures[name])
        named.update(failures)
    if not shards:
        raise InputError("no recording of the corpus can be used", "See the warnings above.")
    return replace(planned, shards=tuple(shards))


def over_telephone(shards: Shards, settings: CepstraSettings) -> Shards:
    """The same recordings and alignments, heard through a synthetic telephone line."""

    def listen(shard: Shard, recordings: list[PlannedUtterance]) -> Shard:
        return shard.with_frames("cepstra", [each.cepstra(settings, [1.0])[0] for each in recordings])

    dialled = tuple(replace(shard, effects="+telephone") for shard in shards)
    return replace(shards, shards=dialled).reheard("Reading audio", listen)


def _extract(
    pronouncer: Pronouncer, settings: CepstraSettings, folder: Path, numbered: tuple[int, Groups]
) -> tuple[Shard | None, dict[str, str]]:
    number, groups = numbered
    parts, transcript_graphs, frame_counts, group_sizes, failures = [], [], [], [], {}
    for group in groups:
        for recording in group:
            try:
                (cepstra,) = recording.cepstra(settings, (1.0,))
                if not len(cepstra):
                    raise InputError("the recording is shorter than one frame")
            except InputError as error:
                failures[recording.utterance.id] = str(error)
                frame_counts.append(0)
            else:
                parts.append(cepstra)
                transcript_graphs.append(TranscriptGraph.of(pronouncer, recording.utterance.words or ()))
                frame_counts.append(len(cepstra))
        if size := np.count_nonzero(frame_counts[-len(group) :]):
            group_sizes.append(size)
    if not parts:
        return None, failures
    shard = Shard(folder, {}, number, sum(frame_counts)).with_frames("cepstra", parts)
    shard = shard.with_file("layout", np.array(frame_counts), np.array(group_sizes))
    return shard.with_file("networks", *spool.to_columns(transcript_graphs)), failures
