"""The passes over the corpus that every stage of training shares: project, align, accumulate, update."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from recog.acoustic.family import Emissions, Statistics
from recog.acoustic.gaussian import GaussianMixtures
from recog.acoustic.model import AcousticModel
from recog.base import progress
from recog.base.types import Array
from recog.training.adaptation import align_frames
from recog.training.recipe import Stage
from recog.training.shards import Shard, Shards

log = logging.getLogger(__name__)

# Runs between iterations. It gets the iteration's number, and may change the model and the features.
Hook = Callable[[int, AcousticModel, Shards], tuple[AcousticModel, Shards]]


def features_of(model: AcousticModel, shard: Shard) -> list[Array]:
    return [frames for group in shard.by_group(shard.cepstra.read()) for frames in model.features(group)]


def project(model: AcousticModel, shards: Shards) -> Shards:
    """Recompute the features from the cepstra."""
    return shards.changed("Computing features", lambda shard: shard.with_features(features_of(model, shard)))


def realign(model: AcousticModel, shards: Shards, beam: float) -> Shards:
    def realign_shard(shard: Shard) -> Shard:
        pairs = zip(shard.recordings, shard.by_recording(shard.features.read()), strict=True)
        alignments = [align_frames(model, each.network, frames, beam) for each, frames in pairs]
        return shard.with_alignments(alignments, model.tree)

    return shards.changed("Aligning", realign_shard)


def accumulate(emissions: Emissions, shards: Shards) -> Statistics:
    return shards.total("Accumulating", lambda shard: emissions.accumulate(*shard.aligned()))


def self_loop_probabilities(shards: Shards, num_states: int) -> Array:
    """From the states' mean durations. A state that was seldom seen gets about two frames."""
    frames, visits = np.full(num_states, 4.0), np.full(num_states, 2.0)
    for shard in shards:
        assert shard.states is not None
        states = shard.states[shard.states >= 0]
        frames += np.bincount(states, minlength=num_states)
        if durations := [alignment.durations.ravel() for alignment in shard.alignments]:
            visits += np.bincount(states[np.cumsum(np.concatenate(durations)) - 1], minlength=num_states)
    return np.clip(1 - visits / frames, 0.05, 0.99).astype(np.float32)


def run_stage(
    name: str,
    model: AcousticModel,
    shards: Shards,
    stage: Stage,
    beam: float,
    growth: Sequence[int] = (),
    random: np.random.Generator | None = None,
    hook: Hook | None = None,
) -> tuple[AcousticModel, Shards]:
    """Viterbi EM. After iteration `i`, a Gaussian model is split to `growth[i]` components."""
    with progress.task(name, stage.iterations) as advance:
        for iteration in range(stage.iterations):
            if stage.realigns_before(iteration):
                shards = realign(model, shards, beam)
            if iteration == 0 or stage.realigns_before(iteration):
                self_loops = self_loop_probabilities(shards, model.tree.num_states)
                model = replace(model, self_loop_probabilities=self_loops)
            if hook:
                model, shards = hook(iteration, model, shards)
            statistics = accumulate(model.emissions, shards)
            emissions = model.emissions.update(statistics)
            if iteration < len(growth):
                assert isinstance(emissions, GaussianMixtures) and random is not None
                emissions = emissions.split(statistics.state_counts, growth[iteration], random)
            model = replace(model, emissions=emissions)
            advance(1)
    if stage.iterations:
        summary = f"{model.tree.num_states:,} states, {model.emissions.num_parameters:,} parameters"
        log.info(
            "%s: %s, log-likelihood %.2f a frame",
            name,
            summary,
            statistics.log_likelihood / statistics.num_frames,
        )
    return model, shards
