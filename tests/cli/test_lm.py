import json

import pytest

from recog.lm.ngram import NgramModel


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RECOG_CACHE", str(tmp_path / "cache"))
    (tmp_path / "text").write_text("Turn on the light. Turn off the light!\nOpen the door, please.\n")
    (tmp_path / "words").write_text("WINDOW\nDOOR\n")


def test_from_text_to_a_small_mixed_model(recog):
    for call in (
        "build text --order 4 --out full.arpa.gz",
        "prune full.arpa.gz --max-ngrams 20 --out pruned",
        "mix pruned words --weight 0.9 --out mixed.arpa",
        "mix pruned words --tune text --out tuned",
        "convert mixed.arpa --quantise --out small",
    ):
        result = recog("lm", *call.split())
        assert (result.exit_code, result.stdout) == (0, ""), result.stderr
    assert NgramModel.load("pruned").num_ngrams == 20
    assert "WINDOW" in NgramModel.load("small").words
    result = json.loads(recog("lm", "perplexity", "small", "text", "--json").stdout)
    assert (result["sentences"], result["words"], result["unknown_words"]) == (3, 12, 0)
    assert 1 < result["perplexity"] < 5


def test_perplexity_of_a_word_list(recog):
    lines = recog("lm", "perplexity", "words", "text").stdout.splitlines()
    assert (lines[0], lines[-1]) == ("perplexity     3.00", "unknown words  11 (91.67%)")


@pytest.mark.parametrize(
    ("call", "status", "message"),
    [
        ("build missing -o lm", 1, "missing: no such file"),
        ("build text -o words", 1, "is not a recog language model"),
        ("build text -o text", 2, "a file that the command uses"),
        ("build text -o lm --order 99", 2, "order"),
        ("build text -o lm --max-ngrams 3", 2, "cannot hold"),
        ("build text -o lm.arpa --quantise", 2, "cannot be quantised"),
        ("prune words -o lm", 2, "--max-ngrams"),
        ("mix words words -o lm --weight nan", 2, "weight"),
        ("convert text -o lm", 1, "text:1: this line has 8 words"),
        ("perplexity . text", 1, "manifest"),
    ],
)
def test_mistakes_get_a_message(recog, call, status, message):
    result = recog("lm", *call.split())
    assert result.exit_code == status and message in result.stderr
