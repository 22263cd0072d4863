import gzip
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from recog.base.errors import InputError, ModelError
from recog.lm.lexicon import Lexicon, Pronunciation
from tests.base.damage import strip_checksums


def said(phones, probability=1.0):
    return Pronunciation(tuple(phones.split()), probability)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "lexicon.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Lexicon.read(path, **options)

    return read


PLAIN = "read R IY D\nread R EH D\ncafé K AE F EY\n"


@pytest.mark.parametrize(
    "content",
    [
        "read  R IY1 D\nread(2)  R EH1 D\ncafé  K AE0 F EY1\n",
        ";;; a header\n# a note\n## more\n// more\n#note to self\n" + PLAIN.replace("D\n", "D # verb\n"),
        PLAIN.replace(" ", "\t"),
        PLAIN.replace(" ", "\N{NO-BREAK SPACE}"),
        "read 1.0 R IY D\nread 1 R EH D\ncafé 1,0 K AE F EY\n",
        "read\t1.0\t0.2\t1.3\t0.9\tR IY D\nread\tR EH D\ncafé\t1\t0.1\t1.0\t1.0\tK AE F EY\n",
        PLAIN + "READ R IY D\nRead(7) R EH D\n",
        "\n" + PLAIN.replace("\n", " \r\n\r\n"),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("latin-1"),
        gzip.compress(PLAIN.encode(), mtime=0),
    ],
    ids=range(12),
)
def test_every_form_gives_the_same_lexicon(read, content):
    assert dict(read(content)) == {"read": (said("R IY D"), said("R EH D")), "café": (said("K AE F EY"),)}


def test_words_match_folded_and_iterate_as_spelt(read):
    lexicon = read("Zoë Z OW IY\nIT'S IH T S\n")
    assert list(lexicon) == ["Zoë", "IT'S"]
    assert lexicon["ZOE\N{COMBINING DIAERESIS}"] == (said("Z OW IY"),)
    assert "it’s" in lexicon and "its" not in lexicon and 3 not in lexicon
    assert lexicon.phones == ("IH", "IY", "OW", "S", "T", "Z")
    with pytest.raises(KeyError, match="Other"):
        lexicon["Other"]


def test_stress_goes_but_tones_stay(read):
    assert read("the DH AH0\nthe(2) DH AH1\n")["the"] == (said("DH AH"),)
    assert read("the DH AH0\n", keep_stress=True)["the"] == (said("DH AH0"),)
    assert read("猫 m ao1\n妈 m a1\n马 m a3\n好 h ao3\n")["猫"] == (said("m ao1"),)


def test_digits_as_phones_are_not_probabilities(read):
    lexicon = read("eux 2\noeuf 9 f\npeu p 2\nun 1 n\nlui l 1\n")
    assert lexicon["oeuf"] == (said("9 f"),) and lexicon["un"] == (said("1 n"),)
    assert read("oeuf 1 9 f\neux 0.5 2\n")["eux"] == (said("2", 0.5),)


def test_odd_words_are_text(read):
    lexicon = read("<eps> S\n#0 S IY\n[noise] NSN\nnan N AE N\n;SEMI S IY\n(2) N IY\n1.0 N\nc# S IY\n")
    assert list(lexicon) == ["<eps>", "#0", "[noise]", "nan", ";SEMI", "(2)", "1.0", "c#"]


def test_phrases_are_skipped_with_a_notice(read, caplog):
    assert list(read("new\tN UW\nnew york\tN UW Y AO R K\n")) == ["new"]
    assert "lexicon.txt:2: skipped" in caplog.text


@pytest.mark.parametrize(
    "line", ["alone", "alone # note", "alone 0.5", "big 1.5 B", "nil 0.0 B", "neg -0.1 B"]
)
def test_a_bad_line_is_named(read, line):
    with pytest.raises(InputError, match=r"lexicon\.txt:3: '"):
        read(f"be B IY\n\n{line}\n")


