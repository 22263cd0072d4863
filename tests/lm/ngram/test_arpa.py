import gzip
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recog.base.errors import InputError
from recog.lm.ngram import NgramModel
from recog.lm.ngram.arpa import write_arpa

ARPA = """\\data\\
ngram 1=5
ngram 2=3
ngram 3=2

\\1-grams:
-99\t<s>\t-0.5
-1.0\t</s>
-0.4\ta\t-0.25
-0.6\tb\t0.125
-0.9\tcafé

\\2-grams:
-0.2\t<s> a\t-0.1
-0.3\ta b
-0.7\tb </s>

\\3-grams:
-0.05\t<s> a b
-0.15\tb café a

\\end\\
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    def load(content, name="model.txt"):
        path = tmp_path_factory.getbasetemp() / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return NgramModel.load(path)

    return load


def logs(model, sentence):
    return pytest.approx(list(-model.costs(sentence.split()) / math.log(10)), abs=1e-5)


def test_scores_follow_the_back_off_rule(load):
    model = load(ARPA)
    assert logs(model, "a b") == [-0.2, -0.05, -0.7]
    assert logs(model, "a a") == [-0.2, -0.1 - 0.25 - 0.4, -0.25 - 1.0]
    assert logs(model, "dog") == [-math.inf, -1.0]


def test_a_trigram_is_reached_though_its_context_and_suffix_are_missing(load):
    assert logs(load(ARPA), "b café a b") == [-0.5 - 0.6, 0.125 - 0.9, -0.15, -0.3, -0.7]


@pytest.mark.parametrize(
    "content",
    [
        "Beginning of data mark: \\data\\\nngram 1=nr\n\\1-grams:\n" + ARPA + "trailing notes",
        ARPA.replace("\t", "  \t ").replace("=", " = ").replace("\n", " \r\n "),
        ARPA.replace("\\data\\", "\\DATA\\").replace("<s>", "<S>").replace("-99", "-inf"),
        ARPA.replace("<s> a b", "<s> A B\t0"),
        ARPA.replace("2=3", "2=4").replace("-0.3\t", "-1 </s> <s>\n-0.3\t"),
        ARPA.encode("utf-16"),
        ARPA.encode("latin-1"),
        gzip.compress(ARPA.encode()),
    ],
    ids=["preamble", "spacing", "markers", "case", "joined", "utf-16", "latin-1", "gzip"],
)
def test_loose_files_give_the_same_model(load, content):
    assert load(content).digest() == load(ARPA).digest()


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (ARPA.replace("2=3", "2=7"), ":13: 3 2-grams, not the 7"),
        (
            ARPA.replace("2=3", "2=4").replace("a b\n-0.7", "a b\n-2 a b\n-0.7"),
            ":16: this 2-gram is listed twice",
        ),
        (ARPA.replace("\\end\\", ""), ":20: no \\end"),
    ],
    ids=["count", "twice", "end"],
)
def test_doubtful_files_are_read_with_a_warning(load, caplog, content, notice):
    assert load(content).digest() == load(ARPA).digest()
    assert notice in caplog.text


def test_a_wide_space_inside_a_toolkits_word_does_not_split_it(load):
    model = load(ARPA.replace("1=5", "1=7").replace("-0.9\t", "-2\t\u3000\t-0.3\n-2\t10\u00a0000\n-0.9\t"))
    assert model.words[4:6] == ("_", "10_000")


def test_irstlms_intermediate_form_is_not_taken_for_arpa(load):
    with pytest.raises(InputError, match="compile-lm"):
        load("iARPA\n\n" + ARPA)


def test_words_that_differ_in_case_stay_apart(load):
    model = load(ARPA.replace("1=5", "1=7").replace("-0.9\t", "-2 US\n-1.5 Us\n-0.9\t"))
    assert [model.words[i] for i in model.word_ids(["US", "Us", "us", "CAFÉ"])] == ["US", "Us", "Us", "café"]


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("-0.3\ta b", "-0.3\ta", 15),
        ("-0.3\ta b", "-0.3\ta b a", 15),
        ("-0.3\ta b", "-0,3\ta b", 15),
        ("-0.3\ta b", "nan\ta b", 15),
        ("-0.3\ta b", "0.3\ta b", 15),
        ("-0.3\ta b", "-0.3\ta b inf", 15),
        ("-0.3\ta b", "-0.3\ta dog", 15),
        ("2=3", "2=many", 3),
        ("\\2-grams:", "\\3-grams:", 13),
        ("ngram 3=2", "", 18),
        ("-0.15\tb café a\n\n\\end\\", "", 19),
        ("\\data\\", "data", 2),
    ],
)
def test_a_malformed_line_is_named(load, old, new, line):
    with pytest.raises(InputError) as caught:
        load(ARPA.replace(old, new))
    assert (caught.value.path.name, caught.value.line) == ("model.txt", line)


def test_no_fragment_of_an_arpa_file_passes_for_a_word_list(load):
    for fragment in [
        "\\da",
        "\\end\\",
        "-0.4\ta",
        "ngram 1=5",
        *(ARPA[:n] for n in range(1, len(ARPA) - 22)),
    ]:
        with pytest.raises(InputError):
            load(fragment)
    with pytest.raises(InputError, match="data"):
        load("oops", "model.arpa")


@given(st.lists(st.tuples(st.integers(0, 80), st.sampled_from(["", "\n", "a", "<s>", "</s>", "-1", "\\"]))))
def test_any_edit_gives_a_model_or_our_error(load, edits):
    pieces = ARPA.replace("\t", " ").replace("\n", " \n ").split(" ")
    for place, piece in edits:
        pieces[place % len(pieces)] = piece
    try:
        model = load(" ".join(pieces))
    except InputError:
        return
    assert sum(len(table.words) for table in model.tables()) == model.num_ngrams


def test_a_word_list_is_a_uniform_model(load):
    model = load("# answers\nYes\n\n no \nYES\nnan\n")
    assert model.words == ("<s>", "</s>", "Yes", "no", "nan")
    np.testing.assert_allclose(model.costs(["no", "yes"]), math.log(4), rtol=1e-6)
    with pytest.raises(InputError, match=":2: this line has 3 words"):
        load("yes\nturn it on\n")
    with pytest.raises(InputError, match="no words"):
        load("\n")


@pytest.mark.parametrize("name", ["out.arpa", "out.arpa.gz", "out.arpa.bz2", "out.arpa.xz"])
def test_a_written_model_reads_back(load, tmp_path, name):
    model = load(ARPA)
    write_arpa(model, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(b"\\data") == (name == "out.arpa")
    assert NgramModel.load(tmp_path / name).words == model.words
    for ours, theirs in zip(model.automaton, NgramModel.load(tmp_path / name).automaton, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_an4s_model_is_read_as_published(shared, caplog):
    model = NgramModel.load(shared / "corpora/an4/unigram.arpa")
    assert len(model.words) == 107 and not caplog.text
    assert logs(model, "enter one") == [-2.0253] * 3
