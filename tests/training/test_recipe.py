import pytest

from recog.base.errors import SettingsError
from recog.training.recipe import HmmSettings, Recipe, Stage


def read(tmp_path, text, encoding="utf-8", **overrides):
    path = tmp_path / "recipe.toml"
    path.write_bytes(text.encode(encoding))
    return Recipe.read(path, **overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_changes_only_what_it_names(tmp_path, encoding):
    recipe = read(
        tmp_path, 'seed = 3\r\n[cepstra]\r\nkind = "MFCC"\r\n[final]\r\niterations = 5\r\n', encoding
    )
    assert (recipe.seed, recipe.cepstra.kind, recipe.final.iterations) == (3, "mfcc", 5)
    assert recipe.final.realignments == Recipe().final.realignments
    assert recipe.monophones == Recipe().monophones


def test_the_family_section_belongs_to_the_chosen_emission(tmp_path):
    recipe = read(tmp_path, "[family]\nalpha = 1.5\n", emission="power-exponential")
    assert recipe.family_settings().alpha == 1.5
    with pytest.raises(SettingsError, match=r"family\.alpha"):
        read(tmp_path, "[family]\nalpha = 1.5\n")


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("seed = 1\n[hmm]\nstate = 3\n", 3, "Did you mean 'states'"),
        ("[hmm]\nstates = 'many'\n", 2, "whole number"),
        ("\n[hmm]\nstates = 0\n", 3, "at least 1"),
        ("[final]\niterations = 2\n[lda]\niterations = -1\n", 4, "negative"),
        ("seed = 1\nemission = gaussian\n", 2, "not valid TOML"),
        ("emission = 'gauss'\n", 1, "Choose from"),
        ("[data]\ncopies = ['clean', 'underwater']\n", 2, "underwater"),
    ],
)
def test_a_faulty_recipe_is_refused_by_line(tmp_path, text, line, words):
    with pytest.raises(SettingsError, match=words) as refusal:
        read(tmp_path, text)
    assert (refusal.value.path.name, refusal.value.line) == ("recipe.toml", line)


@pytest.mark.parametrize(("iterations", "asked", "made"), [(21, 2, 2), (20, 14, 14), (3, 9, 2), (5, 0, 0)])
def test_realignments_are_spread_over_the_stage(iterations, asked, made):
    stage = Stage(iterations, asked)
    assert sum(map(stage.realigns_before, range(iterations))) == made


def test_model_size_follows_the_data_unless_it_is_set():
    (few_states, few), (many_states, many) = HmmSettings().size_for(1), HmmSettings().size_for(10)
    assert few_states < many_states < 10 * few_states
    assert few < many < 10 * few
    assert HmmSettings(states=7, components=9).size_for(10) == (7, 9)
