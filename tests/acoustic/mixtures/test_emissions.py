"""What every emission family must do."""

import dataclasses
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from recog.acoustic.registry import FAMILIES, load_emissions
from recog.base.errors import InputError, ModelError, SettingsError
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import EXACT_EM, corpus, gaussians, started, trained
from tests.base.damage import overwrite_array

VARIANTS = [
    ("gaussian", {}),
    ("richter", {"tying": "global"}),
    ("richter", {"tying": "state", "shells": 3}),
    ("richter", {"tying": "component", "shells": 2}),
    ("power-exponential", {"alpha": 1.0}),
    ("power-exponential", {"alpha": 0.6}),
    ("power-exponential", {"alpha": 3.0}),
    ("power-exponential", {"estimate_alpha": True, "max_alpha": 4.0}),
    ("pog", {"priors": "ml", "variances": "negative"}),
    ("pog", {"priors": "product", "variances": "positive", "components": (3, 2)}),
    ("pomog", {}),
    ("pomog", {"variances": "positive", "components": (2, 3)}),
    ("multi-stream", {"streams": 2}),
    ("multi-stream", {"streams": 2, "priors": "ml", "components": (3, 2)}),
    ("pancake", {"form": "own"}),
    ("pancake", {"form": "shared"}),
]
NAMES = sorted({name for name, _ in VARIANTS})
variants = pytest.mark.parametrize(("name", "options"), VARIANTS, ids=str)
families = pytest.mark.parametrize("name", NAMES)


def test_every_family_is_registered_under_its_own_name():
    assert list(FAMILIES) == [family.name for family in FAMILIES.values()]


@variants
@pytest.mark.parametrize("best_only", [False, True])
def test_kernel_matches_float64(name, options, best_only):
    model, frames = trained(name, 39, **options), corpus(39)[0][:101]
    scores = dense(model.scores(frames, best_only))
    np.testing.assert_allclose(scores, model.reference(frames, best_only), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    ("instructions", "features"),
    [("AVX-512", "+avx512f,+avx2,+avx,+fma"), ("AVX2", "+avx2,+avx,+fma"), ("generic", "")],
)
def test_kernels_match_float64_at_each_width(instructions, features, tmp_path):
    host = pytest.importorskip("llvmlite.binding").get_host_cpu_features()
    if "sse2" not in host or not all(host.get(feature[1:]) for feature in features.split(",") if feature):
        pytest.skip("this processor cannot run that code")
    frames = corpus(39)[0][:40]
    models = {name: trained(name, 39) for name in NAMES}
    models["general-alpha"] = trained("power-exponential", 39, alpha=0.6)
    models["own-pancakes"] = trained("pancake", 39, form="own")
    models["ml-streams"] = trained("multi-stream", 39, priors="ml")
    np.save(tmp_path / "frames.npy", frames)
    for name, model in models.items():
        model.save(tmp_path / name)
    script = f"""
import sys
import numpy as np
from recog.acoustic.mixtures import expectation
from recog.acoustic.registry import load_emissions
from recog.base import scores
from recog.base import simd

assert simd.INSTRUCTION_SET == "{instructions}"
for name in {list(models)}:
    np.save(name, scores.dense(load_emissions(name).scores(np.load("frames.npy"))))
assert not expectation._share.signatures, "decoding compiled a training kernel"
assert "scipy.special" not in sys.modules and "scipy.stats" not in sys.modules
"""
    root = str(Path(__file__).parents[3])
    environment = os.environ | {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": features,
        "PYTHONPATH": root,
    }
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    for name, model in models.items():
        np.testing.assert_allclose(
            np.load(tmp_path / f"{name}.npy"), model.reference(frames), rtol=1e-5, atol=1e-4
        )


@variants
def test_density_integrates_to_one(name, options):
    model = trained(name, 2, **options)
    # The sinh spacing is fine at the peaks and still reaches far into heavy tails.
    steps = np.linspace(-4, 4, 501)
    axis, widths = 3 * np.sinh(steps), 3 * np.cosh(steps) * (steps[1] - steps[0])
    grid = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
    masses = np.outer(widths, widths).ravel() @ np.exp(dense(model.scores(grid)).astype(np.float64))
    np.testing.assert_allclose(masses, 1, atol=2e-3)


@variants
@pytest.mark.parametrize("dimension", [2, 12])
def test_em_never_lowers_the_likelihood(name, options, dimension):
    frames, states = corpus(dimension)
    model, history = started(name, dimension, **options, **EXACT_EM.get(name, {}), prior_frames=0.0), []
    for _ in range(10):
        statistics = model.accumulate(frames, states)
        history.append(statistics.log_likelihood / statistics.num_frames)
        model = model.update(statistics)
    assert np.diff(history).min() > -1e-6
    assert history[-1] > history[0] + 1e-3


@variants
def test_training_sees_the_scores_that_decoding_sees(name, options):
    model, (frames, states) = trained(name, 12, **options), corpus(12)
    expected = model.reference(frames)[np.arange(len(frames)), states]
    np.testing.assert_allclose(model.log_likelihoods(frames, states), expected, rtol=1e-5, atol=1e-4)
    assert model.accumulate(frames, states).log_likelihood == pytest.approx(expected.sum(), rel=1e-6)


@variants
def test_posterior_weights_give_the_gradient_of_the_likelihood(name, options):
    """Adaptation relies on this: d log p / dx = Σ u λ (μ − x), and any cross pulls."""
    model = trained(name, 12, **options)
    frames, states = (array[::40] for array in corpus(12))
    rows, components, weights = model.posteriors(frames, states)
    assert (np.diff(rows) >= 0).all()
    pulls = weights * model.precisions[components, 0] * (model.means[components, 0] - frames[rows, 0])
    pulls = np.bincount(rows, pulls) + model.cross_pulls(frames, states)[:, 0]
    nudge = 1e-5 * np.eye(12)[0]
    slopes = (model.reference(frames + nudge) - model.reference(frames - nudge)) / 2e-5
    np.testing.assert_allclose(pulls, slopes[np.arange(len(frames)), states], atol=5e-3)


