import math

import numpy as np
import pytest

from recog.base.errors import InputError, SettingsError
from recog.lm.ngram.arpa import write_arpa
from recog.lm.ngram.kneser_ney import estimate, estimate_symbols
from recog.lm.ngram.mix import mix
from recog.lm.ngram.perplexity import perplexity
from recog.lm.ngram.prune import prune
from recog.lm.ngram.tokens import read_tokens
from tests.lm.ngram.ngram_reference import assert_normalised, kneser_ney, sentences


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("size", [1, 3, 600])
def test_estimates_match_the_definition_and_sum_to_one(order, size):
    text = sentences(size)
    model = estimate(text, order)
    assert_normalised(model)
    reference = kneser_ney(text, order, len(model.words) - 1)
    for sentence in text[:10] + sentences(20, seed=1):
        padded = ("<s>", *sentence, "</s>")
        expected = [reference(padded[:end][-order:]) for end in range(2, len(padded) + 1)]
        np.testing.assert_allclose(np.exp(-model.costs(sentence)), expected, rtol=1e-5)


def test_scores_and_perplexity_match_kenlm(tmp_path):
    kenlm = pytest.importorskip("kenlm")
    full, held_out = estimate(sentences(600), 4, max_words=25), sentences(100, seed=1)
    for model in (full, prune(full, max_ngrams=900), mix(full, estimate(sentences(50, 2, 30), 2))):
        write_arpa(model, tmp_path / "model.arpa")
        peer = kenlm.Model(str(tmp_path / "model.arpa"))
        logs, _, unknown = np.array([row for s in held_out for row in peer.full_scores(" ".join(s))]).T
        ours = np.concatenate([model.costs(sentence) for sentence in held_out])
        np.testing.assert_allclose(-ours / math.log(10), logs, atol=1e-5)
        result = perplexity(model, held_out)
        assert result.unknown_words == unknown.sum() > 0
        assert result.perplexity == pytest.approx(10 ** -logs[unknown == 0].mean(), rel=1e-5)
        assert result.perplexity_with_unknown == pytest.approx(10 ** -logs.mean(), rel=1e-5)


def test_the_vocabulary_can_be_listed_or_capped():
    text = [["b", "a", "B"], ["c", "b", "a"]]
    assert estimate(text, max_words=2).words == ("<s>", "</s>", "<unk>", "b", "a")
    model = estimate(text, vocabulary=["unseen", "A", "</s>"])
    assert model.words == ("<s>", "</s>", "<unk>", "A", "unseen")
    assert model.costs(["c"])[0] < model.costs(["unseen"])[0] < math.inf
    assert_normalised(model)


def test_symbols_keep_their_numbers():
    model = estimate_symbols([[2, 0, 1], [], np.array([2, 0])], 4, order=8)
    assert model.words == ("<s>", "</s>", "0", "1", "2", "3")
    assert model.costs("201").sum() < model.costs("102").sum()
    assert_normalised(model)
    with pytest.raises(SettingsError):
        estimate_symbols([[4]], 4, order=2)


def test_a_text_without_words_is_refused(tmp_path):
    (tmp_path / "text").write_text("... !\n\n")
    with pytest.raises(InputError, match="no words"):
        estimate(tmp_path / "text")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "“Don’t,” said Mr. J. Smith—twice. 'Why?' So do I.",
            {},
            "don't said mr j smith twice | why | so do i |",
        ),
        ("well-known U.S. prices: $3.50, 1,000", {}, "well known u s prices 3.50 1,000 |"),
        ("(Well-known) 'em", {"known": {"well-known", "'em"}}, "well-known 'em |"),
        ("<s> [noise] <UNK> a </s>\n\n<s> </s>", {}, "[noise] <unk> a |"),
        ("Straße cafe\u0301\u00a0हिन्दी। hy\u00adphen", {}, "straße café हिन्दी | hyphen |"),
        ("good 👩\u200d💻 work ❤\ufe0f", {}, "good work |"),
        ("one\ntwo\n\nthree", {}, "one | two | three |"),
        ("one\ntwo\n\nthree", {"layout": "prose"}, "one two | three |"),
        ("C++ is. Fine", {"layout": "verbatim"}, "C++ is. Fine |"),
    ],
)
def test_ordinary_text_is_split_into_words_and_sentences(tmp_path, text, options, expected):
    (tmp_path / "text").write_text(text, encoding="utf-8")
    words, ids = read_tokens(tmp_path / "text", **options)
    assert " ".join(words[index] for index in ids).replace("</s>", "|") == expected
