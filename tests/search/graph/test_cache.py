"""A cached graph with damage that only its checksum shows."""

import numpy as np

from recog import Model
from recog.lm.ngram import NgramModel
from recog.search.graph.cache import cached_graph


def test_a_flipped_bit_gives_no_wrong_word(digits_model, tmp_path, monkeypatch):
    model = Model.load(digits_model)
    monkeypatch.setenv("RECOG_CACHE", str(tmp_path))
    parts = NgramModel.uniform(["one", "two", "three", "four"]), model.pronouncer.lexicon, model.acoustic.tree
    expected = cached_graph(*parts).pronunciation_words.tolist()
    (path,) = tmp_path.glob("graphs/*/pronunciation_words.npy")
    np.save(path, np.load(path) ^ 1)
    assert cached_graph(*parts).pronunciation_words.tolist() == expected == np.load(path).tolist()