@variants
def test_shards_add_up_across_threads(name, options):
    model, (frames, states) = trained(name, 12, **options), corpus(12)
    for _ in range(2):  # Some families alternate between two kinds of statistics.
        with ThreadPoolExecutor(3) as pool:
            parts = sum(pool.map(model.accumulate, np.split(frames, [0, 1001]), np.split(states, [0, 1001])))
        whole = model.accumulate(frames, states)
        assert parts.num_frames == len(frames)
        np.testing.assert_array_equal(parts.state_counts, np.bincount(states))
        after_parts, model = model.update(parts), model.update(whole)
        np.testing.assert_allclose(
            after_parts.reference(frames[:50]), model.reference(frames[:50]), rtol=1e-4
        )


@families
def test_a_score_does_not_depend_on_its_block(name):
    model, frames = trained(name, 12), corpus(12)[0][:40]
    np.testing.assert_array_equal(dense(model.scores(frames))[21:24], dense(model.scores(frames[21:24])))
    assert dense(model.scores(frames[:0])).shape == (0, model.num_states)


@variants
def test_unseen_states_keep_their_density(name, options):
    before = model = trained(name, 12, **options)
    frames, states = corpus(12)
    for _ in range(2):
        model = model.update(model.accumulate(frames[states != 2], states[states != 2]))
    if options.get("tying") != "global" and options.get("form") != "shared":
        np.testing.assert_allclose(
            model.reference(frames[:50])[:, 2], before.reference(frames[:50])[:, 2], rtol=1e-5
        )
    assert np.diff(model.offsets)[2] == np.diff(before.offsets)[2]


@variants
def test_repeated_frames_and_a_constant_feature_leave_a_usable_model(name, options, tmp_path):
    frames, states = corpus(12)
    frames = np.where((states == 1)[:, None], frames[0], frames)
    frames[:, 5] = 0
    model = started(name, 12, **options)
    for _ in range(12):
        model = model.update(model.accumulate(frames, states))
    model.save(tmp_path / "model")
    assert np.isfinite(dense(load_emissions(tmp_path / "model").scores(corpus(12)[0][:50] * 100))).all()
    assert np.delete(model.precisions, 5, axis=1).max() < 1e3


@variants
def test_saving_changes_nothing(name, options, tmp_path):
    model, (frames, states) = trained(name, 12, **options), corpus(12)
    model.save(tmp_path / "model")
    loaded = load_emissions(tmp_path / "model")
    assert type(loaded) is type(model)
    assert loaded.settings == model.settings
    first, second = (each.update(each.accumulate(frames, states)) for each in (model, loaded))
    np.testing.assert_array_equal(dense(first.scores(frames[:50])), dense(second.scores(frames[:50])))


@families
def test_compact_saving_loses_a_little_and_only_once(name, tmp_path):
    model, (frames, states) = trained(name, 39), corpus(39)
    scores = [model.log_likelihoods(frames, states)]
    for folder in ("once", "twice"):
        model.save(tmp_path / folder, compact=True)
        model = load_emissions(tmp_path / folder)
        scores.append(model.log_likelihoods(frames, states))
    assert np.abs(scores[1] - scores[0]).mean() < 0.1
    np.testing.assert_allclose(scores[2], scores[1], rtol=1e-5)


@families
@pytest.mark.parametrize("compact", [False, True])
def test_any_damaged_array_is_refused(name, compact, tmp_path):
    trained(name, 12).save(tmp_path / "model", compact)
    for path in (tmp_path / "model").glob("*.npy"):
        sound = np.load(path)
        for damaged in (sound[:-1], np.full(sound.shape, np.nan, np.float32)):
            overwrite_array(path, damaged)
            with pytest.raises(ModelError, match="damaged"):
                load_emissions(tmp_path / "model")
        overwrite_array(path, sound)


def test_a_family_from_a_later_version_is_named(tmp_path):
    gaussians(2).save(tmp_path / "model")
    manifest = tmp_path / "model" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"family": "student"}))
    with pytest.raises(ModelError, match="student"):
        load_emissions(tmp_path / "model")


@families
def test_bad_input_never_reaches_a_kernel(name):
    model, frames = trained(name, 12), corpus(12)[0][:2]
    for call, message in [
        (lambda: model.scores(frames[:, :5]), "shape"),
        (lambda: model.scores(frames * np.nan), "NaN"),
        (lambda: model.accumulate(frames, [0]), "one for each frame"),
        (lambda: model.posteriors(frames, [0, model.num_states]), "outside"),
        (lambda: model.log_likelihoods(frames, [-1, 0]), "outside"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@families
def test_means_move_or_the_family_says_that_they_cannot(name):
    model, frames = trained(name, 12), corpus(12)[0][:20]
    assert model.is_adaptable
    assert model.has_free_means == (name not in ("pog", "pomog"))
    if not model.has_free_means:
        with pytest.raises(SettingsError, match=name):
            model.with_means(model.means)
    else:
        moved = model.with_means(model.means + 2)
        np.testing.assert_allclose(dense(moved.scores(frames + 2)), dense(model.scores(frames)), rtol=1e-5)


@families
def test_no_numeric_setting_may_be_negative(name):
    defaults = FAMILIES[name].Settings()
    for field, value in dataclasses.asdict(defaults).items():
        if type(value) in (int, float):
            with pytest.raises(SettingsError, match=field):
                dataclasses.replace(defaults, **{field: -1})
