"""Puts the tables into the page, between its marks, and draws the plot beside it."""

import contextlib
import re
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from recog.base.storage import atomic
from recog.base.text import read_text
from recog.decoding.options import PRESETS
from scripts.benchmark import kaldi
from scripts.benchmark.bench import ROOT, Figures
from scripts.benchmark.tables import TABLES

PAGE = ROOT / "docs" / "reference" / "performance.md"


def measured_tables(results: Figures) -> dict[str, str]:
    tables = {}
    for name, table in TABLES.items():
        with contextlib.suppress(KeyError):
            tables[name] = table(results)
    return tables


def write_page(results: Figures, page: Path) -> None:
    """The prose is that of the checkout's page. Figures of different runs never stand together."""
    tables = measured_tables(results)

    def filled(marked: re.Match[str]) -> str:
        return f"<!-- {marked[1]} -->\n\n{tables.get(marked[1], 'Not measured.')}\n\n<!-- end -->"

    text = re.sub(r"<!-- (\w+) -->.*?<!-- end -->", filled, read_text(PAGE), flags=re.DOTALL)
    with atomic(page) as temporary:
        temporary.write_text(text, encoding="utf-8")
    with atomic(page.with_name("performance.png")) as temporary:
        _plot(results).savefig(temporary, format="png", dpi=100)


def _plot(results: Figures) -> Figure:
    figure = Figure((8, 4.5), layout="constrained")
    axes = figure.subplots()

    def draw(points: list[Figures], style: str, label: str) -> None:
        if ordered := sorted((point["speed"], point["wer"]) for point in points):
            axes.plot(*zip(*ordered, strict=True), style, label=label)

    def sweep(part: str) -> list[Figures]:
        return [run for name, run in results[part].items() if name.startswith("beam")]

    presets = {name: run for name, run in results["curve"].items() if name in PRESETS}
    draw(sweep("curve"), "C0.-", "recog, bundled model, by beam")
    draw(list(presets.values()), "C0o", "its presets")
    draw(sweep("kaldi"), "C2.-", "recog, Kaldi's data and LM, by beam")
    if sphinx := results["pocketsphinx"].get("defaults"):
        carried = [{"speed": k.against_sphinx * sphinx["speed"], "wer": k.wer} for k in kaldi.UNADAPTED]
        draw(carried, "C1^--", "Kaldi, carried over")
    draw(list(results["pocketsphinx"].values()), "C3s", "PocketSphinx")
    for name, run in (presets | results["pocketsphinx"]).items():
        axes.annotate(name, (run["speed"], run["wer"]), (6, -10), textcoords="offset points")
    axes.set(xscale="log", xlabel="times real time, whole process on one core", ylabel="WER, %")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.legend()
    return figure
