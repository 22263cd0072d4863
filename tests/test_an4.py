"""Real speech, end to end, from AN4's files as they were published."""

import json

import pytest

KALDI_WER = 8.7


@pytest.fixture(scope="module")
def trained(recog, shared, tmp_path_factory):
    an4, folder = shared / "corpora" / "an4", tmp_path_factory.mktemp("an4")

    def train(emission):
        if not (folder / emission).exists():
            files = (
                "--lexicon",
                an4 / "lexicon.dic",
                "--lm",
                an4 / "unigram.arpa",
                "--out",
                folder / emission,
            )
            done = recog("train", an4 / "train", "--emission", emission, *files)
            assert done.exit_code == 0, done.stderr
        return folder / emission

    return train


@pytest.fixture
def wer(recog, shared, trained):
    def evaluate(emission, *options):
        done = recog(
            "evaluate", shared / "corpora/an4/test", "--model", trained(emission), "--json", *options
        )
        score = json.loads(done.stdout)
        assert score["words"] == 773
        return score["wer"]

    return evaluate


def test_the_defaults_match_kaldi(wer):
    assert wer("gaussian") <= KALDI_WER


def test_adaptation_helps(wer):
    assert wer("gaussian", "--adapt") < wer("gaussian")


@pytest.mark.parametrize("emission", ["pog", "richter", "power-exponential"])
def test_other_families_stay_near_the_gaussian(wer, emission):
    assert wer(emission) <= 1.3 * wer("gaussian")
