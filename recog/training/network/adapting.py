"""Fit a network to one speaker from transcripts: a warp, and an affine map of φ(x) by the sequence criterion.

The map is folded into the output layer, so the adapted model is as fast as the general one. No PyTorch.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.network import LogLinear
from recog.adaptation import Labels
from recog.adaptation.averaging import warps_around
from recog.adaptation.transforms import extended
from recog.base.simd import LANES
from recog.base.types import Array
from recog.corpus.utterance import Utterance
from recog.model import Model
from recog.results import Result
from recog.scoring.wer import score
from recog.training.network.criterion import SCORE_SCALE, SEQUENCES, Bigram, Criterion

log = logging.getLogger(__name__)

# On development speakers, more steps or longer ones fitted the transcripts better and other speech worse.
_STEPS, _FIRST_STEP = 4, 0.035  # The latter is the norm of the change to the map.
_PRIOR_FRAMES = 2000  # So many frames get half of that step.
_LEAST_WARP_FRAMES, _HELD_BACK_EVERY = 500, 4
_ROW_STEPS, _MIX = 256, SEQUENCES._replace(shrinkage=0.0)


class Lesson(NamedTuple):
    utterance: Utterance
    cepstra: Array  # [warp, frame, cepstrum], for `warps_around`
    labels: Labels


def adapt_network(model: Model, lessons: Sequence[Lesson], methods: Sequence[str]) -> AcousticModel:
    """It is first tried on recordings that it has not learnt from. If it would harm them, nothing changes."""
    held_back = [each.utterance for each in lessons[_HELD_BACK_EVERY - 1 :: _HELD_BACK_EVERY]]
    if held_back:
        trial = _fitted(
            model.acoustic, [each for each in lessons if each.utterance not in held_back], methods
        )
        if _wer(replace(model, acoustic=trial), held_back) > _wer(model, held_back):
            log.warning(
                "Adapting gave more errors on recordings that were held back, so the model is unchanged."
            )
            return model.acoustic
    return _fitted(model.acoustic, lessons, methods)


def _wer(model: Model, utterances: Sequence[Utterance]) -> float:
    results = (each for each in model.transcribe_all(utterances) if isinstance(each, Result))
    heard = {each.id: each.text.split() for each in results}
    return score({each.id: each.words or () for each in utterances}, heard).wer


def _fitted(model: AcousticModel, lessons: Sequence[Lesson], methods: Sequence[str]) -> AcousticModel:
    assert model.state_pairs is not None and isinstance(model.emissions, LogLinear)
    labels = Labels.joined([each.labels for each in lessons])
    bigram, is_known = Bigram.of(model.state_pairs, model.tree.num_states), labels.weights > 0
    states = labels.states[is_known].astype(np.int64)
    if len(states) < LANES:
        return model
    layer = np.column_stack([model.emissions.weights, model.emissions.biases]) / SCORE_SCALE
    by_warp = {
        warp: np.concatenate(model.features([each.cepstra[index] for each in lessons]))[is_known]
        for index, warp in enumerate(warps_around(model.warp))
        if warp == model.warp or ("vtln" in methods and len(states) >= _LEAST_WARP_FRAMES)
    }
    warp = min(by_warp, key=lambda each: _judge(bigram, layer, by_warp[each], states)[0])
    if {"cmllr", "mllr"} & set(methods):
        layer = _descend(bigram, layer, by_warp[warp], states)
    emissions = LogLinear(SCORE_SCALE * layer[:, :-1], SCORE_SCALE * layer[:, -1])
    return replace(model, warp=warp, emissions=emissions)


def _descend(bigram: Bigram, layer: Array, frames: Array, states: Array) -> Array:
    weights, rate = layer[:, :-1], 0.0
    for _ in range(_STEPS):
        gradient = weights.T @ _judge(bigram, layer, frames, states)[1]
        # Scaling all scores would please the criterion, and only act as a lower LM weight.
        gradient -= np.eye(*gradient.shape, dtype=np.float32) * np.trace(gradient) / len(gradient)
        trust = len(frames) / (len(frames) + _PRIOR_FRAMES)
        rate = rate or _FIRST_STEP * trust / (float(np.linalg.norm(gradient)) + 1e-9)
        layer = layer - rate * weights @ gradient
    return layer


def _judge(bigram: Bigram, layer: Array, frames: Array, states: Array) -> tuple[float, Array]:
    """The criterion's measure of error, and its gradient on the layer."""
    wrong, gradient = 0.0, np.zeros_like(layer)
    for start in range(0, len(frames) - LANES + 1, LANES * _ROW_STEPS):
        steps = min(_ROW_STEPS, (len(frames) - start) // LANES)
        order = start + np.arange(LANES * steps).reshape(LANES, steps).T.copy()
        inputs = extended(frames[order.ravel()]).astype(np.float32)
        scores = inputs @ layer.T
        wrong += steps * Criterion(bigram, steps).differentiate(
            scores.reshape(steps, LANES, -1), states[order], _MIX
        )
        gradient += scores.T @ inputs
    return wrong, gradient
