"""What a fresh process loads, compiles and writes in order to transcribe a short clip."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from recog.base import simd

ROOT = Path(__file__).parents[1]
PROGRAM = """
import gc, json, os, sys
from recog.cli.main import main

def note_writes(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        written.append(str(arguments[0]))

written = []
sys.addaudithook(note_writes)
try:
    main()
except SystemExit as ending:
    assert not ending.code
from numba.core.dispatcher import Dispatcher

gc.unfreeze()  # main() freezes what it made, which hides it from get_objects().
used = [each for each in gc.get_objects() if isinstance(each, Dispatcher) and each.signatures]
status = open("/proc/self/status").read() if sys.platform == "linux" else "VmHWM: 0"
report = {
    "kernels": [each.__module__ for each in used],
    "compiled": any(each.stats.cache_misses for each in used),
    "modules": list(sys.modules),
    "written": written,
    "peak_bytes": 1024 * int(status.split("VmHWM:")[1].split()[0]),
}
print(json.dumps(report))
"""


@pytest.fixture(scope="module")
def second_run():
    """A run that finds the cache filled."""
    for _ in range(2):
        command = [sys.executable, "-B", "-c", PROGRAM, "transcribe", ROOT / "docs" / "demo.flac"]
        words, report = subprocess.check_output(command, text=True).splitlines()
        assert words == (ROOT / "docs" / "demo.txt").read_text().strip()
        if not json.loads(report)["written"]:
            break
    return json.loads(report)


def test_it_compiles_and_writes_nothing(second_run):
    assert second_run["kernels"]
    assert not second_run["compiled"] and not second_run["written"]


def test_it_needs_no_training_kernel(second_run):
    training = (
        "recog.training",
        "recog.adaptation",
        "recog.acoustic.mixtures.expectation",
        "recog.acoustic.tree",
        "recog.lm.guesser",
    )
    assert any(module.startswith("recog.search") for module in second_run["kernels"])
    assert not [module for module in second_run["kernels"] if module.startswith(training)]


def test_it_imports_no_heavy_library(second_run):
    assert not {"scipy.linalg", "scipy.special", "pynini", "dask", "rich"} & set(second_run["modules"])


@pytest.mark.skipif(sys.platform != "linux" or not simd.HAS_BYTE_PRODUCTS, reason="measured on Linux x86-64")
def test_it_fits_in_350_megabytes(second_run):
    assert second_run["peak_bytes"] <= 350 << 20
