"""Real speech, end to end, from AN4's files as they were published."""

import functools
import json

import pytest

KALDI_WER = 8.7
# A third of the default recipe's work, for the runs that only compare families.
LIGHT = '[data]\ncopies = ["clean"]\n[adaptive]\nrounds = 0\n[family_stage]\niterations = 4\n'


@pytest.fixture(scope="module")
def wer(recog, shared, tmp_path_factory):
    an4 = shared / "corpora" / "an4"

    @functools.cache
    def train(emission, recipe):
        folder = tmp_path_factory.mktemp("an4")
        (folder / "recipe.toml").write_text(recipe)
        files = ("--lexicon", an4 / "lexicon.dic", "--lm", an4 / "unigram.arpa")
        options = ("--emission", emission, "--recipe", folder / "recipe.toml", "--out", folder / "model")
        done = recog("train", an4 / "train", *files, *options)
        assert done.exit_code == 0, done.stderr
        return folder / "model"

    @functools.cache
    def evaluate(*options, emission="gaussian", recipe=""):
        done = recog("evaluate", an4 / "test", "--model", train(emission, recipe), "--json", *options)
        score = json.loads(done.stdout)
        assert score["words"] == 773
        return score["wer"]

    return evaluate


def test_the_defaults_match_kaldi(wer):
    assert wer() <= KALDI_WER


def test_adaptation_helps(wer):
    assert wer("--adapt") < wer()


@pytest.mark.parametrize("emission", ["pog", "richter", "power-exponential"])
def test_other_families_stay_near_the_gaussian(wer, emission):
    assert wer(emission=emission, recipe=LIGHT) <= 1.3 * wer(recipe=LIGHT)
