"""The passes over the corpus that every stage of training shares: project, align, accumulate, update."""

from dataclasses import replace

import numpy as np

from recog.acoustic.mixtures.family import Emissions, Statistics
from recog.acoustic.model import AcousticModel
from recog.adaptation import align_frames
from recog.base.types import Array
from recog.training.shards import Shard, Shards


def features_of(model: AcousticModel, shard: Shard) -> list[Array]:
    return [frames for group in shard.by_group(shard.cepstra()) for frames in model.features(group)]


def project(model: AcousticModel, shards: Shards) -> Shards:
    """Recompute the features from the cepstra."""
    return shards.changed(
        "Computing features", lambda shard: shard.with_frames("features", features_of(model, shard))
    )


def realign(model: AcousticModel, shards: Shards, beam: float) -> Shards:
    def realign_shard(shard: Shard) -> Shard:
        pairs = zip(shard.transcript_graphs(), shard.by_recording(shard.features()), strict=True)
        return shard.with_alignments([align_frames(model, *pair, beam) for pair in pairs], model.tree)

    return shards.changed("Aligning", realign_shard)


def accumulate(emissions: Emissions, shards: Shards) -> Statistics:
    return shards.total("Accumulating", lambda shard: emissions.accumulate(*shard.aligned()))


def with_self_loops(model: AcousticModel, shards: Shards) -> AcousticModel:
    """From the states' mean durations. A state that was seldom seen gets about two frames."""
    num_states = model.tree.num_states

    def count(shard: Shard) -> Array:
        states = shard.states()
        states = states[states >= 0]
        durations = np.concatenate([each.durations.ravel() for each in shard.alignments() if each])
        visited = states[np.cumsum(durations) - 1]
        return np.array([np.bincount(each, minlength=num_states) for each in (states, visited)])

    frames, visits = shards.total("Counting durations", count)
    probabilities = np.clip(1 - (visits + 2) / (frames + 4), 0.05, 0.99)
    return replace(model, self_loop_probabilities=probabilities.astype(np.float32))
