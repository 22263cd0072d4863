"""Speaker-adaptive training: emissions for features from which each speaker's traits have been removed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from recog.acoustic.family import Emissions
from recog.acoustic.model import AcousticModel
from recog.training import em
from recog.training.adaptation import WARPS, Labels, choose_warp, enough_for_warp, fit_transform
from recog.training.mllr import apply_affine
from recog.training.recipe import AdaptiveSettings, Stage
from recog.training.shards import Recording, Shard, Shards


def train_canonical(
    model: AcousticModel, shards: Shards, settings: AdaptiveSettings, beam: float
) -> Emissions:
    """The tree stays as it is, so one graph serves the first pass and the adapted ones."""
    if settings.vtln:
        shards = shards.changed("Choosing warps", partial(_warp, model))
    for number in range(1, settings.rounds + 1):
        shards = shards.changed("Fitting speaker transforms", partial(_transform, model))
        stage = Stage(settings.iterations, realignments=int(number == (settings.rounds + 1) // 2))
        model, shards = em.run_stage(f"Speaker-adaptive round {number}", model, shards, stage, beam)
    return model.emissions


def _warp(model: AcousticModel, shard: Shard) -> Shard:
    features = []
    for group, cepstra in zip(shard.groups, shard.by_group(shard.cepstra.read()), strict=True):
        heard = group[: enough_for_warp([each.num_frames for each in group])]
        chosen = choose_warp(
            model, [each.cepstra(model.cepstra, WARPS) for each in heard], _labels(model, heard)
        )
        if WARPS[chosen] != 1:
            cepstra = [each.cepstra(model.cepstra, [WARPS[chosen]])[0] for each in group]
        features += model.features(cepstra)
    return shard.with_features(features)


def _transform(model: AcousticModel, shard: Shard) -> Shard:
    features = []
    for group, parts in zip(shard.groups, shard.by_group(shard.features.read()), strict=True):
        frames = np.concatenate(parts)
        features.append(apply_affine(fit_transform(model.emissions, frames, _labels(model, group)), frames))
    return shard.with_features(features)


def _labels(model: AcousticModel, group: Sequence[Recording]) -> Labels:
    return Labels.joined([Labels.of(model, each.alignment, each.num_frames) for each in group])
