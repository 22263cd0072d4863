import csv
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from recog.cli.main import cli

DIGITS = Path(__file__).parents[1] / "data" / "digits" / "test"


@pytest.fixture
def score(recog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ref").write_text("u1 The cat sat.\nu2 on a mat\nu3 yes no\n")
    Path("hyp").write_text("u1 the hat sat\nu2 on mat\nu3 yes no no\n")
    return lambda *options: recog("score", "ref", "hyp", *options)


def test_summary_states_its_method(score):
    lines = [" ".join(line.split()) for line in score().stdout.splitlines()]
    assert lines[0] == "WER 50.00% (4 errors in 8 words)"
    assert "Normalisation case ignored, punctuation kept, Unicode NFC, no equivalents" in lines


def test_kaldi_line(score):
    assert score("--kaldi").stdout.splitlines()[0] == "%WER 50.00 [ 4 / 8, 1 ins, 1 del, 2 sub ]"


@pytest.mark.parametrize(
    ("options", "errors"),
    [([], 4), (["--case-sensitive"], 5), (["--strip-punctuation"], 3), (["--equivalents", "table"], 3)],
)
def test_json_is_alone_on_standard_output(score, options, errors):
    Path("table").write_text("hat => cat\n")
    assert json.loads(score("--json", "--alignments", *options).stdout)["errors"] == errors


def test_alignments_and_speakers(score):
    Path("who").write_text("u1 ann\nu2 ann\nu3 bob\n")
    text = score("--alignments", "--per-speaker", "--speakers", "who").stdout
    assert "  ref  on a mat\n  hyp  on * mat\n          D\n" in text
    assert "bob 1 2 0 0 1 50.00 100.00" in " ".join(text.split())
    assert "over 2 speakers" in text


def test_alignments_are_coloured_only_on_a_terminal(score):
    assert "\x1b" not in score("--alignments").stdout
    coloured = CliRunner().invoke(cli, ["score", "ref", "hyp", "--alignments"], color=True).stdout
    assert all(text in coloured for text in ("\x1b[33mhat", "\x1b[31ma", "\x1b[36mno"))


def test_evaluate_has_the_same_outputs(recog, digits_model, tmp_path):
    table, page = tmp_path / "rows.csv", tmp_path / "page.html"
    options = [
        "--json",
        "--compare",
        DIGITS / "text",
        "--csv",
        table,
        "--report",
        page,
        "--word-penalty",
        "-200",
    ]
    done = recog("evaluate", DIGITS, "--model", digits_model, "--max-wer", "0", *options)
    figures, rows = json.loads(done.stdout), csv.DictReader(table.read_text("utf-8-sig").splitlines())
    assert done.exit_code == 1
    assert sum(int(row["errors"]) for row in rows) == figures["errors"] > 0
    assert figures["comparison"]["difference"] == pytest.approx(figures["wer"])
    assert "data:audio/" in page.read_text()


@pytest.mark.parametrize(("limit", "status"), [("50", 0), ("49.9%", 1), ("nan", 2), ("-1", 2)])
def test_threshold_sets_the_exit_status(score, limit, status):
    assert score("--max-wer", limit).exit_code == status


def test_ids_on_one_side(score):
    Path("hyp").write_text("u1 the cat sat.\nu9 stray\n")
    counted, left_out, strict = (score("--json", "--ids", mode) for mode in ("all", "present", "strict"))
    figures = json.loads(counted.stdout)
    assert (figures["deletions"], figures["missing_ids"], figures["extra_ids"]) == (5, ["u2", "u3"], ["u9"])
    assert json.loads(left_out.stdout)["words"] == 3
    assert strict.exit_code == 1
    assert all("u2, u3" in run.stderr and "u9" in run.stderr for run in (counted, left_out, strict))


def test_comparison_and_vocabulary(score):
    Path("lexicon").write_text("THE DH AH\nA(2) EY\nsat.\non\nyes\nno\n")
    figures = json.loads(score("--json", "--compare", "ref", "--vocabulary", "lexicon").stdout)
    assert (figures["comparison"]["difference"], figures["comparison"]["p_value"]) == (50, 0.25)
    assert figures["oov"] == {"words": 2, "rate": 25, "errors": 1}


def test_formulas_and_control_characters_stay_text(score):
    Path("ref").write_text("=1+1 =sum(a1) b\n")
    Path("hyp").write_text("=1+1 @x,\x1b]0;y\n")
    assert "\x1b" not in score("--csv", "out.csv", "--alignments").stdout
    (row,) = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert (row["id"], row["reference"], row["hypothesis"][:4], row["errors"]) == (
        "'=1+1",
        "'=sum(a1) b",
        "'@x,",
        "2",
    )


def test_inputs_are_not_overwritten(score):
    before = Path("hyp").read_text()
    assert score("--csv", "hyp").exit_code == 2
    assert Path("hyp").read_text() == before


def test_missing_file(recog, score):
    result = recog("score", "ref", "absent")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "absent: no such file" in result.stderr


def test_corpus_as_reference(recog):
    figures = json.loads(recog("score", DIGITS, DIGITS / "text", "--json").stdout)
    assert (figures["errors"], list(figures["speakers"])) == (0, ["f3", "m3"])


def test_a_corpus_command_is_never_run(recog, score):
    Path("corpus").mkdir()
    Path("corpus/wav.scp").write_text("u1 touch ran |\n")
    Path("corpus/text").write_text("u1 the hat sat\n")
    assert recog("score", "corpus", "hyp", "--report", "page.html").exit_code == 0
    assert not Path("ran").exists()
