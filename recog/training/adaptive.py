"""Remove each speaker's traits from the training features, for speaker-adaptive training."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.training.adaptation import WARPS, Labels, choose_warp, enough_for_warp, fit_transform
from recog.training.mllr import apply_affine
from recog.training.shards import Recording, Shard, Shards


def warped(model: AcousticModel, shards: Shards) -> Shards:
    """With each group's features under its likeliest vocal tract length."""
    return shards.changed("Choosing warps", partial(_warp, model))


def transformed(model: AcousticModel, shards: Shards) -> Shards:
    """With each group's features moved, by constrained MLLR, toward the model."""
    return shards.changed("Fitting speaker transforms", partial(_transform, model))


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
