import functools
import re

import numpy as np
import pytest

from recog.base import byte_products, simd
from recog.base.byte_products import TOP, multiply_bytes, to_panels
from recog.base.jit import kernel
from tests.base.processors import PROCESSORS, Program, array_in

OUTPUTS, INPUTS, ROWS = 160, 80, 14
UNTOUCHED = 12345


@kernel
def multiply_each(panels, sums, codes, totals):
    """The product for every count of rows, each from its own copy of the codes."""
    for rows in range(ROWS + 1):
        weights = simd.pointer(panels, 0), simd.pointer(sums, 0)
        multiply_bytes(*weights, simd.pointer(codes, rows), simd.pointer(totals, rows), OUTPUTS, INPUTS, rows)


@functools.cache
def program():
    def entry(image):
        panels, sums = array_in(image, 0, np.float32, 1), array_in(image, 1, np.float32, 1)
        multiply_each(panels, sums, array_in(image, 2, np.float32, 3), array_in(image, 3, np.float32, 3))

    return Program(entry)


def problem():
    """The arguments of `multiply_each`, and the totals that it should leave."""
    rng = np.random.default_rng(0)
    weights, codes = (rng.integers(-TOP, TOP + 1, (n, INPUTS), np.int8) for n in (OUTPUTS, ROWS + 1))
    for each in weights, codes:  # These would saturate a careless sum of pairs.
        each[1], each[2], each[4] = TOP, -TOP, TOP * rng.choice([-1, 1], INPUTS)
    expected = np.full((ROWS + 1, ROWS, OUTPUTS), UNTOUCHED, np.int32)
    totals = expected.copy().view(np.float32)
    for rows in range(ROWS + 1):
        expected[rows, :rows] = codes[:rows].astype(int) @ weights.T.astype(int)
    copies = np.stack([codes] * (ROWS + 1)).view(np.float32)
    return [to_panels(weights), weights.sum(axis=1).astype(np.float32), copies, totals], expected


def test_the_product_is_exact():
    arrays, expected = problem()
    multiply_each(*arrays)
    np.testing.assert_array_equal(arrays[-1].view(np.int32), expected)


@pytest.mark.parametrize("processor", PROCESSORS, ids=str)
def test_it_is_exact_on_every_processor(processor, tmp_path):
    arrays, expected = problem()
    np.testing.assert_array_equal(program().run(processor, arrays, tmp_path)[-1].view(np.int32), expected)


@pytest.mark.parametrize("processor", PROCESSORS, ids=str)
def test_each_processor_gets_its_own_instructions(processor):
    assembly, how = program().assembly(processor), processor.instructions
    for mnemonic in processor.mnemonics:
        assert len(re.findall(mnemonic, assembly)) >= how.wide * how.tall


@pytest.mark.parametrize(
    ("instruction_set", "features", "expected"),
    [
        ("AVX-512", "+avx2,+avx512f,+avx512vnni,+avxvnni", byte_products.AVX512_VNNI),
        ("AVX-512", "+avx2,+avx512f,-avx512vnni", byte_products.AVX2),
        ("AVX2", "+avx2,+avxvnni", byte_products.AVX_VNNI),
        ("AVX2", "+avx2,-avxvnni", byte_products.AVX2),
        ("NEON", "+neon,+dotprod", byte_products.NEON_DOT),
        ("NEON", "", byte_products.NEON),
        ("generic", "+sse2", byte_products.PORTABLE),
    ],
)
def test_the_choice_follows_the_features(instruction_set, features, expected):
    assert byte_products.best_for(instruction_set, features.split(",")) == expected
