import numpy as np
import pytest
from scipy import stats

from recog.base.errors import SettingsError
from recog.scoring.significance import compare, wer_interval
from recog.scoring.wer import score


def system(errors, lengths, speakers=None):
    references = {str(n): ["a"] * length for n, length in enumerate(lengths)}
    hypotheses = {key: said[wrong:] for (key, said), wrong in zip(references.items(), errors, strict=True)}
    return score(references, hypotheses, speakers)


def scipy_interval(statistic, *samples):
    options = {"paired": True, "method": "percentile", "n_resamples": 20_000, "random_state": 1}
    return pytest.approx(tuple(stats.bootstrap(samples, statistic, **options).confidence_interval), abs=0.15)


def rate(errors, lengths, axis):
    return 100 * errors.sum(axis) / lengths.sum(axis)


def test_intervals_agree_with_scipy():
    rng = np.random.default_rng(0)
    lengths = rng.integers(5, 20, 200)
    first, second = rng.binomial(lengths, 0.2), rng.binomial(lengths, 0.17)
    assert wer_interval(system(first, lengths))[:2] == scipy_interval(rate, first, lengths)
    comparison = compare(system(first, lengths), system(second, lengths))
    assert comparison.difference == pytest.approx(rate(first - second, lengths, 0))
    assert comparison.interval[:2] == scipy_interval(rate, first - second, lengths)


def test_speakers_are_resampled_whole():
    errors, lengths = [0] * 50 + [4] * 50, [10] * 100
    by_sentence = wer_interval(system(errors, lengths))
    by_speaker = wer_interval(system(errors, lengths, {str(n): f"s{n // 25}" for n in range(100)}))
    assert by_speaker == (0, 40, "speaker", 4)
    assert by_sentence.unit == "sentence" and 15 < by_sentence.low < 20 < by_sentence.high < 25
    assert wer_interval(system(errors, lengths, dict.fromkeys(map(str, range(100)), "one"))) == by_sentence


def test_one_sentence_has_no_interval():
    assert wer_interval(system([1], [3])) is None
    assert wer_interval(system([], [])) is None


def test_exact_p_value_agrees_with_scipy():
    first, second = np.random.default_rng(1).binomial(10, [[0.35], [0.2]], (2, 12))
    expected = stats.permutation_test((first - second,), np.sum, permutation_type="samples").pvalue
    assert compare(system(first, [10] * 12), system(second, [10] * 12)).p_value == pytest.approx(expected)


def test_sampled_p_value_is_the_sign_tests_where_differences_are_equal():
    first, lengths = np.array([1] * 60 + [0] * 40), [2] * 100
    p_value = compare(system(first, lengths), system(1 - first, lengths)).p_value
    assert p_value == pytest.approx(stats.binomtest(60, 100).pvalue, abs=0.003)
    assert compare(system(first, lengths), system(first, lengths)).p_value == 1


def test_systems_must_share_sentences():
    with pytest.raises(SettingsError):
        compare(system([0], [1]), system([0, 0], [1, 1]))
