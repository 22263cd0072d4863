"""Puts the measured tables into the manual, and draws the plot beside them."""

import contextlib
import logging
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from recog.base.storage import atomic
from scripts.benchmark.bench import CORPORA, Figures
from scripts.benchmark.machine import processor
from scripts.benchmark.tables import TABLES
from scripts.pages import DOCS, ROOT, blocks_of, fill

log = logging.getLogger(__name__)

PAGES = ROOT / "README.md", DOCS / "reference" / "performance.md", DOCS / "research" / "mixture-speed.md"
PLOT = DOCS / "reference" / "performance.png"

# By part: the name in the legend, and the line's style.
_STYLES = {
    "recog": ("recog", "C0o-"),
    "earlier": ("an earlier recog", "C7D"),
    "pocketsphinx": ("PocketSphinx", "C3s-"),
    "whisper": ("Whisper tiny, 8 bits", "C2^"),
}


def write_pages(results: Figures, folder: Path | None = None) -> str:
    """Write the pages in place, or copies of them into `folder`. Returns the tables.

    A table whose part has not been run stays as it is, so each one names its own machine.
    """
    tables = {}
    for name, table in TABLES.items():
        with contextlib.suppress(KeyError):
            tables[name] = f"{table(results)}\n\n*Measured on: {processor()}.*"
    for page in PAGES:
        fill(page, tables, folder and folder / page.name)
        if kept := [name for name in blocks_of(page) if name not in tables]:
            log.info("%s keeps the figures that it had for: %s", page.name, ", ".join(kept))
    if results["systems"]:
        with atomic(folder / PLOT.name if folder else PLOT) as temporary:
            _plot(results["systems"]).savefig(temporary, format="png", dpi=100)
    return "\n\n".join(tables.values())


def _plot(runs: list[Figures]) -> Figure:
    figure = Figure((11, 4.2), layout="constrained")
    panels, lines = figure.subplots(1, len(CORPORA), sharex=True), {}
    for axes, (corpus, title) in zip(panels, CORPORA.items(), strict=True):
        for part, (label, style) in _STYLES.items():
            own = [run for run in runs if (run["part"], run["corpus"]) == (part, corpus)]
            if points := sorted((run["speed"], run["wer"], run["settings"]) for run in own):
                speeds, wers, _ = zip(*points, strict=True)
                (lines[label],) = axes.plot(speeds, wers, style)
            for number, (speed, wer, settings) in enumerate(points if len(points) > 1 else ()):
                offset = 0, 7 if number % 2 == 0 else -13  # Above and below in turn, since presets lie close.
                axes.annotate(settings, (speed, wer), offset, textcoords="offset points", ha="center", size=8)
        axes.set(title=title, xscale="log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.margins(0.15)
        axes.grid(alpha=0.3)
    for axes in panels:
        axes.set_ylim(bottom=0)
    panels[0].set_ylabel("WER, %")
    figure.supxlabel("times real time, by the CPU time of a whole process on one core", fontsize="medium")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines))
    return figure
