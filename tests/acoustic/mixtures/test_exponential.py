"""Exponential families as emission models: the three built in, and a user's own."""

import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from recog.acoustic.mixtures.exponential.family import ExponentialFamily
from recog.acoustic.mixtures.exponential.mixtures import register_family
from recog.acoustic.registry import FAMILIES, load_emissions
from recog.adaptation import mllr
from recog.base.errors import ModelError, SettingsError
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import corpus, gaussians, improved, started, trained
from tests.base.damage import overwrite_array

NAMES = ["exponential-gaussian", "abs-power", "quadrant"]
families = pytest.mark.parametrize("name", NAMES)


@pytest.fixture(autouse=True)
def no_family_outlives_its_test(monkeypatch):
    monkeypatch.setattr(FAMILIES, "_defined", {})


def examples():
    page = (Path(__file__).parents[3] / "docs" / "guides" / "own-family.md").read_text(encoding="utf-8")
    return re.findall(r"```py(?:thon)?\n(.*?)```", page, re.DOTALL)


@pytest.fixture
def quartic():
    namespace = {"__name__": __name__}
    exec(examples()[0], namespace)
    return namespace["Quartic"]


class Bare(ExponentialFamily):
    """A Gaussian that gives only what is required."""

    def size(self, dimension):
        return 2 * dimension

    @staticmethod
    def features(x, out, constants):
        for index in range(len(x)):
            out[2 * index], out[2 * index + 1] = x[index], x[index] ** 2


def mean_log_likelihood(model):
    return model.log_likelihoods(*corpus(model.dimension)).mean(dtype=np.float64)


def total_masses(model):
    axis = np.arange(-14, 14, 0.05) + 0.025  # Cells end at zero, where quadrants meet.
    grid = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
    return np.exp(dense(model.scores(grid)).astype(np.float64)).sum(axis=0) * 0.05**2


@families
@pytest.mark.parametrize("best_only", [False, True])
def test_kernel_matches_float64(name, best_only):
    model, frames = trained(name, 39), corpus(39)[0][:101]
    scores = dense(model.scores(frames, best_only))
    np.testing.assert_allclose(scores, model.reference(frames, best_only), rtol=1e-5, atol=1e-4)


@families
@pytest.mark.parametrize(("estimation", "tolerance"), [("exact", 1e-3), ("sampled", 0.04)])
def test_density_integrates_to_one(name, estimation, tolerance):
    np.testing.assert_allclose(total_masses(trained(name, 2, estimation=estimation)), 1, atol=tolerance)


@pytest.mark.parametrize("name", ["exponential-gaussian", "quadrant"])
def test_the_start_scores_as_the_gaussians_do(name):
    frames = corpus(12)[0][:50]
    np.testing.assert_allclose(
        started(name, 12).reference(frames), gaussians(12).reference(frames), rtol=1e-5
    )


@pytest.mark.parametrize(("name", "options"), [("exponential-gaussian", {}), ("abs-power", {"alpha": 2.0})])
@pytest.mark.parametrize("floor", [0.01, 0.8])
def test_the_gaussian_case_has_the_gaussian_update(name, options, floor):
    frames, states = corpus(12)
    ours = improved(started(name, 12, variance_floor=floor, **options), frames, states, 2)
    theirs = improved(started("gaussian", 12, variance_floor=floor), frames, states, 2)
    np.testing.assert_allclose(ours.reference(frames[:50]), theirs.reference(frames[:50]), rtol=1e-3)


@families
def test_em_never_lowers_the_likelihood(name):
    model, history = started(name, 12, prior_frames=0.0), []
    for _ in range(8):
        history.append(mean_log_likelihood(model))
        model = improved(model, *corpus(12), 1)
    assert np.diff(history).min() > 0


def test_quadrants_learn_a_correlation_that_diagonal_gaussians_cannot():
    frames = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 6000)
    states = np.zeros(len(frames), int)
    plain, cut = (improved(started(name, 2), frames, states, 2) for name in ("gaussian", "quadrant"))
    assert cut.log_likelihoods(frames, states).mean() > plain.log_likelihoods(frames, states).mean() + 0.25


@families
@pytest.mark.parametrize("reference", ["gaussian", "previous"])
def test_sampled_training_follows_exact_training(name, reference):
    model, exact = trained(name, 12, estimation="sampled", reference=reference), trained(name, 12)
    true_log_partitions = model.settings.log_partitions(model.thetas)
    assert 0 < np.abs(model.log_partitions - true_log_partitions).max() < 0.15
    first, last = mean_log_likelihood(started(name, 12)), mean_log_likelihood(exact)
    reached = mean_log_likelihood(dataclasses.replace(model, log_partitions=true_log_partitions))
    assert reached - first > 0.7 * (last - first)


