"""Whatever is done to a text file, its reader gives something usable or one of our errors."""

import math
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recog.base.errors import RecogError
from recog.base.text import read_text
from recog.corpus import read_corpus
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import NgramModel
from recog.lm.ngram.arpa import write_arpa
from recog.training.recipe import Recipe

ARPA = (
    "\\data\\\nngram 1=4\nngram 2=3\nngram 3=1\n"
    "\\1-grams:\n-99\t<s>\t-0.5\n-1\t</s>\n-0.4\ta\t-0.2\n-0.6\tb\t-0.1\n"
    "\\2-grams:\n-0.2\t<s> a\t-0.1\n-0.3\ta b\n-0.7\tb </s>\n\\3-grams:\n-0.05\t<s> a b\n\\end\\\n"
)
LEXICON = (
    ";;; note\nread\t0.7\tR IY1 D\nread(2)\t0.3\tR EH1 D # verb\ncafé\t1.0\t0.2\t1.1\t0.9\tK AE0 F EY1\n"
)
TRN = "go { one / won / @ } (uh) two- (ann-1)\nstop { a { b / c } / d } (bob-1)\n(bob-2)\n"
RECIPE = 'seed = 1\n[cepstra]\nkind = "mfcc"\nwindow_seconds = 0.025\n[data]\ncopies = [ "clean" ]\n'
TABLES = {
    "wav.scp": "r a.wav\ns b.wav\n",
    "segments": "a r 0 1.5\nb s 1 -1 0\n",
    "text": "a x\nb y\n",
    "utt2spk": "a p\nb q\n",
}

NUMBERS = [
    "0",
    "1",
    "-1",
    "-0.0",
    "0,5",
    "1e999",
    "-1e999",
    "1e-999",
    "nan",
    "inf",
    "9" * 30,
    "9" * 5000,
    "²",
    "٣",
]
MARKS = [
    *" \t\n\r\v\x1c\x85\xa0\u2028\ufeff\\#;(){}/@[]=\"'~",
    "",
    "<s>",
    "</s>",
    "<unk>",
    "<eps>",
    "\\end\\",
]


def edits_of(text):
    """The text with a few of its words or spaces replaced, and perhaps cut short."""
    pieces = re.split(r"(\s|=)", text)
    piece = st.sampled_from(NUMBERS) | st.sampled_from(MARKS) | st.sampled_from(pieces) | st.text(max_size=3)
    changes = st.dictionaries(st.sampled_from(range(len(pieces))), piece, min_size=1, max_size=3)
    return st.builds(
        lambda changed, end: "".join(changed.get(at, old) for at, old in enumerate(pieces))[:end].encode(),
        changes,
        st.none() | st.none() | st.integers(0, len(text)),
    )


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzzed")

    def file(name, data):
        (folder / name).write_bytes(data)
        return folder / name

    return file


@given(
    st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"BZh91AY&SY"]),
    st.binary(),
)
def test_bytes(file, opening, rest):
    with suppress(RecogError):
        assert not {"\r", "\0"} & set(read_text(file("bytes", opening + rest)))


@settings(max_examples=150)
@given(edits_of(ARPA))
def test_arpa(file, data):
    try:
        model = NgramModel.load(file("model", data))
    except RecogError:
        return
    sentence = [*model.words[2:], *model.words[2:4]]
    assert np.isfinite(model.costs(sentence)).all()
    write_arpa(model, path := file("again.arpa", b""))
    assert NgramModel.load(path).words == model.words


@settings(max_examples=150)
@given(edits_of(LEXICON))
def test_lexicon(file, data):
    try:
        lexicon = Lexicon.read(file("lexicon", data))
    except RecogError:
        return
    assert lexicon and Lexicon(dict(lexicon)) == lexicon  # The constructor checks every entry.


@given(edits_of(TRN), st.booleans())
def test_trn(recog, file, data, is_reference):
    paths = [file("edited.trn", data), file("plain.trn", b"go one two (ann-1)\nstop d (bob-1)\n(bob-2)\n")]
    done = recog("score", *(paths if is_reference else reversed(paths)), "--json")
    assert '"wer"' in done.stdout if done.exit_code == 0 else "error: " in done.stderr


@given(st.sampled_from(list(TABLES)).flatmap(lambda name: st.tuples(st.just(name), edits_of(TABLES[name]))))
def test_kaldi_tables(file, edit):
    for name, text in TABLES.items():
        file(name, text.encode())
    with suppress(RecogError):
        for utterance in read_corpus(file(*edit).parent):
            assert utterance.id.split() == [utterance.id] and 0 <= utterance.start_seconds < math.inf
            with pytest.raises(RecogError):  # None of the recordings exists.
                utterance.read(16000)


@given(edits_of(RECIPE))
def test_recipe(file, data):
    with suppress(RecogError):
        assert Recipe.read(file("recipe.toml", data)).cepstra.window_samples > 0
