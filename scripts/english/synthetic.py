"""Synthetic speech for what the recordings lack: commands, numbers, spelling and modern words.

It needs the programs flite and espeak-ng. Piper's voices are kept out, as the demo and the tests use them.
"""

import io
import random
import subprocess
from collections.abc import Iterator

import soundfile
import soxr

from recog.base.types import Array
from scripts.english.everyday_text import Generator

_FLITE_VOICES = ("awb", "rms", "slt", "kal16")
_ESPEAK_ACCENTS = ("en-us", "en-gb", "en-gb-scotland", "en-gb-x-rp", "en-029")
# m3 and f3 speak the test half of the tests' corpus.
_ESPEAK_VARIANTS = ("m1", "m2", "m4", "m7", "f1", "f2", "f4", "klatt")
_FLITE_SHARE = 0.75


def sentences(count: int, seed: int = 0) -> Iterator[tuple[str, list[str]]]:
    """A voice for each, and its words."""
    rng = random.Random(seed)
    for words in Generator(seed).sentences(count):
        espeak = f"{rng.choice(_ESPEAK_ACCENTS)}+{rng.choice(_ESPEAK_VARIANTS)}"
        yield rng.choice(_FLITE_VOICES) if rng.random() < _FLITE_SHARE else espeak, words


def speak(voice: str, words: list[str], sample_rate: int) -> Array:
    rng, text = random.Random(" ".join(words)), " ".join(words)
    if voice in _FLITE_VOICES:
        stretch = f"duration_stretch={rng.uniform(0.85, 1.25):.2f}"
        command = ["flite", "-voice", voice, "--setf", stretch, "-t", text, "-o", "/dev/stdout"]
    else:
        pace, pitch = rng.randint(130, 185), rng.randint(30, 70)
        command = ["espeak-ng", "-v", voice, "-s", str(pace), "-p", str(pitch), "--stdout", text]
    wav = subprocess.run(command, capture_output=True, check=True).stdout
    samples, rate = soundfile.read(io.BytesIO(wav), dtype="float32")
    return soxr.resample(samples, rate, sample_rate)
