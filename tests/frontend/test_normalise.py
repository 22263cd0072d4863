from dataclasses import replace

import numpy as np
import pytest

from recog.base.errors import ModelError, SettingsError
from recog.frontend.cepstra import CepstraSettings, compute_cepstra
from recog.frontend.normalise import Moments, Normaliser, NormaliserSettings
from tests.base.damage import overwrite_array
from tests.frontend.voices import RATE, babble, random_chunks


def plp(*parts):
    return compute_cepstra(np.concatenate(parts), CepstraSettings())[0]


def hiss(seconds, level=2e-4):
    return np.random.default_rng(0).normal(0, level, seconds * RATE)


def with_settings(normaliser, **changes):
    return replace(normaliser, settings=replace(normaliser.settings, **changes))


def distance(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


@pytest.fixture(scope="module")
def normaliser():
    return Normaliser.train([Moments.of(plp(babble(seed) * (seed + 1))) for seed in range(8)])


def test_without_a_prior_speech_gets_zero_mean_and_unit_variance(normaliser):
    rng = np.random.default_rng(0)
    speech, pauses = rng.normal(5, 2, (300, 13)), rng.normal(0, 1, (900, 13))
    speech[:, 0], pauses[:, 0] = rng.uniform(7.5, 8, 300), 5
    result = with_settings(normaliser, prior_frames=0, variance=True).apply(np.vstack([speech, pauses]))
    np.testing.assert_allclose(result[:300], (speech - speech.mean(axis=0)) / speech.std(axis=0), atol=1e-4)
    shift = (speech - normaliser.apply(np.vstack([speech, pauses]))[:300])[0]
    prior = normaliser.settings.prior_frames
    np.testing.assert_allclose(
        shift[1:], (speech.sum(0) + prior * normaliser.mean)[1:] / (300 + prior), atol=1e-4
    )


def test_moments_add(normaliser):
    parts = [plp(babble(seed, 4)) for seed in range(20, 30)]
    total = sum(map(Moments.of, parts), Moments.of(parts[0][:0]))
    expected = normaliser.apply(parts[0], Moments.of(np.vstack(parts)))
    assert total.num_frames == sum(map(len, parts))
    for moments in (total, Moments.of_all(parts)):
        np.testing.assert_allclose(normaliser.apply(parts[0], moments), expected, atol=0.01)


@pytest.mark.parametrize("kind", ["plp", "mfcc"])
@pytest.mark.parametrize("variance", [False, True])
def test_gain_changes_nothing_even_for_one_word(kind, variance):
    settings = CepstraSettings(kind=kind)
    speakers = [Moments.of(compute_cepstra(babble(seed), settings)[0]) for seed in range(3)]
    normaliser = Normaliser.train(speakers, NormaliserSettings(variance=variance), settings)
    loud, quiet = (compute_cepstra(babble(9, 1) * gain, settings)[0] for gain in (5, 0.001))
    np.testing.assert_allclose(normaliser.apply(loud), normaliser.apply(quiet), atol=2e-3)
    np.testing.assert_allclose(normaliser.stream().accept(loud), normaliser.stream().accept(quiet), atol=2e-3)


@pytest.mark.parametrize("silence", [np.zeros(100 * RATE), hiss(100)], ids=["digital", "hiss"])
def test_long_silence_does_not_move_the_mean(normaliser, silence):
    alone = normaliser.apply(plp(babble(10)))
    padded = normaliser.apply(plp(silence, babble(10)))
    assert distance(padded[-len(alone) :], alone) < 0.02
    assert padded[:, 0].min() > -50 * normaliser.c0_per_db


def test_a_click_does_not_pass_for_the_level_of_speech(normaliser):
    alone, click = normaliser.apply(plp(babble(10))), np.zeros(1000)
    click[500] = 100
    assert distance(normaliser.apply(plp(babble(10), click))[: len(alone)], alone) < 0.05


@pytest.mark.parametrize("samples", [np.zeros(RATE), hiss(30, 0.1)], ids=["digital", "hiss"])
def test_a_recording_without_speech_stays_quiet(normaliser, samples):
    for result in (normaliser.apply(plp(samples)), normaliser.stream().accept(plp(samples))):
        assert result[:, 0].max() < -15 * normaliser.c0_per_db


def test_the_prior_helps_one_word(normaliser):
    words = [plp(babble(seed, 1)) for seed in range(30, 50)]
    ideal = np.vstack([normaliser.apply(word, Moments.of_all(words)) for word in words])
    with_prior, without = (
        distance(np.vstack([each.apply(word) for word in words]), ideal)
        for each in (normaliser, with_settings(normaliser, prior_frames=0))
    )
    assert with_prior < 0.5 * without


def test_a_stream_is_causal_in_any_chunks(normaliser):
    cepstra, normaliser = plp(np.zeros(2000), babble(11)), with_settings(normaliser, variance=True)
    stream = normaliser.stream()
    parts = [stream.accept(chunk) for chunk in random_chunks(cepstra, 0, 30)]
    assert np.array_equal(np.concatenate(parts), normaliser.stream().accept(cepstra))


def test_a_stream_follows_a_new_quieter_speaker(normaliser):
    second = plp(babble(13, 150, tilt=0.9) * 0.1)
    running = normaliser.stream().accept(np.vstack([plp(babble(12, 60)), second]))
    assert distance(running[-500:], normaliser.apply(second)[-500:]) < 0.1


def test_no_frames(normaliser):
    nothing = np.zeros((0, 13))
    assert normaliser.apply(nothing).shape == normaliser.stream().accept(nothing).shape == (0, 13)
    assert np.isfinite(Normaliser.train([Moments.of(nothing)]).apply(plp(babble(0, 1)))).all()


def test_saving_and_mismatches(normaliser, tmp_path):
    normaliser, cepstra = with_settings(normaliser, variance=True), plp(babble(14, 2))
    normaliser.save(tmp_path)
    assert np.array_equal(Normaliser.load(tmp_path).apply(cepstra), normaliser.apply(cepstra))
    with pytest.raises(SettingsError, match="13 columns"):
        normaliser.stream().accept(cepstra[:, :5])
    overwrite_array(tmp_path / "variance.npy", np.zeros(13))
    with pytest.raises(ModelError, match="not positive"):
        Normaliser.load(tmp_path)
