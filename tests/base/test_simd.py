import re

import numba
import numpy as np
import pytest
from llvmlite import binding as llvm

from recog.acoustic.mixtures import power_exponential, rows
from recog.base import scores, simd
from recog.base.jit import kernel
from recog.base.scores import to_blocks


@kernel
def _functions(x, exps, logs, roots):
    for at in range(0, len(x), simd.LANES):
        simd.store(exps, at, simd.exp(simd.load(x, at)))
        simd.store(logs, at, simd.log(simd.load(x, at)))
        simd.store(roots, at, simd.sqrt(simd.load(x, at)))


def functions(x):
    x = np.asarray(x, np.float32)
    results = np.empty((3, len(x)), np.float32)
    _functions(x, *results)
    return x.astype(np.float64), *results


def test_exp_is_accurate():
    x, exps, _, _ = functions(np.linspace(-80, 80, 1 << 16))
    np.testing.assert_allclose(exps, np.exp(x), rtol=5e-6)
    np.testing.assert_allclose(exps[abs(x) < 1], np.exp(x[abs(x) < 1]), rtol=4e-7)


def test_rough_exp_is_accurate_enough():
    rough = kernel(lambda x, out: simd.store(out, 0, simd.rough_exp(simd.load(x, 0))))
    x, out = np.empty((2, 1000, simd.LANES), np.float32)
    x.flat = np.linspace(-80, 0, x.size)
    for pair in zip(x, out, strict=True):
        rough(*pair)
    np.testing.assert_allclose(out, np.exp(x.astype(np.float64)), rtol=1e-5)
    assert out[-1, -1] == 1


def test_a_scorer_compiles_to_neon():
    """This family's scorer uses every float operation of the vector type."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine(features="+neon")
    except RuntimeError:
        pytest.skip("this build of llvmlite has no aarch64 target")
    code = numba.cfunc(scores._SCORER, error_model="numpy")(power_exponential._score).inspect_llvm()
    module = llvm.parse_assembly(re.sub(r"(?m)^target .*$", "", code))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    assembly = machine.emit_assembly(module)
    assert len(re.findall(r"fmla\s+v\d+\.4s", assembly)) >= 32 and "fmadd" not in assembly


def test_log_and_sqrt_are_accurate():
    x, _, logs, roots = functions(np.geomspace(1e-37, 1e38, 1 << 16))
    np.testing.assert_allclose(logs, np.log(x), rtol=4e-7)
    np.testing.assert_allclose(roots, np.sqrt(x), rtol=1e-7)


def test_extremes_stay_finite():
    _, exps, logs, _ = functions([0, -np.inf, np.inf, np.nan] * 4)
    np.testing.assert_allclose(exps[:4], np.exp([0, -80, 80, -80]), rtol=1e-5)
    assert -89 < logs[0] < -87


def test_dot_products_serve_any_feature_map():
    @kernel
    def products(parameters, layout, block, states, work):
        return rows.dot_products(parameters, layout, block, states, 0, 1, work)

    rng = np.random.default_rng(0)
    weights, features = rng.normal(size=(9, 5)), rng.normal(size=(16, 5))
    parameters, layouts = rows.pack(np.array([0, 2, 9]), weights[:, :, None], np.zeros((9, 1)))
    work = np.zeros((14, 16), np.float32)
    assert products(parameters, layouts[rows.SUM], to_blocks(features)[0], np.array([1]), work) == (2, 7)
    np.testing.assert_allclose(work[7:], weights[2:] @ features.T, atol=1e-5)


def test_lanes_combine_into_each_other():
    @kernel
    def across(x, out):
        simd.store(simd.pointer(out, 0), 0, simd.sum_across(simd.load(x, 0)))
        simd.store(simd.pointer(out, 1), 0, simd.maximum_across(simd.load(x, 0)))
        simd.store(simd.pointer(simd.pointer(out, 1), simd.LANES), 0, simd.minimum_across(simd.load(x, 0)))

    out = np.empty((3, simd.LANES), np.float32)
    for shift in range(simd.LANES):
        across(np.roll(2 ** np.arange(simd.LANES, dtype=np.float32), shift), out)
        assert (out.T == [2**16 - 1, 2**15, 1]).all()


def test_low_bytes_are_stored_side_by_side():
    narrow = kernel(lambda x, out: simd.store_low_bytes(out, 1, simd.load(x, 0)))
    integers, out = np.arange(-8, 8, dtype=np.int32) * 77, np.zeros(24, np.int8)
    narrow(integers.view(np.float32), out.view(np.float32))
    assert out.tolist() == [0] * 4 + integers.astype(np.int8).tolist() + [0] * 4