@families
def test_training_by_quadrature_is_exact_training(name):
    by_grid, exact = (
        improved(started(name, 2, estimation=how), *corpus(2), 1) for how in ("quadrature", "exact")
    )
    frames = corpus(2)[0][:200]
    np.testing.assert_allclose(by_grid.reference(frames), exact.reference(frames), rtol=2e-3, atol=2e-3)


@families
def test_shards_add_up_and_unseen_states_keep_their_density(name):
    model, (frames, states) = trained(name, 12), corpus(12)
    frames, states = frames[states != 2], states[states != 2]
    parts = sum(map(model.accumulate, np.split(frames, [0, 1001]), np.split(states, [0, 1001])))
    scores = model.update(parts).reference(frames[:50])
    np.testing.assert_allclose(scores, improved(model, frames, states, 1).reference(frames[:50]), rtol=1e-4)
    np.testing.assert_array_equal(scores[:, 2], model.reference(frames[:50])[:, 2])
    np.testing.assert_array_equal(improved(model, frames[:0], states[:0], 1).thetas, model.thetas)


@families
@pytest.mark.parametrize("estimation", ["exact", "sampled"])
def test_repeated_frames_and_constant_features_leave_a_usable_model(name, estimation):
    frames, states = corpus(12)
    frames = np.where((states == 1)[:, None], frames[0], frames)
    frames[:, 1], frames[:, 5] = 0, 3
    model = improved(started(name, 12, estimation=estimation, samples=200), frames, states, 3)
    assert np.isfinite(dense(model.scores(corpus(12)[0][:50] * 100))).all()
    np.testing.assert_allclose(dense(model.scores(frames[:20])), model.reference(frames[:20]), 1e-3, 0.1)


@families
@pytest.mark.parametrize("estimation", ["exact", "sampled"])
def test_saving_changes_nothing(name, estimation, tmp_path):
    model = trained(name, 2, estimation=estimation)
    model.save(tmp_path / "model")
    loaded = load_emissions(tmp_path / "model")
    assert type(loaded) is type(model) and loaded.settings == model.settings
    first, second = (dense(improved(each, *corpus(2), 1).scores(corpus(2)[0])) for each in (model, loaded))
    np.testing.assert_array_equal(first, second)


@families
def test_a_damaged_model_is_refused(name, tmp_path):
    trained(name, 12).save(tmp_path / "model")
    for path in (tmp_path / "model").glob("*.npy"):
        sound = np.load(path)
        no_density = [np.abs(sound)] if path.stem == "thetas" else []
        for damaged in (sound[:-1], np.full(sound.shape, np.nan, np.float32), *no_density):
            overwrite_array(path, damaged)
            with pytest.raises(ModelError, match="damaged"):
                load_emissions(tmp_path / "model")
        overwrite_array(path, sound)


@families
def test_constrained_mllr_undoes_a_distortion(name):
    model, (frames, states) = trained(name, 12), corpus(12)
    restored = distorted = (1.3 * frames + 0.8).astype(np.float32)
    for _ in range(4):
        transform = mllr.estimate_constrained(mllr.ConstrainedStatistics.of(model, restored, states))
        restored = mllr.apply_affine(transform, restored)
    assert np.abs(restored - frames).mean() < 0.1 * np.abs(distorted - frames).mean()
    assert model.is_adaptable and not model.has_free_means


@families
def test_no_numeric_setting_may_be_negative(name):
    defaults = FAMILIES[name].Settings()
    for field, value in dataclasses.asdict(defaults).items():
        if type(value) in (int, float):
            with pytest.raises(SettingsError, match=field):
                dataclasses.replace(defaults, **{field: -1})


def test_the_documented_family_fits_short_tails(quartic):
    frames, states = np.random.default_rng(0).uniform(-2, 2, (6000, 2)), np.zeros(6000, int)
    plain, model = (improved(started(name, 2), frames, states, 2) for name in ("gaussian", "quartic"))
    assert model.log_likelihoods(frames, states).mean() > plain.log_likelihoods(frames, states).mean() + 0.1
    np.testing.assert_allclose(total_masses(model), 1, atol=0.04)


def test_the_documented_family_keeps_its_sign_on_long_tails(quartic):
    start = started("quartic", 12)
    model = improved(start, *corpus(12), 3)
    assert model.thetas[:, 12:].max() < 0
    assert mean_log_likelihood(model) > mean_log_likelihood(start) + 0.1


