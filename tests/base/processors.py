"""Run compiled code as other processors would: in a C program, under an emulator if need be."""

import platform
import re
import shutil
import subprocess
from typing import NamedTuple

import numba
import numpy as np
import pytest
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from recog.base import byte_products


class Processor(NamedTuple):
    instructions: byte_products.Instructions
    machine: str
    cpu: str
    features: str
    mnemonics: tuple[str, ...]

    def __str__(self):
        return self.instructions.name


_AVX2 = "+avx2,+fma"
PROCESSORS = [
    Processor(byte_products.AVX512_VNNI, "x86_64", "x86-64", "+avx512bw,+avx512vnni", (r"vpdpbusd\s+%zmm",)),
    Processor(byte_products.AVX_VNNI, "x86_64", "x86-64", f"{_AVX2},+avxvnni", (r"vpdpbusd\s+%ymm",)),
    Processor(byte_products.AVX2, "x86_64", "x86-64", _AVX2, ("vpsignb", "vpmaddubsw")),
    Processor(byte_products.NEON_DOT, "aarch64", "cortex-a76", "", (r"sdot\s+v\d+\.4s",)),
    Processor(byte_products.NEON, "aarch64", "cortex-a53", "", ("smull", "smlal", "sadalp")),
    Processor(byte_products.PORTABLE, "x86_64", "x86-64", "+sse2", ("pmaddwd",)),
]

_MAIN = """
#include <stdio.h>
#include <stdlib.h>
extern void entry(char *);
int main(void) {
    char *image = aligned_alloc(64, 1 << 24);
    size_t size = fread(image, 1, 1 << 24, stdin);
    entry(image);
    return fwrite(image, 1, size, stdout) != size;
}
"""
_TABLE_ROW, _TABLE_BYTES = 4, 4096


@intrinsic
def array_in(_, image, index, kind, ndim):
    """For an entry function: the array of that index among those given to `Program.run`."""
    if not isinstance(ndim, types.IntegerLiteral):
        return None
    result = types.Array(kind.dtype, ndim.literal_value, "C")

    def emit(context, builder, signature, values):
        size = ir.IntType(64)
        row = builder.gep(
            builder.bitcast(values[0], size.as_pointer()), [builder.mul(values[1], size(_TABLE_ROW))]
        )
        offset, *shape = (builder.load(cgutils.gep(builder, row, at)) for at in range(1 + result.ndim))
        strides = [size(kind.dtype.bitwidth // 8)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(result)(context, builder)
        data = builder.bitcast(builder.gep(values[0], [offset]), array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return result(image, types.int64, kind, ndim), emit


class Program:
    """`entry(image)`, compiled once by Numba for this processor, and then moved to others."""

    def __init__(self, entry):
        self._compiled = numba.cfunc(types.void(types.voidptr), error_model="numpy", _nrt=False)(entry)

    def assembly(self, processor):
        machine, module = self._moved_to(processor)
        return machine.emit_assembly(module)

    def run(self, processor, arrays, folder):
        """The arrays as the program leaves them. Linking fails if it needs more than libc and libm."""
        compiler, emulator = _tools(processor)
        machine, module = self._moved_to(processor)
        (folder / "entry.o").write_bytes(machine.emit_object(module))
        (folder / "main.c").write_text(_MAIN)
        subprocess.run([compiler, "-static", "main.c", "entry.o", "-lm"], cwd=folder, check=True)
        table, body = np.zeros((_TABLE_BYTES // 8 // _TABLE_ROW, _TABLE_ROW), np.int64), b""
        for row, array in zip(table, arrays, strict=False):
            row[: 1 + array.ndim] = _TABLE_BYTES + len(body), *array.shape
            body += array.tobytes() + bytes(-array.nbytes % 64)
        image = subprocess.check_output([*emulator, folder / "a.out"], input=table.tobytes() + body)
        return [
            np.frombuffer(image, array.dtype, array.size, row[0]).reshape(array.shape)
            for row, array in zip(table, arrays, strict=False)
        ]

    def _moved_to(self, processor):
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        try:
            target = llvm.Target.from_triple(f"{processor.machine}-unknown-linux-gnu")
        except RuntimeError:
            pytest.skip(f"this build of llvmlite has no {processor.machine} target")
        machine = target.create_target_machine(
            processor.cpu, processor.features, reloc="pic", codemodel="small"
        )
        product = _parsed(byte_products.module_for(processor.instructions), machine)
        _optimise(product, machine)
        module = _parsed(self._compiled.inspect_llvm(), machine)
        module.link_in(product)
        module.get_function(self._compiled.native_name).name = "entry"
        for each in [*module.functions, *module.global_variables]:
            if not each.is_declaration and each.name != "entry":
                each.linkage = "internal"
        _optimise(module, machine)
        return machine, module


def _parsed(code, machine):
    module = llvm.parse_assembly(re.sub(r'(?m)^target .*$|"target-(cpu|features)"="[^"]*"', "", code))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module


def _optimise(module, machine):
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)


def _tools(processor):
    """The C compiler, and the emulator's command if one is needed."""
    if platform.system() != "Linux":
        pytest.skip("the programs are linked for Linux")
    if processor.machine == platform.machine():
        compiler, emulator, host = "gcc", [], llvm.get_host_cpu_features()
        wanted = processor.features.split(",") if processor.features else []
        wanted += ["+dotprod"] * (processor.instructions == byte_products.NEON_DOT)
        if not all(host.get(feature[1:]) for feature in wanted):
            pytest.skip(f"this processor lacks {processor}")
    elif processor.machine == "aarch64":
        compiler, emulator = "aarch64-linux-gnu-gcc", ["qemu-aarch64", "-cpu", processor.cpu]
    else:
        pytest.skip(f"{processor} needs an x86-64 processor")
    for tool in [compiler, *emulator[:1]]:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    return compiler, emulator
