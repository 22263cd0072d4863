"""The benchmark's bookkeeping, and that its race is on equal terms. Nothing here is timed."""

import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the benchmark needs Linux", allow_module_level=True)

from scripts.benchmark import kaldi, report, systems, tables
from scripts.benchmark.bench import CORPORA, DEV_SAMPLE, Bench
from scripts.benchmark.parts import PARTS
from scripts.benchmark.processes import run_module
from scripts.pages import blocks_of
from tests.search.toy_search import OPEN, Toy, decoded


def results(**parts):
    return {name: {} for name in PARTS} | {"systems": []} | parts


def run(part, corpus, wer, speed, cpu_seconds=1):
    names = {"part": part, "system": part, "settings": "usual", "corpus": corpus}
    return names | {"wer": wer, "speed": speed, "cpu_seconds": cpu_seconds, "peak_mb": 100}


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


def test_only_points_with_no_more_errors_count_in_the_race():
    ours = {"8": {"wer": 24.3, "speed": 900}, "9": {"wer": 23.5, "speed": 250}}
    race = {"recog": ours, "FasterDecoder": {"8": {"wer": 24.2, "speed": 50}}}
    assert "| 50 | 5.0 times as fast |" in tables.search(results(search={"race": race}))


@pytest.mark.parametrize(
    ("heard", "wer"),
    [
        ("Mr. Gray paid $25 for the color in 1984.", 0),
        ("mister grey paid twenty five dollars for the colour in nineteen eighty four", 0),
        ("Mr. Gray paid $26 for the color in 1984.", 100 / 9),
        ("", 100),
    ],
)
def test_the_normaliser_forgives_the_way_of_writing_and_nothing_else(heard, wer):
    pytest.importorskip("whisper_normalizer")
    said = "MISTER GREY PAID TWENTY FIVE DOLLARS FOR THE COLOUR IN NINETEEN EIGHTY FOUR"
    assert systems.normalised_wer({"a": said}, {"a": heard}) == pytest.approx(wer)


def test_systems_are_given_no_speakers(tmp_path, digits):
    (tmp_path / "corpora").symlink_to(digits)
    bench = Bench(tmp_path, tmp_path / "work", 1, None, None, None)
    assert (bench.corpus("test").folder / "utt2spk").exists()
    assert [file.name for file in bench.corpus("test", with_speakers=False).folder.iterdir()] == ["wav.scp"]


def test_the_given_checkout_runs_and_not_the_installed_one(tmp_path):
    (tmp_path / "recog").mkdir()
    (tmp_path / "recog" / "__init__.py").touch()
    (tmp_path / "recog" / "__main__.py").write_text("print('earlier')")
    assert run_module("recog", checkout=tmp_path).output == "earlier\n"


def test_a_figure_is_measured_once_until_it_is_forgotten(tmp_path):
    bench, figures = Bench(tmp_path, tmp_path, 1, None, None, None), iter(range(9))
    for name in "a", "b", "a":
        bench.record("part", name, lambda: next(figures))
    assert bench.results("part") == {"a": 0, "b": 1}
    bench.forget("part")
    assert bench.results("part") == {}


def test_the_pages_get_the_measured_tables_and_keep_the_others(tmp_path):
    ours = [run("recog", name, 20, 600 / seconds, seconds) for seconds, name in enumerate(CORPORA, 1)]
    sphinx = run("pocketsphinx", DEV_SAMPLE, 33, 3)
    measured = results(systems=[*ours, sphinx], pocketsphinx={f"defaults, {DEV_SAMPLE}": sphinx})
    report.write_pages(measured, tmp_path)
    before, after = {}, {}
    for page in report.PAGES:
        before |= blocks_of(page)
        after |= blocks_of(tmp_path / page.name)
    assert after.keys() == tables.TABLES.keys()
    assert {name for name in after if after[name] != before[name]} == {"headline", "errors_against_speed"}
    assert "| recog, usual | 20.0 | 20.0 | 20.0 | 300 |\n\n" in after["headline"]
    assert "| audiobooks | pocketsphinx, usual | 33.0 | 3.0 | 100 |" in after["errors_against_speed"]
    assert (tmp_path / "performance.png").read_bytes().startswith(b"\x89PNG")


def test_a_process_is_not_charged_with_our_memory_and_may_not_fail():
    assert run_module("platform").used["peak_mb"] < 40
    with pytest.raises(SystemExit, match="no_such_module"):
        run_module("no_such_module")
