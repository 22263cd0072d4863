"""Synthesise the tests' small corpus with espeak-ng, and the demo clip with Piper.

    python -m scripts.make_test_corpus digits    # needs espeak-ng on the PATH
    python -m scripts.make_test_corpus demo      # needs: pip install piper-tts huggingface_hub

Both results are committed, so this is needed only to change them.
"""

import argparse
import io
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

ROOT = Path(__file__).resolve().parents[1]
SAMPLE_RATE = 16000

DIGITS = {
    "zero": ["Z IY R OW", "Z IH R OW"],
    "one": ["W AH N"],
    "two": ["T UW"],
    "three": ["TH R IY"],
    "four": ["F AO R"],
    "five": ["F AY V"],
    "six": ["S IH K S"],
    "seven": ["S EH V AH N"],
    "eight": ["EY T"],
    "nine": ["N AY N"],
}
COMMANDS = {
    "yes": ["Y EH S"],
    "no": ["N OW"],
    "stop": ["S T AA P"],
    "go": ["G OW"],
    "call": ["K AO L"],
}
# espeak-ng's variants of its American voice, and how many seconds each speaks. No voice is in both sets.
SETS = {"train": (("m1", "m2", "m4", "m6", "m7", "f1", "f2", "f4", "f5"), 19), "test": (("m3", "f3"), 14)}
NOISE_LEVEL = 0.002
README = """\
This corpus is synthetic: `scripts/make_test_corpus.py digits` made it with espeak-ng and added faint noise.
It holds digits and five command words at 16 kHz, and no voice is in both `train` and `test`.
It shows that code works. Its error rates say nothing about real speech.
"""

DEMO_TEXT = "The children walked down to the river in the morning and came home before it was dark."
DEMO_VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"


def make_digits(folder: Path) -> None:
    rng = np.random.default_rng(0)
    for name, (voices, seconds) in SETS.items():
        make_set(folder / name, voices, seconds, rng)
    entries = sorted((word, phones) for word, ways in (DIGITS | COMMANDS).items() for phones in ways)
    write_lines(folder / "lexicon.dic", [f"{word} {phones}" for word, phones in entries])
    (folder / "README.md").write_text(README)


def make_set(folder: Path, voices: tuple[str, ...], seconds_each: float, rng: np.random.Generator) -> None:
    shutil.rmtree(folder / "audio", ignore_errors=True)
    (folder / "audio").mkdir(parents=True)
    rows = []
    for voice in sorted(voices):
        seconds = 0.0
        for number, words in enumerate(sentences(rng)):
            key, samples = f"{voice}-{number:02}", speak(words, voice, rng)
            path = folder / "audio" / f"{key}.ogg"
            soundfile.write(path, samples, SAMPLE_RATE, subtype="VORBIS", compression_level=0.9)
            rows.append((key, voice, " ".join(words)))
            seconds += len(samples) / SAMPLE_RATE
            if seconds >= seconds_each:
                break
    write_lines(folder / "wav.scp", [f"{key} audio/{key}.ogg" for key, _, _ in rows])
    write_lines(folder / "utt2spk", [f"{key} {voice}" for key, voice, _ in rows])
    write_lines(folder / "text", [f"{key} {text}" for key, _, text in rows])


def sentences(rng: np.random.Generator) -> Iterator[list[str]]:
    """Digits, mostly after a command. Words are dealt from shuffled packs, so all are about as common."""
    digits, commands = deal(list(DIGITS), rng), deal(list(COMMANDS), rng)
    while True:
        opening = [next(commands)] if rng.random() < 0.8 else []
        yield opening + [next(digits) for _ in range(rng.integers(2, 7))]


def deal(words: list[str], rng: np.random.Generator) -> Iterator[str]:
    while True:
        yield from rng.permutation(words).tolist()


def speak(words: list[str], voice: str, rng: np.random.Generator) -> np.ndarray:
    text = " ".join(word + ("," if rng.random() < 0.1 else "") for word in words)
    manner = ["-v", f"en-us+{voice}", "-s", str(rng.integers(135, 190)), "-p", str(rng.integers(35, 65))]
    wav = subprocess.run(["espeak-ng", *manner, "-z", "--stdout", text], capture_output=True, check=True)
    spoken, rate = soundfile.read(io.BytesIO(wav.stdout))
    samples = finish(spoken, rate, margin_seconds=rng.uniform(0.15, 0.3))
    # No microphone gives digital silence, whose variance is zero.
    return samples * rng.uniform(0.5, 1) + rng.normal(0, NOISE_LEVEL, len(samples))


def finish(samples: np.ndarray, rate: int, margin_seconds: float) -> np.ndarray:
    resampled = soxr.resample(samples, rate, SAMPLE_RATE)
    return np.pad(0.7 * resampled / np.abs(resampled).max(), round(margin_seconds * SAMPLE_RATE))


def make_demo(folder: Path) -> None:
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    model, config = (hf_hub_download("rhasspy/piper-voices", DEMO_VOICE + end) for end in ("", ".json"))
    voice = PiperVoice.load(model, config)
    samples = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(DEMO_TEXT)])
    with soundfile.SoundFile(folder / "demo.flac", "w", SAMPLE_RATE, 1) as file:
        file.comment = "Synthetic speech: Piper's en_US-ljspeech-medium voice"
        file.write(finish(samples, voice.config.sample_rate, margin_seconds=0.2))
    write_lines(folder / "demo.txt", [DEMO_TEXT.lower().rstrip(".")])


def write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["digits", "demo"])
    if parser.parse_args().what == "digits":
        make_digits(ROOT / "tests" / "data" / "digits")
    else:
        make_demo(ROOT / "docs")
