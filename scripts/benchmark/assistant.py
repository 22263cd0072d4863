"""Measure waking, and a Wyoming server under many live streams.

    python -m scripts.benchmark.assistant wake --corpora DIR
    python -m scripts.benchmark.assistant serve [--streams 50] [--seconds 60] [--dictation]

`wake` needs the corpora `wake-words`, `not-speech`, `librispeech-dev-sample` and `common-voice-dev`.
`serve` starts a server. Each stream sends it the synthetic demo at the pace of speech, again and again, each
time on a new connection.
"""

import argparse
import asyncio
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile
from wyoming.asr import Transcribe
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient

from recog import Model, read_corpus
from recog.base.types import Array
from recog.server.server import LOOPBACK
from scripts.pages import DOCS, table

RATE, CHUNK_SAMPLES, SNR_DB = 16000, 1024, 10
HOP_BYTES = 5120


def measure_waking(corpora: Path) -> str:
    model, chance = Model.load(), np.random.default_rng(0)
    noises = [each.read(RATE) for each in read_corpus(corpora / "not-speech", need_text=False)]
    talk = [
        each
        for name in ("librispeech-dev-sample", "common-voice-dev")
        for each in read_corpus(corpora / name)
    ]
    speech = (np.concatenate([each.read(RATE) for each in talk]).clip(-1, 1) * 32767).astype("<i2").tobytes()
    clips, rows = read_corpus(corpora / "wake-words"), []
    for phrase in sorted({" ".join(each.words or ()) for each in clips}):
        own, delays = [each.read(RATE) for each in clips if " ".join(each.words or ()) == phrase], []
        for clip in own:
            samples = _in_noise(clip, noises[chance.integers(len(noises))], chance)
            wakes = [each for each in model.recognizer(wake=phrase).events(samples) if each.kind == "wake"]
            delays += [each.time - each.words[-1].end for each in wakes[:1]]
        recognizer, alarms, before = model.recognizer(wake=phrase), 0, time.process_time()
        for start in range(0, len(speech), HOP_BYTES):
            if recognizer.events(speech[start : start + HOP_BYTES]):
                alarms += 1
                recognizer.reset()
        speed = recognizer.seconds / (time.process_time() - before)
        missed, hours = f"{len(own) - len(delays)} of {len(own)}", recognizer.seconds / 3600
        late = f"{np.median(delays):.2f}, {max(delays):.2f}" if delays else ""
        rows.append([phrase, missed, late, f"{alarms} in {hours:.1f} h", f"{speed:.0f}"])
    return table(
        ["phrase", "missed", "delay, s: median, most", "false alarms", "times real time, asleep"], rows
    )


def _in_noise(clip: Array, noise: Array, chance: np.random.Generator) -> Array:
    """With a second of noise alone on either side."""
    padded = np.pad(clip, RATE)
    noise = np.resize(np.roll(noise, chance.integers(len(noise))), len(padded))
    return padded + noise * np.sqrt(np.mean(clip**2) / np.mean(noise**2) / 10 ** (SNR_DB / 10))


def measure_serving(num_streams: int, seconds: float, dictates: bool) -> str:
    sentence = (DOCS / "demo.txt").read_text().strip()
    with tempfile.TemporaryDirectory() as folder:
        (grammar := Path(folder, "story.jsgf")).write_text(
            f"#JSGF V1.0; grammar story; public <story> = {sentence} | <numbers.number>;"
        )
        command = [sys.executable, "-m", "recog", "serve", "--uri", f"tcp://{LOOPBACK}:0"]
        command += [] if dictates else ["--grammar", str(grammar)]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                port = next(
                    int(found[1])
                    for line in server.stderr or ()
                    if (found := re.search(r"Listening.*:(\d+)", line))
                )
                return asyncio.run(_load(port, server.pid, num_streams, seconds, sentence))
            finally:
                server.terminate()


async def _load(port: int, pid: int, num_streams: int, seconds: float, sentence: str) -> str:
    samples = soundfile.read(DOCS / "demo.flac", dtype="int16")[0]
    chunks = [samples[at : at + CHUNK_SAMPLES].tobytes() for at in range(0, len(samples), CHUNK_SAMPLES)]
    answers: list[tuple[float, str]] = []

    async def speak(wait: float) -> None:
        await asyncio.sleep(wait)
        while True:
            answers.append(await _request(port, chunks))

    length, rows = len(samples) / RATE, []
    speakers = [asyncio.create_task(speak(length * number / num_streams)) for number in range(num_streams)]
    await asyncio.sleep(length)  # All have begun by then.
    for part in range(1, 4):
        answers.clear()
        before = _cpu_seconds(pid)
        await asyncio.sleep(seconds / 3)
        delays = np.percentile([1000 * delay for delay, _ in answers] or [np.inf], [50, 99, 100])
        right, cores = (
            sum(text == sentence for _, text in answers),
            (_cpu_seconds(pid) - before) / (seconds / 3),
        )
        cells = f"{right} of {len(answers)}", ", ".join(f"{each:.0f}" for each in delays), f"{cores:.2f}"
        rows.append([f"{part * seconds / 3:.0f}", *cells, f"{_resident_mb(pid):.0f}"])
    for speaker in speakers:
        if speaker.done():
            speaker.result()
        speaker.cancel()
    return table(
        ["until, s", "right", "answer, ms: median, 99th percentile, most", "cores busy", "memory, MB"], rows
    )


async def _request(port: int, chunks: Sequence[bytes]) -> tuple[float, str]:
    """The seconds from the end of the speech to the answer, even if the sending fell behind, and its text."""
    async with AsyncTcpClient(LOOPBACK, port) as client:
        await client.write_event(Transcribe().event())
        await client.write_event(AudioStart(RATE, 2, 1).event())
        spoken = time.monotonic()
        for chunk in chunks:
            spoken += len(chunk) / 2 / RATE
            await asyncio.sleep(spoken - time.monotonic())
            await client.write_event(AudioChunk(RATE, 2, 1, chunk).event())
        await client.write_event(AudioStop().event())
        answer = await client.read_event()
        return time.monotonic() - spoken, answer.data.get("text", "") if answer else ""


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("wake").add_argument("--corpora", type=Path, required=True)
    serve = parts.add_parser("serve")
    serve.add_argument("--streams", type=int, default=50)
    serve.add_argument("--seconds", type=float, default=60)
    serve.add_argument("--dictation", action="store_true")
    options = parser.parse_args()
    if options.part == "wake":
        print(measure_waking(options.corpora))
    else:
        print(measure_serving(options.streams, options.seconds, options.dictation))


if __name__ == "__main__":
    main()
