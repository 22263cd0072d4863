"""Measure each word against all else that its frames could have been, as a `FreeLoop` has read them."""

import math
from typing import Any

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.rules import WordEvidence
from recog.base.phones import SILENCE
from recog.base.scores import Scores
from recog.base.types import Array
from recog.commands.verification import frame_ratios, worst_run
from recog.search.aligner import NO_WORD, Alignment
from recog.search.aligner.background import some_scores
from recog.search.aligner.free_loop import Reading

_OVERLAP_SECONDS = 0.06  # a word that was never said spoils the edges of its neighbours too
_EDGE_SECONDS = 0.12  # further outside the sentence, sound is more often the room's than the speaker's
_BEFORE_SECONDS = 0.18
_AFTER_SECONDS = 0.09  # a wake phrase cannot wait for more
_LEAST_POSTERIOR = 1e-3
_AMPLE_NATS = 20.0


def gather(
    model: AcousticModel, scores: Scores, reading: Reading, alignment: Alignment, first_frame: int = 0
) -> Array:
    """The `WordEvidence` of each aligned word, as [word, measure], with no `certainty` yet.

    The scores and the alignment begin at `first_frame` of the reading.
    """
    rules, frame_seconds, posteriors = model.rules.rejection, model.frame_seconds, reading.posteriors
    background = reading.background[first_frame : first_frame + scores.num_frames]
    ratios = frame_ratios(model.tree, scores, background, alignment, rules)
    silence = some_scores(scores, ~model.tree.roots[SILENCE]).max(axis=1) - background
    durations, is_spoken = alignment.durations.sum(axis=1), alignment.word != NO_WORD
    phone_ends = np.cumsum(durations)
    phone_starts = phone_ends - durations
    peaks = _peaks(posteriors, np.repeat(alignment.phone, durations), phone_starts, first_frame)[is_spoken]
    phone_starts, phone_ends, durations = phone_starts[is_spoken], phone_ends[is_spoken], durations[is_spoken]
    firsts = np.flatnonzero(np.diff(alignment.word[is_spoken], prepend=NO_WORD))
    starts, ends = phone_starts[firsts], np.maximum.reduceat(phone_ends, firsts)

    totals = np.cumsum(np.append(0, ratios)) / rules.by_word.scale
    gains, overlap = totals[ends] - totals[starts], round(_OVERLAP_SECONDS / frame_seconds)
    # A word answers for the pauses beside it, where a word that the sentence lacks would lie.
    edge, allowed = round(_EDGE_SECONDS / frame_seconds), -ratios - rules.silence_allowance
    lows, highs = (
        np.append(starts[0] - edge, ends[:-1] - overlap),
        np.append(starts[1:] + overlap, ends[-1] + edge),
    )
    before, after = _pauses(posteriors, first_frame + starts[0], first_frame + ends[-1], frame_seconds)
    lead = (ratios - silence)[starts[0] : ends[-1]].sum() / rules.by_word.scale
    seconds = durations.sum() * frame_seconds
    measures: dict[str, Any] = {
        "constant": 1.0,
        "fit": gains / (ends - starts),
        "misfit": [
            worst_run(-ratios[max(start, 0) : end], rules.run_scale)
            for start, end in zip(lows, highs, strict=True)
        ],
        "missed": max(
            worst_run(each, rules.run_scale) for each in (allowed[: starts[0]], allowed[ends[-1] :])
        ),
        "faintness": max(rules.by_word.clear_lead - lead, 0.0),
        "weakest_phone": np.log(np.minimum.reduceat(peaks, firsts) + _LEAST_POSTERIOR),
        "haste": np.add.reduceat(durations == 1, firsts, dtype=float)
        / np.diff(firsts, append=len(durations)),
        "longest_phone": np.log(np.maximum.reduceat(durations, firsts)),
        "word_length": np.sqrt((ends - starts) * frame_seconds),
        "length": math.sqrt(min(seconds, rules.enough_seconds)),
        "gain": math.tanh(gains.sum() / _AMPLE_NATS),
        "brevity": 1 / len(durations),
        "pause_before": before,
        "pause_after": after,
        "alone": before * after,
        "certainty": 0.0,
    }
    return np.column_stack(np.broadcast_arrays(*WordEvidence(**measures)))


def _peaks(posteriors: Array, phones: Array, starts: Array, first_frame: int) -> Array:
    """Each aligned phone's highest posterior, in its own frames or one beside them."""
    near = first_frame + np.arange(len(phones)) + np.array([[-1], [0], [1]])
    return np.maximum.reduceat(posteriors[near.clip(0, len(posteriors) - 1), phones].max(axis=0), starts)


def _pauses(posteriors: Array, start: int, end: int, frame_seconds: float) -> tuple[float, float]:
    """The share of silence before and after some frames. Sound starts from silence, but may be cut off."""
    reach = max(round(_BEFORE_SECONDS / frame_seconds), 1)
    before = posteriors[max(start - reach, 0) : start, SILENCE]
    after = posteriors[end : end + round(_AFTER_SECONDS / frame_seconds), SILENCE]
    return 1 - float((1 - before).sum()) / reach, float(after.mean()) if len(after) else 0.5
