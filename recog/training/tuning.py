"""Choose a model's LM weight, word penalty and calibration, from one decode of a development corpus."""

import itertools
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from recog.base import progress
from recog.base.errors import InputError
from recog.base.settings import override, require
from recog.base.types import AnyPath, Array
from recog.corpus import read_corpus
from recog.decoding.confidence import Calibration, normalised_cross_entropy
from recog.decoding.dictation import Dictation
from recog.decoding.options import PRESETS, Options
from recog.model import Model
from recog.results import Result, Word
from recog.scoring.normalise import Normalisation, Normaliser
from recog.scoring.wer import Score, percent, score
from recog.search.decoder import SearchSettings
from recog.search.hypothesis import TimedWord
from recog.search.lattice import Lattice
from recog.search.lattice.mbr import minimum_risk_path
from recog.search.lattice.oracle import oracle_errors
from recog.search.lattice.paths import best_path
from recog.search.lattice.posteriors import confident_path
from recog.training.transcripts import respelt

log = logging.getLogger(__name__)

Weights = tuple[float, float]  # an LM weight and a word penalty

# By default the grid reaches this many steps to each side of the model's own values.
_STEPS, _PENALTY_STEP = 4, 0.5
_FEW_WORDS = 2000


@dataclass(frozen=True)
class Tuning:
    """Rates are in percent. Each is measured on the corpus that chose the values."""

    model: Model  # with the chosen values
    wers: Mapping[Weights, float]
    wer_before: float
    oracle_wer: float
    words: int
    nce_before: float | None  # of the raw posteriors
    nce: float | None
    edges: tuple[str, ...]  # the settings whose best value is the first or last that was tried
    skipped: tuple[str, ...]  # the ids of recordings that could not be read

    @property
    def best(self) -> Weights:
        return self.model.search.lm_weight, self.model.search.word_penalty

    def to_dict(self) -> dict[str, Any]:
        def point(weights: Weights) -> dict[str, float]:
            return {"lm_weight": weights[0], "word_penalty": weights[1], "wer": self.wers[weights]}

        figures = {name: value for name, value in vars(self).items() if name not in ("model", "wers")}
        calibration, grid = asdict(self.model.calibration), list(map(point, self.wers))
        return point(self.best) | figures | {"calibration": calibration, "grid": grid}


def tune(
    model: Model,
    corpus: AnyPath,
    *,
    lm_weights: Iterable[float] | None = None,
    word_penalties: Iterable[float] | None = None,
    preset: str = "balanced",
    jobs: int | None = None,
    allow_commands: bool = False,
) -> Tuning:
    """Choose the LM weight and word penalty with the fewest errors on a corpus, and calibrate confidences.

    The corpus is decoded once, and its lattices are searched at every point of a grid. A tie goes to the
    least change.

    Parameters
    ----------
    model : Model
        A model for dictation. It is left as it is.
    corpus : path
        Transcribed recordings that the model was not trained on, best of 2,000 words or more.
    lm_weights, word_penalties : iterable of float, optional
        The axes of the grid. By default, four steps to each side of the model's own value.
    preset : {"fast", "balanced", "accurate"}
        The preset with which the model will be used.
    jobs : int, optional
        The number of threads. By default, one a core.
    allow_commands : bool
        Whether to run the commands that a Kaldi `wav.scp` may hold.

    Returns
    -------
    Tuning
        The tuned `model`, with the error rates that chose it.

    Raises
    ------
    InputError
        If no recording has both speech and a transcript.
    SettingsError
        If the model has a grammar, or an axis is empty or out of range.

    Examples
    --------
    >>> recog.tune(recog.Model.load(), "development").model.save("tuned")  # doctest: +SKIP
    """
    require(isinstance(model.language, Dictation), "a model with a grammar has no language model to tune")
    before = model.search.lm_weight, model.search.word_penalty
    axes = _axes(model.search, lm_weights, word_penalties)
    choose = minimum_risk_path if PRESETS[Options(preset).preset].minimum_risk else confident_path
    references, lattices, skipped = _decode(model, corpus, preset, jobs, allow_commands)

    def wer(weights: Weights) -> float:
        said = {
            key: [word.word for lattice in each for word in best_path(lattice, *weights).words]
            for key, each in lattices.items()
        }
        return score(references, said).wer

    wers, grid = {}, list(itertools.product(axes["lm_weight"], axes["word_penalty"]))
    with progress.task("Sweeping", len(grid)) as advance:
        for weights in grid:
            wers[weights] = wer(weights)
            advance(1)
    best = min(wers, key=lambda each: (wers[each], abs(each[0] - before[0]) + abs(each[1] - before[1])))

    words = {key: [w for x in each for w in choose(x, *best).words] for key, each in lattices.items()}
    posteriors, correct, scored = judge(references, words)
    calibration = Calibration.fit(posteriors, correct)
    if scored.words < _FEW_WORDS:
        log.warning("%d words are few to tune on: the values may suit no other speech.", scored.words)
    normalise = Normaliser(Normalisation())
    least_errors = sum(oracle_errors(lattices[key], normalise(each)) for key, each in references.items())
    # Beams are in LM units. Under a lower weight they must widen to keep the paths that the sweep has seen.
    widening = max(before[0] / best[0], 1)
    beams = {name: round(getattr(model.search, name) * widening, 2) for name in ("beam", "lattice_beam")}
    search = replace(model.search, lm_weight=best[0], word_penalty=best[1], **beams)
    return Tuning(
        replace(model, search=search, calibration=calibration),
        wers,
        wers[before] if before in wers else wer(before),
        percent(least_errors, scored.words),
        scored.words,
        normalised_cross_entropy(posteriors, correct),
        normalised_cross_entropy(calibration.confidences(posteriors), correct),
        tuple(
            name
            for name, axis in axes.items()
            if len(axis) > 1 and getattr(search, name) in (axis[0], axis[-1])
        ),
        skipped,
    )


