"""The benchmark's bookkeeping, and that its race is on equal terms. Nothing here is timed."""

import re
import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the benchmark needs Linux", allow_module_level=True)

from scripts.benchmark import kaldi, page
from scripts.benchmark.bench import Bench
from scripts.benchmark.emissions import DENSE
from scripts.benchmark.parts import PARTS
from scripts.benchmark.processes import run_module
from scripts.benchmark.tables import TABLES
from scripts.benchmark.targets import targets
from tests.search.toy_search import OPEN, Toy, decoded


def results(**parts):
    return {name: {} for name in (*PARTS, "conditions")} | parts


def run(wer, speed):
    return {"wer": wer, "speed": speed, "peak_mb": 100}


@pytest.mark.parametrize("seed", range(3))
def test_kaldis_decoder_finds_our_best_path_in_the_exported_graph(seed):
    pytest.importorskip("pynini")
    peer = pytest.importorskip("kaldi_decoder")
    toy = Toy.random(seed, 60)
    ours = decoded(toy)
    fst = kaldi.as_const_fst(ours.graph, toy.stay, OPEN)
    theirs = peer.FasterDecoder(fst, peer.FasterDecoderOptions(beam=1e4))
    theirs.decode(peer.DecodableCtc(toy.log_likelihoods / OPEN.lm_weight))
    assert kaldi.words_of(theirs.get_best_path()[1], ours.graph) == ours.best_path().text.split() != []


def test_only_unadapted_points_with_no_more_errors_count_against_kaldi():
    runs = {
        "beam 8": run(24.3, 900),
        "beam 9": run(23.5, 252),
        "defaults": run(22.9, 28),
        "adapted": run(9, 800),
    }
    rows = [each.row() for each in targets(results(kaldi=runs, pocketsphinx={"defaults": run(33, 2)}))]
    assert [row[2:] for row in rows if "Kaldi" in row[0]] == [
        ("20", "pass"),
        ("5", "**fail**"),
        ("0", "**fail**"),
    ]
    assert {row[3] for row in rows if "Kaldi" not in row[0]} == {"not measured"}


@pytest.mark.parametrize(
    ("shares", "expected"),
    [({"AVX-512": 61, "AVX2": 83}, ["61", "83"]), ({"AVX2": 73}, ["73", "73"]), ({"NEON": 50}, ["50", ""])],
)
def test_the_avx2_target_is_judged_on_whichever_table_has_avx2(shares, expected):
    tables = (f"With {name}, the limit is 9.\n| {DENSE} | 1 | 1 | {n}% | 1 |\n" for name, n in shares.items())
    rows = [each.row() for each in targets(results(kernels={"scorers": "".join(tables)}))]
    assert [row[2] for row in rows if "FMA" in row[0] or "AVX2" in row[0]] == expected


def test_a_figure_is_measured_once_until_it_is_forgotten(tmp_path):
    bench, figures = Bench(tmp_path, tmp_path, 1, None, None), iter(range(9))
    for name in "a", "b", "a":
        bench.record("part", name, lambda: next(figures))
    assert bench.results("part") == {"a": 0, "b": 1}
    bench.forget("part")
    assert bench.results("part") == {}


def test_the_page_has_a_place_for_every_table_and_keeps_no_older_figure(tmp_path):
    measured = results(curve={"balanced": run(20, 150)}, pocketsphinx={"defaults": run(33, 3)})
    page.write_page(measured, tmp_path / "page.md")
    tables = dict(
        re.findall(
            r"<!-- (\w+) -->\s*(.*?)\s*<!-- end -->", (tmp_path / "page.md").read_text("utf-8"), re.DOTALL
        )
    )
    assert tables.keys() == TABLES.keys()
    assert "| recog, balanced | 20.0 | 150 | 50 | 100 |" in tables["curve"]
    assert tables["search"] == tables["threads"] == "Not measured."
    assert (tmp_path / "performance.png").read_bytes().startswith(b"\x89PNG")


def test_a_process_is_not_charged_with_our_memory_and_may_not_fail():
    assert run_module("platform").used["peak_mb"] < 40
    with pytest.raises(SystemExit, match="no_such_module"):
        run_module("no_such_module")