def test_training_raises_no_peak_that_the_sampler_cannot_see(quartic):
    """With a free x², skewed frames far from zero would gain from a second peak on the other side of it."""
    register_family("wells")(
        type("Wells", (quartic,), {"negative": lambda self, size: slice(2 * size, None)})
    )
    frames, states = 5 - np.random.default_rng(0).gamma(4, 0.3, (6000, 2)), np.zeros(6000, int)
    model = improved(started("wells", 2), frames, states, 4)
    np.testing.assert_allclose(total_masses(model), 1, atol=0.06)


def test_the_documented_family_trains_saves_and_decodes(quartic, digits, tmp_path, monkeypatch, capsys):
    name, *words = (digits / "test" / "text").read_text().splitlines()[0].split()
    (tmp_path / "corpus").symlink_to(digits / "train")
    (tmp_path / "lexicon.dic").symlink_to(digits / "lexicon.dic")
    (tmp_path / "speech.wav").symlink_to(next((digits / "test").rglob(f"{name}.*")))
    (tmp_path / "quick.toml").write_text(
        "monophones.components_share = 0.05\nfamily_stage.iterations = 2\nadaptive.rounds = 0\n"
        + "".join(f"{stage}.iterations = 0\n" for stage in ("triphones", "lda", "final"))
    )
    monkeypatch.chdir(tmp_path)
    exec(examples()[1].replace('"quartic"', '"quartic", recipe="quick.toml"'), {})
    assert capsys.readouterr().out.split() == words


def test_features_alone_are_enough():
    register_family("bare")(type("Bare", (Bare,), {}))
    model = improved(started("bare", 2), *corpus(2), 3)
    assert mean_log_likelihood(model) == pytest.approx(mean_log_likelihood(trained("gaussian", 2)), abs=0.02)
    for power_weight in (0.0, 1e-3):
        with pytest.raises(SettingsError, match="no density"):
            dataclasses.replace(model, thetas=np.where(np.arange(4) == 3, power_weight, model.thetas))
    for options, message in [({"sampler": "hmc"}, "needs a gradient"), ({"estimation": "exact"}, "no exact")]:
        with pytest.raises(SettingsError, match=message):
            Bare(**options)


def test_a_model_needs_its_own_definition(quartic, tmp_path, monkeypatch):
    model, frames = started("quartic", 2, width=3.0), corpus(2)[0][:20]
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(
        load_emissions(tmp_path / "model").reference(frames), model.reference(frames)
    )

    register_family("quartic")(type("Changed", (quartic,), {"constants": lambda self: (1.0,)}))
    with pytest.raises(ModelError, match="not those with which this model was trained"):
        load_emissions(tmp_path / "model")

    FAMILIES._defined.clear()
    (tmp_path / "quartic.py").write_text(examples()[0], encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    manifest = tmp_path / "model" / "manifest.json"
    for name in ("quartic", "quartic:Quartic"):
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"family": name}))
        with pytest.raises(ModelError, match=f"'{name}'.*import the module that registers it"):
            load_emissions(tmp_path / "model")
    assert "quartic" not in sys.modules


def _wrong_gradient(x, theta, out, constants):
    out[:] = theta[::2] + theta[1::2] * x


def _not_for_numba(x, out, constants):
    out[:] = json.loads("1")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"size": lambda self, dimension: dimension}, r"features failed \(index"),
        ({"size": lambda self, dimension: 3 * dimension}, "all 6 entries"),
        ({"gradient": staticmethod(_wrong_gradient)}, "finite differences"),
        ({"features": staticmethod(_not_for_numba)}, "Numba cannot compile"),
        ({"start": lambda self, means, variances: np.ones((len(means), 4))}, "no density"),
        ({"start": lambda self, means, variances: means}, "shape"),
    ],
)
def test_a_faulty_definition_is_explained(members, message):
    register_family("faulty")(type("Faulty", (Bare,), members))
    with pytest.raises(SettingsError, match=message):
        started("faulty", 2)


def test_registering_checks_the_name_and_the_members():
    for name, base, message in [
        ("quadrant", Bare, "its own"),
        ("My Family", Bare, "small letters"),
        ("empty", ExponentialFamily, "must define features and size"),
        ("stranger", object, "must derive"),
    ]:
        with pytest.raises(SettingsError, match=message):
            register_family(name)(type("Mine", (base,), {}))


def test_a_new_process_can_score_with_cached_kernels_alone(tmp_path):
    model = trained("abs-power", 2)
    model.save(tmp_path / "model")
    code = (
        "import sys; from recog.acoustic.registry import load_emissions; "
        "print(load_emissions(sys.argv[1]).log_likelihoods([[0.5, 1.0]], [3])[0])"
    )
    expected = model.log_likelihoods([[0.5, 1.0]], [3])[0]
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "model"], text=True)
    assert float(printed) == pytest.approx(expected)
