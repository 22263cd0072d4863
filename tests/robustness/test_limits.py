"""Each input here would take gigabytes or hours if it were believed. A capped process must refuse it."""

import gzip
import json
import resource
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest

from recog.base import text

SPARE_BYTES, CPU_SECONDS = 400 << 20, 10


def cap():
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + SPARE_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS,) * 2)


@pytest.fixture
def refusal(start, digits_model):
    """The error of a command under the caps. Training `digits_model` has loaded the kernels."""

    def refusal(*arguments):
        ending = start(*arguments, prepare=cap).wait()
        assert ending.status in (1, 2) and ending.stderr.startswith("error: "), ending
        return ending.stderr

    return refusal


def sparse(path, size, opening=b""):
    with path.open("wb") as file:
        file.write(opening)
        file.truncate(size)
    return path


def wav(rate=16000, channels=1, chunk=b""):
    description = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, channels, rate, 0, 2, 16)
    return b"RIFF\xff\xff\xff\xffWAVE" + description + chunk + b"data\xff\xff\xff\xff" + bytes(4000)


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (b"a b c\n", "over 200 times its size"),
        (b"a b c ", ":1: this line has over"),
        (bytes(6), "binary data"),
    ],
    ids=["lines", "one line", "zeros"],
)
def test_a_small_file_that_unpacks_to_gigabytes(refusal, tmp_path, piece, message):
    (tmp_path / "text.gz").write_bytes(gzip.compress(piece * 1_000_000) * 100)
    assert message in refusal("lm", "build", tmp_path / "text.gz", "--out", tmp_path / "lm")


def test_huge_and_endless_files(refusal, tmp_path):
    huge, video = sparse(tmp_path / "huge", text.MAX_TEXT_BYTES + 1), sparse(tmp_path / "video", 3 << 30)
    for path, message in [(huge, "holds over"), (video, "binary data"), ("/dev/zero", "binary data")]:
        assert message in refusal("lm", "convert", path, "--out", tmp_path / "lm")


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ("ngram 1=999999999999999", "stops after 1 of its"),
        ("ngram 1=" + "9" * 100_000, "expected 'ngram 1=COUNT'"),
        ("\n".join(f"ngram {order}=1" for order in range(1, 100_000)), "the order is above 32"),
    ],
    ids=["count", "digits", "order"],
)
def test_what_an_arpa_header_claims(refusal, tmp_path, counts, message):
    (tmp_path / "m.arpa").write_text(f"\\data\\\n{counts}\n\\1-grams:\n-1 a\n")
    assert message in refusal("lm", "convert", tmp_path / "m.arpa", "--out", tmp_path / "lm")


def test_a_very_long_number_in_a_lexicon(refusal, digits, tmp_path):
    (tmp_path / "lexicon").write_text(f"a {'1' * 300_000}x B\nalone\n")
    error = refusal("train", digits / "test", "--lexicon", tmp_path / "lexicon", "--out", tmp_path / "m")
    assert "lexicon:2" in error


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (wav(rate=1), "sample rate is 1 Hz"),
        (wav(rate=4_000_000_000), "sample rate is 4000000000 Hz"),
        (wav(channels=1000), "1000 channels"),
        (wav(chunk=b"JUNK\xf0\xff\xff\xff"), "not audio"),
    ],
    ids=["slow", "fast", "channels", "chunk"],
)
def test_what_an_audio_header_claims(refusal, tmp_path, data, message):
    pytest.importorskip("av")  # loaded now, as its libraries would not fit under the cap
    (tmp_path / "a.wav").write_bytes(data)
    assert message in refusal("features", tmp_path / "a.wav")


@pytest.mark.parametrize(
    ("part", "field"),
    [("graph", "num_states"), ("graph", "num_phones"), ("lm", "order"), ("acoustic/projection", "radius")],
)
def test_what_a_manifest_claims(refusal, digits_model, clip, tmp_path, part, field):
    manifest = shutil.copytree(digits_model, tmp_path / "model") / part / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {field: 2_000_000_000}))
    assert "is damaged" in refusal("transcribe", clip, "--model", tmp_path / "model")


def test_a_huge_or_bottomless_manifest_and_an_array_that_overstates_itself(refusal, digits_model, tmp_path):
    model = shutil.copytree(digits_model, tmp_path / "model")
    with (model / "graph" / "arc_steps.npy").open("r+b") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<i4", "fortran_order": False, "shape": (10**12,)}
        )
    assert "arc_steps.npy cannot be read" in refusal("info", model)
    (model / "manifest.json").write_text("[" * 1_000_000)
    assert "nested too deeply" in refusal("info", model)
    sparse(model / "manifest.json", 3 << 30)
    assert "it has over" in refusal("info", model)
