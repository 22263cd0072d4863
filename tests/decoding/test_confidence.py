import math
from dataclasses import asdict

import numpy as np
import pytest
from scipy.special import expit, logit

from recog.base.errors import SettingsError
from recog.base.settings import override
from recog.decoding.confidence import Calibration, normalised_cross_entropy
from recog.search.hypothesis import Hypothesis, TimedWord


def hypothesis(*posteriors):
    return Hypothesis(tuple(TimedWord("w", n, n + 1, p) for n, p in enumerate(posteriors)), 4.0, False)


@pytest.mark.parametrize("posteriors", [(), (0.0, 1e-9, 0.3, 0.999, 1.0)])
def test_the_defaults_change_nothing(posteriors):
    assert Calibration().apply(hypothesis(*posteriors)) == hypothesis(*posteriors)


def test_only_confidences_change():
    calibrated = Calibration(math.log(2), 0.5, 0.125).apply(hypothesis(0.5, 1.0, 0.0))
    confidences = [word.confidence for word in calibrated.words]
    assert confidences == pytest.approx([2 / 3, 6 / 7, 2 / 5])
    assert calibrated == hypothesis(*confidences)


def test_a_fit_finds_the_law_behind_the_verdicts():
    rng = np.random.default_rng(0)
    posteriors = expit(rng.normal(3, 5, 30_000))
    truth = expit(-0.8 + 0.9 * logit((posteriors + 0.01) / 1.02))
    fitted = Calibration.fit(posteriors, rng.random(len(truth)) < truth)
    assert np.abs(fitted.confidences(posteriors) - truth).max() < 0.02
    assert override(Calibration(), asdict(fitted)) == fitted


@pytest.mark.parametrize("correct", [[], [True] * 40, [False] * 40])
def test_one_sided_verdicts_give_no_certainty(correct):
    lowest, highest = Calibration.fit(np.ones(len(correct)), correct).confidences([0, 1])
    assert 0 < lowest < highest < 1
    assert (highest > 0.5) == all(correct)
    assert normalised_cross_entropy(np.ones(len(correct)), correct) is None


def test_normalised_cross_entropy():
    assert normalised_cross_entropy([0.75] * 4, [1, 1, 1, 0]) == pytest.approx(0)
    assert normalised_cross_entropy([0.5, 0.75], [1, 0]) == pytest.approx(1 - 3 / 2)
    assert normalised_cross_entropy([1, 0], [1, 0]) == pytest.approx(1, abs=0.001)
    assert -math.inf < normalised_cross_entropy([0, 1], [1, 0]) < -9


def test_bad_values_are_refused():
    for values in {"slope": 0}, {"floor": -0.1}, {"offset": math.inf}:
        with pytest.raises(SettingsError, match=next(iter(values))):
            Calibration(**values)
    for posteriors in [0.5], [0.5, math.nan]:
        with pytest.raises(SettingsError):
            Calibration.fit(posteriors, [True, False])