def judge(
    references: Mapping[str, Sequence[str]], words: Mapping[str, Sequence[Word | TimedWord]]
) -> tuple[Array, Array, Score]:
    """Each recognised word's confidence, whether the word is right, and the score that says so."""
    scored = score(references, {key: [word.word for word in each] for key, each in words.items()})
    steps = (step for index in range(len(scored.ids)) for step in scored.by_word.steps(index))
    correct = np.array([step.edit == "C" for step in steps if step.edit != "D"], bool)
    return np.array([word.confidence for key in scored.ids for word in words[key]]), correct, scored


def _axes(
    search: SearchSettings, lm_weights: Iterable[float] | None, word_penalties: Iterable[float] | None
) -> dict[str, list[float]]:
    steps = range(-_STEPS, _STEPS + 1)
    if lm_weights is None:
        lm_weights = (search.lm_weight + n * min(1, search.lm_weight / (_STEPS + 1)) for n in steps)
    if word_penalties is None:
        word_penalties = (search.word_penalty + n * _PENALTY_STEP for n in steps)
    axes = {}
    for name, values in ("lm_weight", lm_weights), ("word_penalty", word_penalties):
        checked = (getattr(override(search, {name: value}), name) for value in values)
        axes[name] = sorted({round(value, 6) for value in checked})
        require(axes[name], f"give at least one value of '{name}'")
    return axes


def _decode(
    model: Model, corpus: AnyPath, preset: str, jobs: int | None, allow_commands: bool
) -> tuple[dict[str, Sequence[str]], dict[str, list[Lattice]], tuple[str, ...]]:
    """The references and lattices by id, and the ids that were skipped."""
    utterances = read_corpus(corpus, allow_commands=allow_commands, split="dev")
    references: dict[str, Sequence[str]] = {}
    lattices, skipped = {}, []
    outcomes = model.transcribe_all(utterances, jobs=jobs, preset=preset, lattices=True)
    for utterance, outcome in zip(utterances, outcomes, strict=True):
        if isinstance(outcome, Result):
            references[utterance.id] = respelt(model.pronouncer, utterance).words or ()
            lattices[utterance.id] = [each.lattice for each in outcome.lattices]
        else:
            log.warning("skipped %s: %s", utterance.id, outcome)
            skipped.append(utterance.id)
    if not any(references[key] and lattices[key] for key in references):
        raise InputError("no recording has both speech and a transcript", "Check the corpus.", corpus)
    return references, lattices, tuple(skipped)
