import pytest
from hypothesis import given
from hypothesis import strategies as st

from recog.base.errors import InputError
from recog.lm.lexicon.jargon import shared_out
from recog.lm.lexicon.word_list import read_word_list

PHONES = ["<sil>", *"AA AH AO AY B D EH ER IY K N OW R T UW V Y Z".split()]  # noqa: SIM905


def read(words, phones=PHONES):
    return [
        (each.spelling, each.pronunciation and " ".join(each.pronunciation.phones), each.boost)
        for each in read_word_list(words, phones)
    ]


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("Zürich", ("Zürich", None, None)),
        ("nan", ("nan", None, None)),
        ("New \xa0York  # a city", ("New York", None, None)),
        ("Plan B", ("Plan B", None, None)),
        ("George R R Martin", ("George R R Martin", None, None)),
        ("Area 51", ("Area 51", None, None)),
        ("uh ah", ("uh ah", None, None)),
        ("eau OW", ("eau", "OW", None)),
        ("READ(2)  R EH1 D", ("READ", "R EH D", None)),
        ("read 0.4 r eh d", ("read", "R EH D", None)),
        ("read\t0,4\tR EH D\t2", ("read", "R EH D", 2)),
        ("New York N UW Y AO R K boost=-1.5", ("New York", "N UW Y AO R K", -1.5)),
        ("Plan B\tB AA N B IY", ("Plan B", "B AA N B IY", None)),
        ("Windows 11\t\t3", ("Windows 11", None, 3)),
        ("C# Z IY Boost = 2", ("C#", "Z IY", 2)),
        ("\\#1\t1\tOW", ("#1", "OW", None)),
        ("#0 OW", ("#0", "OW", None)),
        ("<eps>\tEH Z", ("<eps>", "EH Z", None)),
    ],
)
def test_lines(tmp_path, line, wanted):
    (tmp_path / "words.txt").write_text(f"# My words\r\n;;; more\r\n\r\n{line}\t\r\n", encoding="utf-16")
    assert read(tmp_path / "words.txt") == [wanted]


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("Kube K UW BB", "'Kube' has the phone 'BB'"),
        ("Kube KK UW B", "'Kube' has the phone 'KK'"),
        ("Kube\tk uː b", "the phone 'uː'"),
        ("Kube\tK <sil> B", "the phone '<sil>'"),
        ("Kube 0.0 K UW B", "probability 0"),
        ("Kube boost=nan", "the boost 'nan'"),
        ("Kube boost=", "the boost ''"),
        ("Kube\t99", "the boost '99'"),
        ("one two three\tOW", "fewer phones than words"),
        ("<UNK> AH N K", "'<UNK>' is a language model's own symbol"),
        ("Kube,K UW B", "a separator before its phones"),
        ("Kube = K UW B", "a separator before its phones"),
        pytest.param("A " * 600, "too long", id="long"),
        ("boost=3", "follows no word"),
    ],
)
def test_bad_lines_are_refused_with_their_place(tmp_path, line, problem):
    (tmp_path / "words.txt").write_text(f"fine\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"words.txt:2: .*{problem}"):
        read(tmp_path / "words.txt")


def test_lists_and_mappings():
    assert read(iter(["Ada", "Bo B OW boost=2"])) == [("Ada", None, None), ("Bo", "B OW", 2)]
    mapping = {"Plan AA": None, "b": 2, "c": "K boost=1", "d": ("D", "IY"), "e": ["IY Z", "EH"]}
    wanted = [("b", None, 2), ("c", "K", 1), ("d", "D IY", None), ("e", "IY Z", None), ("e", "EH", None)]
    assert read(mapping) == [("Plan AA", None, None), *wanted]
    for wrong in 7, [7], [""], {7: None}, {"a": {}}, {"a": [3]}:
        with pytest.raises(InputError, match="list of words"):
            read(wrong)


def test_phones_that_are_letters_or_carry_tones():
    assert read(["ma m a1", "mat m a t"], ["m", "a", "a1", "t"]) == [
        ("ma", "m a1", None),
        ("mat", "m a t", None),
    ]


@given(st.lists(st.sampled_from([*PHONES, *" \t\t#=(2).,", "boost=", "0.5", "word", " "]), max_size=8))
def test_any_line_is_read_or_refused(pieces):
    try:
        (entry,) = read_word_list(["".join(pieces)], PHONES)
    except InputError:
        return
    assert entry.spelling and entry.spelling == " ".join(entry.spelling.split())
    assert not entry.pronunciation or set(entry.pronunciation.phones) <= set(PHONES[1:])


def test_a_names_phones_are_shared_among_its_words():
    runs = shared_out(tuple("nuyorksiti"), [tuple("nyu"), tuple("yurk"), tuple("sity")])
    assert ["".join(run) for run in runs] == ["nu", "york", "siti"]
    assert shared_out(tuple("abcde"), [(), tuple("de")]) == [tuple("abc"), tuple("de")]
    assert shared_out(tuple("abc"), [tuple("abc"), (), ()]) == [("a",), ("b",), ("c",)]


@pytest.mark.parametrize(
    "line",
    [
        "read\t0.4\t0.12\t1.0\t1.03\tR EH1 D",
        "read 0.4 0.12 1 1.03 R EH D",
        "read 4e-1 R_B EH1_I D_E",
        "read [read] 0.4 r eh d sp",
    ],
)
def test_other_tools_dictionaries(tmp_path, line):
    (tmp_path / "words").write_text(f"<unk>\t1.0\t0.2\t1.0\t1.0\tspn\n!SIL sil\n{line}\n")
    (entry,) = read_word_list(tmp_path / "words", PHONES)
    assert (entry.spelling, *entry.pronunciation) == ("read", ("R", "EH", "D"), 0.4)


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("Ada Byron :2.5\nKube:20\n", [2.5, 20]),
        ("Ada Byron\t2.5\nKube\t20\n", [2.5, 20]),
        ("phrase,boost\nAda Byron,2.5\nKube,20\n", [2.5, 20]),
        ("My words;\nphrase;boost;\nAda Byron;2,5;\n;\nKube;\n", [2.5, None]),
        ("▁A da ▁By ron :2.5 #0.35\n▁KU BE :20 @Kube\n", [2.5, 20]),
        ('{"Ada Byron": 2.5, "Kube": 20}', [2.5, 20]),
        ('{"phrases": [{"value": "Ada Byron"},\n{"value": "Kube", "boost": 20}]}', [None, 20]),
        ('["Ada Byron", "Kube", "[unk]"]', [None, None]),
        ("Ada Byron /1e-20/\nKube /1.0/\n", [None, None]),
        ("Ada Byron, Kube,\n", [None, None]),
        ("Phrase\tSoundsLike\tIPA\tDisplayAs\nAda-Byron\t\t\t\ncube\t\t\tKube\n", [None, None]),
    ],
)
def test_other_tools_lists(tmp_path, text, weights):
    (tmp_path / "words").write_text(text, encoding="utf-8")
    entries = read_word_list(tmp_path / "words", PHONES)
    assert [(each.spelling, each.weight) for each in entries] == [
        ("Ada Byron", weights[0]),
        ("Kube", weights[1]),
    ]


def test_a_table_of_symbols_and_a_time_of_day(tmp_path):
    (tmp_path / "words").write_text("<eps> 0\n<UNK> 1\nKube 2\n#0 3\n")
    assert read(tmp_path / "words") == [("Kube", None, None)]
    assert read_word_list(["9:05"], PHONES)[0].spelling == "9:05"


@given(
    st.lists(
        st.sampled_from([*'[]{}":,\t\n ▁@', "a", "2", "OW", "sp", "<eps> 0", "phrase", "displayas", "/1/"])
    )
)
def test_any_file_is_read_or_refused(tmp_path_factory, pieces):
    (path := tmp_path_factory.getbasetemp() / "any").write_text("".join(pieces), encoding="utf-8")
    try:
        assert all(each.spelling for each in read_word_list(path, PHONES))
    except InputError as error:
        assert error.path == path
