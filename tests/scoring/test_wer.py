import pytest

from recog.base.errors import InputError
from recog.scoring import network
from recog.scoring.markup import Marked, OptionalWord
from recog.scoring.normalise import Normalisation, Normaliser, read_equivalents
from recog.scoring.wer import score


def edits(reference, hypothesis, **options):
    return "".join(
        step.edit for step in score({"u": reference}, {"u": hypothesis}, **options).by_word.steps(0)
    )


def test_figures_overall_and_by_speaker():
    references = {"a": ["THE", "CAT", "SAT"], "b": ["on", "it"], "c": ["now"]}
    hypotheses = {"a": ["the", "hat", "sat", "up"], "b": ["on"], "c": ["now"]}
    figures = score(references, hypotheses, {"a": "x", "b": "y", "c": "y"}, characters=True).to_dict()
    assert [figures[k] for k in ("wer", "words", "substitutions", "deletions", "insertions")] == [
        50,
        6,
        1,
        1,
        1,
    ]
    assert (figures["ser"], figures["cer"]) == (pytest.approx(200 / 3), 100 * 5 / 16)
    assert [(s["errors"], s["words"], s["ser"]) for s in figures["speakers"].values()] == [
        (2, 3, 100),
        (1, 3, 50),
    ]


def test_ties_and_costs_are_sclites():
    assert edits("a b", "b a") == "DCI"
    assert edits("a b c d e", "d e x y z") == "DDDCCIII"
    assert edits("a b c d e", "d e x y z", min_edits=True) == "SSSSS"


@pytest.mark.parametrize(
    ("reference", "hypothesis", "steps", "wer"),
    [("", "", "", 0), ("", "a b", "II", 200), ("a b", "", "DD", 100)],
)
def test_empty_sides(reference, hypothesis, steps, wer):
    assert edits(reference, hypothesis) == steps
    assert score({"u": reference}, {"u": hypothesis}).wer == wer


def test_no_sentences():
    assert score({}, {}).to_dict()["wer"] == 0


def test_missing_and_extra_ids_are_reported(caplog):
    result = score({"kept": ["a"], "lost": ["b", "c"]}, {"kept": ["a"], "stray": ["d"]})
    assert (result.errors, result.words, result.missing, result.extra) == (2, 3, ("lost",), ("stray",))
    assert "lost" in caplog.text and "stray" in caplog.text


def test_markup_too_long_to_align_is_refused(monkeypatch):
    monkeypatch.setattr(network, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="'u' is too long"):
        edits(Marked((OptionalWord("a"), "b", "c")), "a b c")


@pytest.mark.parametrize(
    ("settings", "text", "expected"),
    [
        ({}, "Straße CAFE\u0301, it’s ﬁne ２", "strasse café, it's fine ２"),
        ({"case_sensitive": True}, "CAFE\u0301", "CAFÉ"),
        ({"unicode_form": "none"}, "CAFE\u0301 it’s", "cafe\u0301 it’s"),
        ({"unicode_form": "NFKC"}, "Ａ２", "a2"),
        (
            {"strip_punctuation": True},
            "“Well-known,” he said... 'don't' – U.S.",
            "well known he said don't us",
        ),
        (
            {"strip_punctuation": True},
            "3.5% at 9:30, [noise] R&D so...what",
            "3.5% at 9:30 [noise] r&d so what",
        ),
        ({"equivalents": (("Mr", "mister"), ("uh", ""))}, "uh MR mr.", "mister mr."),
        ({"equivalents": (("all", "x"), ("all right", "ok"), ("ok", "y"))}, "all all right all", "x ok x"),
        ({"strip_punctuation": True, "equivalents": (("e-mail", "email"),)}, "E-mail! e mail", "email email"),
    ],
)
def test_normalisation(settings, text, expected):
    assert Normaliser(Normalisation(**settings))(text.split()) == expected.split()


@pytest.mark.parametrize(("phrase", "replacement"), [("ok", "all right"), ("all right", "ok")])
def test_normalisation_may_change_the_number_of_words(phrase, replacement):
    settings = Normalisation(strip_punctuation=True, equivalents=((phrase, replacement),))
    references = {"a": "OK ... well-known", "b": "--", "c": "no, ok"}
    hypotheses = {"a": "all right well known", "b": "x", "c": "so all right"}
    result = score(references, hypotheses, normalisation=settings)
    assert result.by_word.errors_by_sentence.tolist() == [0, 1, 1]
    assert result.words == 3 + 2 * len(replacement.split())


def test_equivalents_file(tmp_path):
    path = tmp_path / "table"
    path.write_text("# spelling\ncolour color\nall right\talright\ngonna=>going  to\nuh =>\n# => number\n")
    expected = {"colour": "color", "all right": "alright", "gonna": "going to", "uh": "", "#": "number"}
    assert dict(read_equivalents(path)) == expected


@pytest.mark.parametrize("line", ["three words here", "alone", "=> b", "a => c"])
def test_bad_equivalents_name_their_line(tmp_path, line):
    (tmp_path / "table").write_text(f"a => b\n{line}\n")
    with pytest.raises(InputError, match="table:2"):
        read_equivalents(tmp_path / "table")
