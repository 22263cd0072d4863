import errno
import json
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recog.base.errors import ModelError, OutputError
from recog.lm.ngram import NgramModel, ngram
from recog.lm.ngram.arithmetic import decode, encode
from recog.lm.ngram.kneser_ney import estimate
from recog.lm.ngram.perplexity import perplexity
from recog.lm.ngram.quantised import pack, unpack
from tests.base.damage import overwrite_array
from tests.lm.ngram.ngram_reference import assert_normalised, listed, sentences


@pytest.fixture(scope="module")
def model():
    return estimate(sentences(2000), 4)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RECOG_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "language-models"


def test_a_saved_model_is_mapped_and_unchanged(model, tmp_path):
    model.save(tmp_path / "lm")
    loaded = NgramModel.load(tmp_path / "lm")
    assert isinstance(loaded.automaton.arc_words.base, np.memmap)
    assert listed(loaded) == listed(model)
    assert loaded.digest() == model.digest() != estimate(sentences(1999), 4).digest()
    with pytest.raises(OutputError):
        model.save(tmp_path)


@pytest.mark.parametrize(
    ("name", "index", "value"),
    [
        ("arc_offsets", 5, 10**8),
        ("arc_offsets", 1, 3),
        ("arc_words", -1, 999),
        ("arc_words", 4, 2),
        ("arc_targets", 7, -1),
        ("arc_costs", 7, np.nan),
        ("backoff_states", 9, 9),
        ("backoff_states", 9, -1),
        ("backoff_costs", 2, np.inf),
        ("words", 1, 0),
    ],
)
def test_a_damaged_array_is_refused(model, tmp_path, name, index, value):
    model.save(tmp_path / "lm")
    array = np.load(tmp_path / "lm" / f"{name}.npy")
    array[index] = value
    overwrite_array(tmp_path / "lm" / f"{name}.npy", array)
    with pytest.raises(ModelError, match="damaged"):
        NgramModel.load(tmp_path / "lm")


@pytest.mark.parametrize("quantised", [False, True])
@pytest.mark.parametrize("order", [0, 3, 40, "4"])
def test_a_wrong_order_is_refused(model, tmp_path, quantised, order):
    model.save(tmp_path / "lm", quantised=quantised)
    manifest = tmp_path / "lm" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"order": order}))
    with pytest.raises(ModelError):
        NgramModel.load(tmp_path / "lm").tables()


def test_quantising_keeps_every_ngram_and_nearly_its_probability(model, tmp_path):
    model.save(tmp_path / "lm", quantised=True)
    small, held_out = NgramModel.load(tmp_path / "lm"), sentences(500, seed=1)
    assert_normalised(small)
    assert list(listed(small)) == list(listed(model))
    np.testing.assert_allclose(small.automaton.arc_costs, model.automaton.arc_costs, atol=0.25)
    assert perplexity(small, held_out).perplexity < 1.01 * perplexity(model, held_out).perplexity
    assert sum(file.stat().st_size for file in (tmp_path / "lm").iterdir()) < 2 * model.num_ngrams


@pytest.mark.parametrize("order", [1, 6])
def test_a_tiny_model_can_be_quantised(tmp_path, order):
    estimate([["a"]], order).save(tmp_path / "lm", quantised=True)
    assert_normalised(NgramModel.load(tmp_path / "lm"))


def test_the_unpacked_copy_is_reused_mended_or_done_without(model, tmp_path, cache, monkeypatch):
    model.save(tmp_path / "lm", quantised=True)
    first = NgramModel.load(tmp_path / "lm")
    assert not (cache / first.digest()).exists(), "loading alone unpacks nothing"
    listed(first)
    (cache / first.digest() / "manifest.json").write_text("{")
    assert listed(NgramModel.load(tmp_path / "lm")) == listed(first)
    with monkeypatch.context() as patch:
        patch.delattr(ngram, "unpack")
        assert listed(NgramModel.load(tmp_path / "lm")) == listed(first)
    shutil.rmtree(cache)
    cache.write_text("in the way")
    assert listed(NgramModel.load(tmp_path / "lm")) == listed(first)


def test_a_full_disk_leaves_no_half_copy(model, tmp_path, cache, monkeypatch):
    def fill_the_disk(path, array):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    model.save(tmp_path / "lm", quantised=True)
    monkeypatch.setattr("recog.base.storage.write_array", fill_the_disk)
    assert list(listed(NgramModel.load(tmp_path / "lm"))) == list(listed(model))
    assert not list(cache.iterdir())


def test_a_changed_byte_is_caught_by_the_digest(model, tmp_path):
    model.save(tmp_path / "lm", quantised=True)
    NgramModel.load(tmp_path / "lm")
    overwrite_array(tmp_path / "lm" / "codes_3.npy", np.load(tmp_path / "lm" / "codes_3.npy") ^ np.uint8(1))
    with pytest.raises(ModelError, match="digest"):
        NgramModel.load(tmp_path / "lm")


@pytest.mark.parametrize("name", ["followers_2", "gaps_3", "codes_4"])
def test_noise_cannot_be_unpacked(model, name):
    tables, noise = model.tables(), np.random.default_rng(0).integers(256, size=500, dtype=np.uint8)
    with pytest.raises(ValueError, match="unpacked"):
        unpack(pack(tables) | {name: noise}, [len(table.words) for table in tables])


@given(st.lists(st.tuples(st.integers(0, 2**31 - 1) | st.integers(0, 300), st.integers(0, 5))))
def test_the_coder_returns_what_it_was_given(pairs):
    numbers, contexts = np.array(pairs, np.int64).reshape(-1, 2).T
    assert decode(encode(numbers, contexts), contexts).tolist() == numbers.tolist()


def test_the_coder_comes_close_to_the_entropy():
    rng = np.random.default_rng(0)
    contexts = rng.integers(2, size=50_000)
    chances = np.array([0.9, 0.1])[contexts]
    numbers = rng.geometric(chances) - 1
    entropy_bytes = -np.log2(chances * (1 - chances) ** numbers).sum() / 8
    assert len(encode(numbers, contexts)) < 1.02 * entropy_bytes


@pytest.mark.parametrize("name", ["arc_costs.npy", "manifest.json"])
def test_a_cached_copy_with_plausible_damage_is_made_again(model, tmp_path, cache, name):
    model.save(tmp_path / "lm", quantised=True)
    expected, digest = listed(first := NgramModel.load(tmp_path / "lm")), first.digest()
    whole = (path := cache / digest / name).read_bytes()
    path.unlink()
    path.write_bytes(
        whole[:-400] + bytes(400) if "npy" in name else re.sub(rb'"start": \d+', b'"start": 0', whole)
    )
    assert listed(NgramModel.load(tmp_path / "lm")) == expected and path.read_bytes() == whole
