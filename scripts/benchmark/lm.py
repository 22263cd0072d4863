"""Time and measure each step from a large text to a small language model.

python -m scripts.benchmark.lm TEXT HELD_OUT_TEXT OUT_FOLDER [--max-ngrams N]...
"""

import json
import os
import subprocess
import sys
import time
import zlib
from pathlib import Path

import click

from recog.lm.ngram import NgramModel
from recog.lm.ngram.perplexity import perplexity


def run(*arguments: object) -> dict[str, float]:
    """Run `recog lm` in a process of its own, so that its peak memory is its own."""
    process = subprocess.Popen([sys.executable, "-m", "recog", "--quiet", "lm", *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"recog lm {arguments[0]} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1), "peak_gb": round(peak_bytes / 1e9, 2)}


def report(folder: Path, held_out: Path, cost: dict[str, float], quantised: bool) -> None:
    open_seconds = []
    for _ in range(2):
        start = time.process_time()
        model = NgramModel.load(folder)
        open_seconds.append(round(time.process_time() - start, 3))
    sizes = [len(zlib.compress(f.read_bytes())) if quantised else f.stat().st_size for f in folder.iterdir()]
    figures = {
        "model": folder.name,
        **cost,
        "ngrams": model.num_ngrams,
        "deflated_mb" if quantised else "mb": round(sum(sizes) / 1e6, 2),
        "open_seconds": open_seconds,
        "perplexity": round(perplexity(model, held_out).perplexity, 1),
    }
    click.echo(json.dumps(figures))


@click.command(help=__doc__)
@click.argument("text", type=Path)
@click.argument("held_out", type=Path)
@click.argument("out", type=Path)
@click.option("--order", default=4)
@click.option("--max-words", default=60_000)
@click.option("--max-ngrams", type=int, multiple=True, default=[12_000_000])
def main(text: Path, held_out: Path, out: Path, order: int, max_words: int, max_ngrams: list[int]) -> None:
    source = out / "full"
    costs = {source: run("build", text, "--order", order, "--max-words", max_words, "--out", source)}
    for size in sorted(max_ngrams, reverse=True):
        pruned, small = out / f"pruned-{size}", out / f"quantised-{size}"
        costs[pruned] = run("prune", source, "--max-ngrams", size, "--out", pruned)
        costs[small] = run("convert", pruned, "--quantise", "--out", small)
        source = pruned
    # Models are opened last, because a child process inherits its parent's peak memory.
    for folder, cost in costs.items():
        report(folder, held_out, cost, quantised=folder.name.startswith("quantised"))


if __name__ == "__main__":
    main()
