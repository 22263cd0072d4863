"""Fit a network to one speaker from transcripts: a warp, and an affine map of φ(x) by the sequence criterion.

The map is folded into the output layer, so the adapted model is as fast as the general one. No PyTorch.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.network import LogLinear
from recog.adaptation import Labels, align_frames
from recog.adaptation.averaging import warps_around
from recog.adaptation.transforms import extended
from recog.base.scores import dense
from recog.base.simd import LANES
from recog.base.types import Array
from recog.corpus.utterance import Utterance
from recog.decoding.segmenter import Stretch
from recog.model import Model
from recog.results import Result
from recog.scoring.wer import score
from recog.search.aligner import TranscriptGraph
from recog.training.network.criterion import SCORE_SCALE, SEQUENCES, Bigram, Criterion

log = logging.getLogger(__name__)

# On development speakers, more steps or longer ones fitted the transcripts better and other speech worse.
_STEPS, _FIRST_STEP = 4, 0.035  # The latter is the norm of the change to the map.
_PRIOR_FRAMES = 2000  # So many frames get half of that step.
# Nats behind the best state, for each frame of speech. Right development transcripts reached 1.1, and wrong
# ones were from 2.1 up.
_MOST_SHORTFALL = 1.8
_LEAST_WARP_FRAMES, _HELD_BACK_EVERY = 500, 4
_ROW_STEPS, _MIX = 256, SEQUENCES._replace(shrinkage=0.0)


def adapt_network(
    model: Model, heard: dict[Utterance, Stretch], methods: Sequence[str]
) -> tuple[AcousticModel, dict[Utterance, Labels]]:
    """It is first tried on recordings that it has not learnt from. If it would harm them, nothing changes."""
    general = model.acoustic
    features = general.features([each.cepstra[len(each.cepstra) // 2] for each in heard.values()])
    labels = {each: _labels(model, each, frames) for each, frames in zip(heard, features, strict=True)}
    usable = [each for each in heard if labels[each].weights.any()]

    def fitted_to(utterances: Sequence[Utterance]) -> AcousticModel:
        joined = Labels.joined([labels[each] for each in utterances])
        return _fitted(general, [heard[each].cepstra for each in utterances], joined, methods)

    if held_back := usable[1::_HELD_BACK_EVERY]:
        trial = fitted_to([each for index, each in enumerate(usable) if index % _HELD_BACK_EVERY != 1])
        if _wer(replace(model, acoustic=trial), held_back) > _wer(model, held_back):
            log.warning(
                "Adapting gave more errors on recordings that were held back, so the model is unchanged."
            )
            return general, labels
    return fitted_to(usable) if usable else general, labels


def _labels(model: Model, utterance: Utterance, frames: Array) -> Labels:
    """With no weight if the transcript is wrong. A network's states are so short that any text aligns."""
    acoustic = model.acoustic
    alignment = align_frames(acoustic, TranscriptGraph.of(model.pronouncer, utterance.words or ()), frames)
    if alignment is not None:
        states, scores = alignment.states(acoustic.tree), dense(acoustic.emissions.quick_scores(frames))
        shortfall = (scores.max(axis=1) - scores[np.arange(len(states)), states]).sum() / SCORE_SCALE
        if shortfall > _MOST_SHORTFALL * np.count_nonzero(states):
            alignment = None
    return Labels.of(acoustic, alignment, len(frames))


def _wer(model: Model, utterances: Sequence[Utterance]) -> float:
    results = (each for each in model.transcribe_all(utterances) if isinstance(each, Result))
    heard = {each.id: each.text.split() for each in results}
    return score({each.id: each.words or () for each in utterances}, heard).wer


def _fitted(
    model: AcousticModel, cepstra: Sequence[Array], labels: Labels, methods: Sequence[str]
) -> AcousticModel:
    """Each recording's cepstra are [warp, frame, cepstrum], for `warps_around`."""
    assert model.state_pairs is not None and isinstance(model.emissions, LogLinear)
    bigram, is_known = Bigram.of(model.state_pairs, model.tree.num_states), labels.weights > 0
    states = labels.states[is_known].astype(np.int64)
    if len(states) < LANES:
        return model
    layer = np.column_stack([model.emissions.weights, model.emissions.biases]) / SCORE_SCALE
    by_warp = {
        warp: np.concatenate(model.features([each[index] for each in cepstra]))[is_known]
        for index, warp in enumerate(warps_around(model.warp))
        if warp == model.warp or ("vtln" in methods and len(states) >= _LEAST_WARP_FRAMES)
    }
    warp = model.warp
    if len(by_warp) > 1:
        warp = min(by_warp, key=lambda each: _error_and_gradient(bigram, layer, by_warp[each], states)[0])
    if {"cmllr", "mllr"} & set(methods):
        layer = _descend(bigram, layer, by_warp[warp], states)
    emissions = LogLinear(SCORE_SCALE * layer[:, :-1], SCORE_SCALE * layer[:, -1])
    return replace(model, warp=warp, emissions=emissions)


def _descend(bigram: Bigram, layer: Array, frames: Array, states: Array) -> Array:
    weights, rate = layer[:, :-1], 0.0
    trust = len(frames) / (len(frames) + _PRIOR_FRAMES)
    for _ in range(_STEPS):
        gradient = weights.T @ _error_and_gradient(bigram, layer, frames, states)[1]
        # Scaling all scores would please the criterion, and only act as a lower LM weight.
        gradient -= np.eye(*gradient.shape, dtype=np.float32) * np.trace(gradient) / len(gradient)
        rate = rate or _FIRST_STEP * trust / (float(np.linalg.norm(gradient)) + 1e-9)
        layer = layer - rate * weights @ gradient
    return layer


def _error_and_gradient(bigram: Bigram, layer: Array, frames: Array, states: Array) -> tuple[float, Array]:
    """Of the criterion, on the layer."""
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
