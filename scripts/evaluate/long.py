"""Join a corpus's recordings, and decode them as one long file and as one live stream.

    python -m scripts.evaluate.long CORPUS [--times 10]

The long file is also repeated `--times` over, to show that the peak memory of the process stays the same.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from recog import Model, read_corpus
from recog.base.types import Array
from recog.scoring.wer import score

RATE = 16000


def transcribe_file(samples: Array, times: int) -> tuple[list[str], float]:
    """The words, and the peak memory in MB, of `recog transcribe` on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        with soundfile.SoundFile(path := Path(folder) / "long.wav", "w", RATE, 1) as file:
            for _ in range(times):
                file.write(samples)
        # Started from this process, the command would inherit its peak.
        launcher = (
            "import subprocess as s, resource as r, sys; s.run(sys.argv[1:]); print(r.getrusage(-1)[2])"
        )
        command = [sys.executable, "-m", "recog", "-q", "transcribe", os.fspath(path), "--jobs", "1"]
        *words, peak_kb = subprocess.check_output(
            [sys.executable, "-c", launcher, *command], text=True
        ).split()
    return words, int(peak_kb) / 1000


def transcribe_live(model: Model, samples: Array) -> tuple[list[str], list[float]]:
    """The words, and the CPU seconds of each call that ended a segment."""
    recognizer, segments, waits = model.recognizer(RATE), [], []
    for start in range(0, len(samples), RATE // 10):
        before = time.thread_time()
        if ended := recognizer.accept(samples[start : start + RATE // 10]):
            waits.append(time.thread_time() - before)
            segments += ended
    return [word.word for each in segments + recognizer.finish() for word in each.words], waits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--times", type=int, default=10)
    options = parser.parse_args()
    model, utterances = Model.load(), read_corpus(options.corpus)
    samples = np.concatenate([each.read(RATE) for each in utterances])
    reference = [word for each in utterances for word in each.words or ()]

    def report(way: str, words: list[str], remark: str = "") -> None:
        print(f"| {way} | {score({'all': reference}, {'all': words}).wer:.1f} | {remark} |", flush=True)

    print("| audio | WER | cost |\n|---|---|---|")
    words, peak_mb = transcribe_file(samples, 1)
    repeated = f"{transcribe_file(samples, options.times)[1]:.0f} MB for {options.times} times the audio"
    report("one file", words, f"peak memory {peak_mb:.0f} MB, and {repeated}")
    words, waits = transcribe_live(model, samples)
    median, longest = 1000 * np.median(waits), 1000 * max(waits)
    report(
        "one live stream", words, f"a final result takes {median:.0f} ms of CPU, and {longest:.0f} at most"
    )


if __name__ == "__main__":
    main()
