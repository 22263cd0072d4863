import os
import subprocess
import sys

import numpy as np

from recog.base.jit import exact_kernel, kernel

INNER = "from recog.base.jit import step\n@step\ndef amount():\n    return {}\n"
OUTER = """
from recog.base.jit import kernel
from recog.inner import amount
run = kernel(lambda: amount())
"""
# Only recog's own modules are cached, so the two above are made to pass for them.
PROGRAM = """
import sys, recog
recog.__path__.append(sys.argv[1])
from recog.outer import run
print(run(), "cached" if run.stats.cache_hits else "compiled")
"""


def test_fast_math_still_sees_nan_and_infinity():
    classify = kernel(lambda x: np.isnan(x) + 2 * np.isinf(1 / x))
    assert [classify(x) for x in (1.0, np.nan, 0.0)] == [0, 1, 2]


def test_exact_kernels_keep_the_order_of_sums():
    assert exact_kernel(lambda big, small: (big + small) - big)(1e20, 1.0) == 0


def test_the_cache_follows_inlined_code_and_survives_damage(tmp_path):
    def run(cache="cache"):
        environment = os.environ | {"RECOG_CACHE": str(tmp_path / cache)}
        return subprocess.check_output(
            [sys.executable, "-B", "-c", PROGRAM, tmp_path], env=environment, text=True
        )

    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(1))
    assert (run(), run()) == ("1 compiled\n", "1 cached\n")
    (tmp_path / "inner.py").write_text(INNER.format(2))
    assert run() == "2 compiled\n"
    for entry in (tmp_path / "cache").rglob("recog.*"):
        entry.write_bytes(b"damaged")
    assert run() == "2 compiled\n"
    assert run(cache="outer.py/not-a-folder") == "2 compiled\n"
