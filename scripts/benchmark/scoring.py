"""Time `recog score` against jiwer and sclite on seeded synthetic transcripts.

Each tool runs as its own process, from files to totals, so start-up and reading are included.
"""

import argparse
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

VOCABULARY_SIZE = 20_000
SUBSTITUTED, DELETED, INSERTED = 0.10, 0.03, 0.02

JIWER = """
import sys, jiwer
said, heard = ([line.rpartition("(")[0] for line in open(path)] for path in sys.argv[1:])
out = jiwer.process_words(said, heard)
print("errors", out.substitutions + out.deletions + out.insertions)
"""


def write_pairs(folder: Path, lengths: np.ndarray, rng: np.random.Generator) -> tuple[str, str]:
    """Two trn files. Words follow Zipf's law, and errors fall at random."""
    weights = 1 / np.arange(1, VOCABULARY_SIZE + 1)
    words, others = rng.choice(VOCABULARY_SIZE, (2, lengths.sum()), p=weights / weights.sum()).tolist()
    said = [f"w{word}" for word in words]
    chances = [SUBSTITUTED, DELETED, INSERTED, 1 - SUBSTITUTED - DELETED - INSERTED]
    fates = rng.choice(4, len(said), p=chances).tolist()
    heard = [(f"w{b}", "", f"{a} w{b}", a)[fate] for a, b, fate in zip(said, others, fates, strict=True)]
    ends = np.cumsum(lengths)
    for name, tokens in (("ref.trn", said), ("hyp.trn", heard)):
        with (folder / name).open("w") as file:
            for n, (start, end) in enumerate(zip(ends - lengths, ends, strict=True)):
                print(*filter(None, tokens[start:end]), f"(s{n // 500}_{n})", file=file)
    return str(folder / "ref.trn"), str(folder / "hyp.trn")


def tools(said: str, heard: str, with_sclite: bool) -> dict[str, tuple[list[str], str]]:
    """For each tool that is installed, its command and a pattern that finds its count of errors."""
    recog = [sys.executable, "-m", "recog", "score", said, heard, "--json"]
    found = {"recog": (recog, r'"errors": (\d+)')}
    found["recog --min-edits"] = ([*recog, "--min-edits"], r'"errors": (\d+)')
    if importlib.util.find_spec("jiwer"):
        found["jiwer"] = ([sys.executable, "-c", JIWER, said, heard], r"errors (\d+)")
    if with_sclite and shutil.which("sctk"):
        options = ["-r", said, "trn", "-h", heard, "trn", "-i", "rm", "-f", "0", "-o", "rsum", "stdout"]
        found["sclite"] = (["sctk", "sclite", *options], r"Sum\s*\|.*\|(?:\s*\d+){4}\s+(\d+)\s+\d+\s*\|")
    return found


def measure(command: list[str]) -> tuple[str, float, float]:
    """The output, CPU seconds and peak megabytes."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="sentences, and words in the long pair")
    size, rng = parser.parse_args().size, np.random.default_rng(0)
    # The long pair comes first, since a child's peak memory is never reported below this process's own.
    tasks = {f"one pair of {size:,} words": np.array([size]), f"{size:,} pairs": rng.integers(5, 36, size)}
    print("| task | tool | CPU seconds | peak MB | errors |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        compile_kernels, _ = tools(*write_pairs(Path(folder), np.array([5]), rng), False)["recog"]
        measure(compile_kernels)
        for task, lengths in tasks.items():
            # sclite keeps the whole table, which for the long pair has ten billion cells.
            chosen = tools(*write_pairs(Path(folder), lengths, rng), with_sclite=len(lengths) > 1)
            for name, (command, pattern) in chosen.items():
                output, seconds, megabytes = measure(command)
                errors = int(re.findall(pattern, output)[0])
                print(f"| {task} | {name} | {seconds:.1f} | {megabytes:.0f} | {errors:,} |", flush=True)


if __name__ == "__main__":
    main()
