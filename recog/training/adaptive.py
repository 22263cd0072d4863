"""Remove each speaker's traits from the training features, for speaker-adaptive training."""

from functools import partial

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.adaptation import WARPS, Labels, choose_warp, enough_for_warp, fit_transform
from recog.adaptation.mllr import apply_affine
from recog.training.plan import PlannedUtterance
from recog.training.shards import Shard, Shards


def warped(model: AcousticModel, shards: Shards) -> Shards:
    """With each group's features under its likeliest vocal tract length."""
    return shards.reheard("Choosing warps", partial(_warp, model))


def transformed(model: AcousticModel, shards: Shards) -> Shards:
    """With each group's features moved, by constrained MLLR, toward the model."""
    return shards.changed("Fitting speaker transforms", partial(_transform, model))


def _warp(model: AcousticModel, shard: Shard, recordings: list[PlannedUtterance]) -> Shard:
    features = []
    groups = zip(
        shard.in_groups(recordings), shard.by_group(shard.cepstra()), _labels(model, shard), strict=True
    )
    for group, cepstra, labels in groups:
        enough = enough_for_warp([len(each) for each in cepstra])
        heard = [each.cepstra(model.cepstra, WARPS) for each in group[:enough]]
        warp = WARPS[choose_warp(model, heard, Labels.joined(labels[:enough]))]
        if warp != 1:
            cepstra = [each.cepstra(model.cepstra, [warp])[0] for each in group]
        features += model.features(cepstra)
    return shard.with_frames("features", features)


def _transform(model: AcousticModel, shard: Shard) -> Shard:
    features = []
    for parts, labels in zip(shard.by_group(shard.features()), _labels(model, shard), strict=True):
        frames = np.concatenate(parts)
        features.append(apply_affine(fit_transform(model.adaptable, frames, Labels.joined(labels)), frames))
    return shard.with_frames("features", features)


def _labels(model: AcousticModel, shard: Shard) -> list[list[Labels]]:
    pairs = zip(shard.alignments(), shard.frame_counts(), strict=True)
    return shard.in_groups([Labels.of(model, alignment, num_frames) for alignment, num_frames in pairs])
