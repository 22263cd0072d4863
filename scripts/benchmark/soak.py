"""Stream hours of audio through one recogniser, and report its memory, its times and its latency.

    python -m scripts.benchmark.soak [--hours 10] [--clip FILE] [--grammar NAME]

A clip, by default the synthetic demo, is repeated with a pause after it, and fed at 44.1 kHz in pieces of
0.1 s. Each repeat should start at the same offset. The exit status is 1 if memory grows or times drift.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np

from recog import Model
from recog.frontend.audio import read_audio

RATE, PAUSE_SECONDS, REPORTS = 44100, 1.2345, 10
MAX_GROWTH_MB, MAX_DRIFT_SECONDS = 10, 0.02


def resident_mb() -> float:
    """Without the pages of mapped files, which the system may drop at any time."""
    _, resident, shared, *_ = map(int, Path("/proc/self/statm").read_text().split())
    return (resident - shared) * os.sysconf("SC_PAGESIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=10)
    parser.add_argument("--clip", type=Path, default=Path(__file__).parents[2] / "docs" / "demo.flac")
    parser.add_argument("--grammar")
    options = parser.parse_args()

    period = np.pad(read_audio(options.clip, RATE), (0, round(PAUSE_SECONDS * RATE)))
    period += np.random.default_rng(0).normal(0, 1e-3, len(period)).astype(np.float32)
    pieces, seconds = np.array_split(period, len(period) * 10 // RATE), len(period) / RATE
    repeats = max(round(options.hours * 3600 / seconds / REPORTS), 1)
    recognizer, rows = Model.load().recognizer(RATE, grammar=options.grammar), []
    print(
        "| hours | segments | memory, MB | mean start in the clip, s | longest call, CPU ms |\n"
        + "|---" * 5
        + "|"
    )
    for report in range(REPORTS):
        starts, longest = [], 0.0
        for repeat in range(report * repeats, (report + 1) * repeats):
            for piece in pieces:
                before = time.thread_time()
                starts += [each.start - repeat * seconds for each in recognizer.accept(piece)]
                longest = max(longest, time.thread_time() - before) if repeat else 0.0
        rows.append((resident_mb(), float(np.mean(starts))))
        cells = f"{len(starts)} of {repeats} | {rows[-1][0]:.1f} | {rows[-1][1]:.3f} | {1000 * longest:.0f}"
        print(f"| {recognizer.seconds / 3600:.1f} | {cells} |", flush=True)
    growth_mb, drift_seconds = np.subtract(rows[-1], rows[0])
    sys.exit(not (growth_mb < MAX_GROWTH_MB and abs(drift_seconds) < MAX_DRIFT_SECONDS))


if __name__ == "__main__":
    main()