@pytest.mark.parametrize("content", ["be,B IY\nme,M IY\n", "be;0.5;B IY\n", '"be"\t"B IY"\n'])
def test_csv_is_refused_and_not_misread(read, content):
    with pytest.raises(InputError, match="CSV"):
        read(content)


@pytest.mark.parametrize("line", ["bee NaN B IY", "bee\tn/a\tB IY", "bee\tabout 0.5\tB IY"])
def test_rubbish_among_probabilities_is_not_taken_for_a_phone(read, line):
    with pytest.raises(InputError, match=r"lexicon\.txt:3: .* stands where other lines have a probability"):
        read(f"be\t1.0\tB IY\nme\t0.5\tM IY\n{line}\n")


def test_a_phone_is_the_same_in_either_unicode_form(read):
    assert read("a \u00e9\nb e\u0301\n").phones == ("\u00e9",)


def test_an_empty_file_is_refused(read):
    with pytest.raises(InputError, match="no pronunciations"):
        read("# nothing\n")


@pytest.mark.parametrize(
    "entry",
    [
        {"two words": [said("A")]},
        {"a": [said("")]},
        {"a": [Pronunciation(("A B",))]},
        {"a": [Pronunciation("AB")]},
        {"a": [said("A", float("nan"))]},
    ],
)
def test_bad_entries_are_refused(entry):
    with pytest.raises(InputError):
        Lexicon(entry)


def test_merging_keeps_the_first_spelling_and_the_highest_probability():
    first = Lexicon({"A": [said("AH", 0.2)], "none": []})
    second = Lexicon({"a": [said("EY"), said("AH", 0.5)], "b": [said("B IY")]})
    assert dict(first.merged(second)) == {"A": (said("AH", 0.5), said("EY")), "b": (said("B IY"),)}


_TOKENS = st.lists(st.sampled_from([*"#;/\\()12.aAéß", "(2)", "0.5"]), min_size=1, max_size=3).map("".join)
_PRONUNCIATIONS = st.builds(
    Pronunciation,
    st.lists(_TOKENS, min_size=1, max_size=4).map(tuple),
    st.sampled_from([1.0, 1.0, 0.3, 1e-7]),
)


@given(st.dictionaries(_TOKENS, st.lists(_PRONUNCIATIONS, min_size=1, max_size=2), min_size=1, max_size=4))
def test_any_lexicon_survives_both_forms(tmp_path_factory, entries):
    folder, lexicon = tmp_path_factory.mktemp("lexicon"), Lexicon(entries)
    lexicon.write(folder / "text")
    lexicon.save(folder / "saved")
    loaded = Lexicon.load(folder / "saved")
    for copy in Lexicon.read(folder / "text", keep_stress=True), pickle.loads(pickle.dumps(loaded)), loaded:
        assert list(copy.items()) == list(lexicon.items())
        assert copy.phones == lexicon.phones


def test_damage_is_found_on_loading(tmp_path):
    Lexicon({"be": [said("B IY")]}).save(tmp_path / "saved")
    path = tmp_path / "saved" / "pronunciations.npy"
    path.write_bytes(path.read_bytes().replace(b"B IY", b"B IZ"))
    with pytest.raises(ModelError, match="does not match the digest"):
        Lexicon.load(tmp_path / "saved")
    strip_checksums(tmp_path)  # The first release's lexicons have a checksum of their own.
    with pytest.raises(ModelError, match="checksum"):
        Lexicon.load(tmp_path / "saved")


def test_published_dictionaries(shared):
    an4 = Lexicon.read(shared / "corpora/an4/lexicon.dic")
    assert an4["a"] == (said("AH"), said("EY"))
    cmu = Lexicon.read(shared / "lm/cmudict.dict.gz")
    assert len(cmu.phones) == 39 and cmu["aalto"] == (said("AA L T OW"),)
