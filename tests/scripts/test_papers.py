import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

from recog.lm.ngram import kneser_ney
from recog.search.lattice import Lattice
from recog.search.lattice.rescore import Rescorer
from scripts.papers.__main__ import main
from scripts.papers.evidence import BELOW_ZERO, Estimate, Evidence, verdict
from scripts.papers.word_graphs import used_arcs


@pytest.mark.parametrize(
    ("low", "high", "claimed", "expected"),
    [
        (-2, -1, BELOW_ZERO, "holds"),
        (-2, 0, BELOW_ZERO, "within noise"),
        (0, 0, BELOW_ZERO, "within noise"),
        (1, 2, BELOW_ZERO, "fails"),
        (-0.5, 0.5, (-1, 1), "holds"),
        (-2, 2, (-1, 1), "within noise"),
        (-3, -2, (-1, 1), "fails"),
    ],
)
def test_a_verdict_needs_the_whole_interval(low, high, claimed, expected):
    assert verdict(Estimate((low + high) / 2, low, high), claimed) == expected


def test_claims_are_paired_and_face_the_right_way():
    # Speakers differ far more than the systems do, so only a paired test can tell the systems apart.
    def system(extra):
        words = {f"u{k}": " ".join(["a"] * (20 - 2 * k - extra)) for k in range(8)}
        return {"words": words, "log_likelihoods": [(-100.0 * k - extra, 10) for k in range(8)]}

    corpus = {"references": {f"u{k}": " ".join(["a"] * 20) for k in range(8)}, "speakers": {}}
    evidence = Evidence({"corpus": corpus, "good": system(0), "bad": system(1)})
    assert evidence.wer("good").high > evidence.wer("bad").low
    assert evidence.fewer_errors("", "", "good", "bad")[2:] == ("−5.00 [−5.00, −5.00]", "holds")
    assert evidence.more_errors("", "", "good", "bad").verdict == "fails"
    assert evidence.alike("", "", "good", "bad").verdict == "fails"
    assert evidence.likelier("", "", "good", "bad")[2:] == ("+0.100 [+0.100, +0.100]", "holds")


def test_a_small_graph_forgets_times_and_keeps_the_language_models_costs():
    lm, words = kneser_ney.estimate([["a", "b"], ["b", "a", "b"], ["b"]], 2), ("a", "b")
    # "a b" three times: with two boundaries between the words, and with a pause.
    arcs = np.array([(0, 1, 0), (0, 2, 0), (1, 2, -1), (1, 3, 1), (2, 3, 1)]).T
    lattice = Lattice.build(words, [0, 4, 6, 9], *arcs, np.zeros(5), np.zeros(5), [np.inf] * 3 + [0])
    acceptor = used_arcs(Rescorer(lm, words).rescore(lattice, 1, 0, np.inf), lm, lm.word_ids(words))
    assert sorted(acceptor.arc_words) == [0, 1]
    assert acceptor.arc_costs.sum() + acceptor.final_costs.min() == pytest.approx(sum(lm.costs(["a", "b"])))


def test_a_quick_run_resumes_and_writes_the_whole_page(digits, digits_model, tmp_path):
    pytest.importorskip("matplotlib")

    def run(*more):
        inputs = "--model", digits_model, "--train", digits / "train", "--test", digits / "test"
        return CliRunner().invoke(
            main, [*map(str, (*inputs, "--work", tmp_path)), *more], catch_exceptions=False
        )

    assert "No page yet" in run("--quick", "--only", "stm-2-ml").output
    assert not (tmp_path / "papers.md").exists()
    parent = tmp_path / "results" / "std-2.json"
    parent.write_text(json.dumps(json.loads(parent.read_text()) | {"parameters": 123_456_789}))

    refused = run()
    assert refused.exit_code == 1 and "differs in its plan" in refused.output

    assert run("--quick").exit_code == 0
    page = (tmp_path / "papers.md").read_text(encoding="utf-8")
    assert "123,456,789" in page and "quick run" in page and "**Pick `" in page
    assert not re.search(r"\b(nan|inf|None)\b", page)
    plots = re.findall(r"\]\((\S+\.png)\)", page)
    assert len(plots) == 5 and all((tmp_path / plot).read_bytes().startswith(b"\x89PNG") for plot in plots)
    assert re.search(r"2-component PoG is likelier.*\*\*holds\*\*", page)
