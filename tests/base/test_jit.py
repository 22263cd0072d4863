import os
import subprocess
import sys

import numpy as np
import pytest

from recog.base.jit import exact_kernel, kernel

INNER = "from recog.base.jit import step\n@step\ndef amount():\n    return {}\n"
OUTER = """
from recog.base.jit import kernel
from recog.inner import amount
run = kernel(lambda x: x + amount())
"""
# Only recog's own modules are cached, so the two above are made to pass for them.
PROGRAM = """
import logging, sys, recog
logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
recog.__path__.append(sys.argv[1])
from recog.outer import run
print(run(eval(sys.argv[2])), "cached" if run.stats.cache_hits else "compiled")
"""


def test_fast_math_still_sees_nan_and_infinity():
    classify = kernel(lambda x: np.isnan(x) + 2 * np.isinf(1 / x))
    assert [classify(x) for x in (1.0, np.nan, 0.0)] == [0, 1, 2]


def test_exact_kernels_keep_the_order_of_sums():
    assert exact_kernel(lambda big, small: (big + small) - big)(1e20, 1.0) == 0


@pytest.fixture
def start(tmp_path):
    """Starts a process that calls a kernel, in a made-up install."""
    install = tmp_path / "install"
    install.mkdir()
    (install / "outer.py").write_text(OUTER)
    (install / "inner.py").write_text(INNER.format(1))

    def start(argument="0", cache="cache", before=""):
        return subprocess.Popen(
            [sys.executable, "-B", "-c", before + PROGRAM, install, argument],
            env=os.environ | {"RECOG_CACHE": str(tmp_path / cache)},
            stdout=subprocess.PIPE,
            text=True,
        )

    yield start
    assert sorted(path.name for path in install.iterdir()) == ["inner.py", "outer.py"], "it may be read-only"


def said(process):
    return process.communicate()[0].splitlines()


def test_processes_share_a_cache_that_follows_inlined_code_and_survives_damage(start, tmp_path):
    for process, answer in [(start("0"), "1 compiled"), (start("0.5"), "1.5 compiled")]:
        notice, result = said(process)
        assert notice.startswith("Compiling") and result == answer
    assert (said(start("0")), said(start("0.5"))) == (["1 cached"], ["1.5 cached"])
    for entry in (tmp_path / "cache").rglob("recog.*"):
        entry.write_bytes(entry.read_bytes() + b"pickle ignores this, so only the checksum can tell")
    assert said(start())[-1] == "1 compiled"
    (tmp_path / "install" / "inner.py").write_text(INNER.format(2))
    assert said(start())[-1] == "2 compiled"


def test_without_a_cache_folder_it_compiles_and_says_why(start):
    notice, result = said(start(cache="install/outer.py/not-a-folder"))
    assert "RECOG_CACHE" in notice and result == "1 compiled"


def test_a_full_disk_leaves_no_entry(start, tmp_path):
    pytest.importorskip("resource")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert said(start(before=limit))[-1] == "1 compiled"
    assert not list((tmp_path / "cache" / "kernels").iterdir())


@pytest.mark.parametrize("form", ["{}", "(0, {})[::-1]", "np.arange({}, 9)"])
def test_the_cache_follows_a_constant_imported_from_a_module_with_no_code(start, tmp_path, form):
    install, index = tmp_path / "install", "" if form == "{}" else "[0]"
    outer = OUTER.replace("amount()", f"amount{index}")
    (install / "outer.py").write_text(outer)
    for amount, answer in [(1, "1 compiled"), (2, "2 compiled"), (1, "1 cached")]:
        (install / "inner.py").write_text(f"import numpy as np\namount = {form.format(amount)}\n")
        assert said(start())[-1] == answer


@pytest.mark.parametrize("private", ["_rebuild", "_reduce"])
def test_a_numba_with_other_private_interfaces_compiles_and_says_why(start, private):
    if private == "_rebuild":
        said(start())
    lines = said(start(before=f"from numba.core.compiler import CompileResult; del CompileResult.{private}"))
    assert lines[-1] == "1 compiled"
    assert sum("does not work with Numba" in line and private in line for line in lines) == 1
