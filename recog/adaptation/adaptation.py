"""Fit an acoustic model to one speaker, given aligned speech. Too little speech changes little or nothing."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.scorer import Adaptable
from recog.adaptation import mllr
from recog.adaptation.averaging import warps_around
from recog.adaptation.transforms import extended
from recog.base.errors import SettingsError
from recog.base.phones import SILENCE
from recog.base.types import Array
from recog.search.aligner import Alignment, TranscriptGraph, align

log = logging.getLogger(__name__)

# Vocal tract length normalisation, constrained MLLR, and MLLR of the means with a full variance transform.
METHODS = ("vtln", "cmllr", "mllr")
WARPS = (0.88, 0.92, 0.96, 1.0, 1.04, 1.08, 1.12)
MIN_WARP_FRAMES, ENOUGH_WARP_FRAMES = 100, 2000
MIN_TRANSFORM_FRAMES = 200
CONSTRAINED_ITERATIONS = 3
# Silence says little about the speaker, but a transform that ignores it may wreck it.
SILENCE_WEIGHT = 0.05
_PULL_FRAMES = 4096


class Labels(NamedTuple):
    """For each frame of a speaker's recordings, end to end: its tied state, and how far to trust that."""

    states: Array
    weights: Array

    @classmethod
    def of(
        cls,
        model: AcousticModel,
        alignment: Alignment | None,
        num_frames: int,
        confidences: Sequence[float] = (),
    ) -> "Labels":
        if alignment is None:
            return cls(np.zeros(num_frames, np.int32), np.zeros(num_frames, np.float32))
        by_word = np.append(confidences, 1.0)[alignment.word] if len(confidences) else 1.0
        by_phone = np.where(alignment.phone == SILENCE, SILENCE_WEIGHT, by_word).astype(np.float32)
        return cls(alignment.states(model.tree), np.repeat(by_phone, alignment.durations.sum(axis=1)))

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def check_methods(methods: Sequence[str]) -> None:
    for method in methods:
        if method not in METHODS:
            raise SettingsError(
                f"unknown adaptation method {method!r}", f"Choose from: {', '.join(METHODS)}."
            )


def align_frames(
    model: AcousticModel, transcript_graph: TranscriptGraph, frames: Array, beam: float = 10.0
) -> Alignment | None:
    scores = model.emissions.scores(frames, best_only=True)
    lm_weight = model.rules.alignment.lm_weight
    return align(transcript_graph, model.tree, scores, model.self_loop_probabilities, beam, lm_weight)


def warps_to_try(model: AcousticModel, methods: Sequence[str]) -> tuple[float, ...]:
    """A model that is already adapted keeps its warp, since its transform was made for that one."""
    if model.network and methods:
        return warps_around(model.warp)
    is_free = "vtln" in model.adaptations and model.transform is None and model.warp == 1
    return WARPS if is_free and "vtln" in methods else (model.warp,)


def adapt(
    model: AcousticModel, cepstra: Sequence[Array], labels: Labels, methods: Sequence[str]
) -> AcousticModel:
    """The model of one speaker. Each recording's cepstra are [warp, frame, cepstrum], for `warps_to_try`."""
    warps = warps_to_try(model, methods)
    chosen = choose_warp(model, cepstra, labels) if len(warps) > 1 else 0
    warped = [each[chosen] for each in cepstra]
    model, methods = replace(model, warp=warps[chosen]), usable_methods(model, methods)
    if labels.weights.sum() < MIN_TRANSFORM_FRAMES or not {"cmllr", "mllr"} & set(methods):
        return model
    canonical, model = model.canonical, replace(model, canonical=None)
    if "cmllr" in methods:
        model = replace(model, emissions=canonical or model.emissions)
        for _ in range(CONSTRAINED_ITERATIONS):
            model = _then(
                model, fit_transform(model.adaptable, np.concatenate(model.features(warped)), labels)
            )
    if "mllr" in methods:
        emissions, frames = model.adaptable, np.concatenate(model.features(warped))
        if not emissions.is_diagonal:  # The variance transform would model the correlations a second time.
            _warn_once(f"'{emissions.name}' emissions take MLLR of their means, but no variance transform.")
            transform = mllr.estimate_mean_transform(mllr.MeanStatistics.of(emissions, frames, *labels))
            return replace(
                model, emissions=emissions.with_means(mllr.apply_affine(transform, emissions.means))
            )
        emissions, transform = mllr.adapt_model(emissions, frames, *labels)
        model = _then(replace(model, emissions=emissions), transform)
    return model


def usable_methods(model: AcousticModel | Adaptable, methods: Sequence[str]) -> list[str]:
    """Those that this model can take. The user is told of the others."""
    if left_out := [method.upper() for method in methods if method not in model.adaptations]:
        name = (model.emissions if isinstance(model, AcousticModel) else model).name
        _warn_once(f"'{name}' emissions cannot take {' or '.join(left_out)}: adaptation goes without.")
    return [method for method in methods if method in model.adaptations]


@functools.cache
def _warn_once(message: str) -> None:
    log.warning(message)


def enough_for_warp(frame_counts: Sequence[int]) -> int:
    """How many of a speaker's recordings `choose_warp` listens to. One number needs little speech."""
    return int(np.searchsorted(np.cumsum(frame_counts), ENOUGH_WARP_FRAMES)) + 1


def choose_warp(model: AcousticModel, cepstra: Sequence[Array], labels: Labels) -> int:
    """The index in WARPS under which the speech is likeliest. Cepstra are [warp, frame, cepstrum]."""
    cepstra = cepstra[: enough_for_warp([each.shape[1] for each in cepstra])]
    states, weights = (each[: sum(model.num_frames(each.shape[1]) for each in cepstra)] for each in labels)
    speech = weights > 0.5
    if speech.sum() < MIN_WARP_FRAMES:
        return WARPS.index(1.0)

    def log_likelihood(warp: int) -> float:
        frames = np.concatenate(model.features([each[warp] for each in cepstra]))[speech]
        # The covariance stands in for the warp's Jacobian, without which shrinking the features would pay.
        _, log_volume = np.linalg.slogdet(np.cov(frames.T) + 1e-6 * np.eye(frames.shape[1]))
        return float(model.adaptable.log_likelihoods(frames, states[speech]).mean() + log_volume / 2)

    return max(range(len(WARPS)), key=log_likelihood)


def fit_transform(emissions: Adaptable, frames: Array, labels: Labels) -> Array:
    """Constrained MLLR."""
    statistics = mllr.ConstrainedStatistics.of(emissions, frames, *labels)
    if not emissions.is_diagonal:
        # The gradient is then exact. The curvature stays diagonal, as correlations mostly average out.
        parts = (slice(start, start + _PULL_FRAMES) for start in range(0, len(frames), _PULL_FRAMES))
        for part in parts:
            pulls = emissions.cross_pulls(frames[part], labels.states[part]) * labels.weights[part, None]
            statistics = replace(statistics, linear=statistics.linear + pulls.T @ extended(frames[part]))
    return mllr.estimate_constrained(statistics)


def _then(model: AcousticModel, transform: Array) -> AcousticModel:
    """The model with one more affine transform after its own."""
    if model.transform is not None:
        last_row = np.eye(transform.shape[1])[-1]
        transform = transform @ np.vstack([model.transform, last_row])
    return replace(model, transform=transform)
