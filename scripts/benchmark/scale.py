"""Measure how training's memory, disk space and CPU time grow with the corpus, at a fixed model size.

    python -m scripts.benchmark.scale CORPUS --lexicon FILE [--times 1 3 10]

CORPUS has speakers, and no segments. A larger corpus lists its recordings several
times, under new ids and speakers. The recipe has every stage, but few iterations and no VTLN.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from recog import Model
from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance

RECIPE = """
data = { copies = ["clean"] }
hmm = { states_per_phone = 3, states = 370, components = 3000 }
monophones = { iterations = 6, realignments = 4, max_hours = 0.5 }
triphones = { iterations = 2, realignments = 0, max_hours = 0.5 }
lda = { iterations = 3, realignments = 0, max_hours = 0.5 }
final = { iterations = 3, realignments = 1 }
adaptive = { rounds = 1, iterations = 3, realignments = 0, vtln = false }
"""


def write_repeated(utterances: Sequence[Utterance], times: int, folder: Path) -> None:
    tables: dict[str, list[str]] = {"wav.scp": [], "text": [], "utt2spk": []}
    for copy in range(times):
        for each in utterances:
            values = Path(str(each.audio)).resolve(), " ".join(each.words or ()), f"{copy}-{each.speaker}"
            for lines, value in zip(tables.values(), values, strict=True):
                lines.append(f"{copy}-{each.id} {value}\n")
    for name, lines in tables.items():
        (folder / name).write_text("".join(lines), encoding="utf-8")


def size_of(folder: Path) -> int:
    total = 0
    for file in folder.glob("*"):
        with suppress(OSError):  # Training deletes files all the time.
            total += file.stat().st_size
    return total


def measure(folder: Path, lexicon: Path) -> str:
    """A row of the table."""
    (folder / "recipe.toml").write_text(RECIPE)
    options = [
        "--lexicon",
        lexicon,
        "--recipe",
        folder / "recipe.toml",
        "--out",
        folder / "model",
        "--jobs",
        1,
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "recog", "-q", "train", folder, *map(str, options)]
    ) as process:
        disk_bytes = 0
        while not (ending := os.wait4(process.pid, os.WNOHANG))[0]:
            disk_bytes = max(disk_bytes, size_of(folder / "model.work" / "shards"))
            time.sleep(0.2)
    usage, history = ending[2], Model.load(folder / "model").history
    megabytes = f"{usage.ru_maxrss * 1024 / 1e6:.0f} | {disk_bytes / 1e6:.0f}"
    seconds = usage.ru_utime + usage.ru_stime
    return f"| {history['recordings']:,} | {history['hours']:.1f} | {megabytes} | {seconds:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--lexicon", type=Path, required=True)
    parser.add_argument("--times", type=int, nargs="+", default=[1, 3, 10])
    options = parser.parse_args()
    utterances = read_corpus(options.corpus)
    print("| recordings | hours | peak memory, MB | peak disk, MB | CPU seconds |\n|---|---|---|---|---|")
    for times in options.times:
        with tempfile.TemporaryDirectory() as folder:
            write_repeated(utterances, times, Path(folder))
            print(measure(Path(folder), options.lexicon), flush=True)


if __name__ == "__main__":
    main()
