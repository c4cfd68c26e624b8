"""Generated code, compiled for this processor, cached on disk, and loaded to be called."""

import threading
from functools import cache
from typing import NamedTuple

import llvmlite
import llvmlite.binding as llvm
from numba.core.registry import cpu_target

from epitwin.abm.gillespie.arithmetic import minus_log
from epitwin.abm.gillespie.compiling import SOURCES
from epitwin.abm.gillespie.intrinsics import U, bits, fma, from_bits
from epitwin.abm.gillespie.randomness import companion, from_one_to_two, unit, xoshiro
from epitwin.abm.gillespie.translation import translate
from epitwin.base.cache import Entry
from epitwin.base.progress import compiling
from epitwin.model.operations import NAMESPACE

_HELPERS = (xoshiro, unit, companion, from_one_to_two, minus_log, bits, from_bits, fma)
_NAMESPACE = {**NAMESPACE, **{helper.__name__: helper for helper in _HELPERS}, "U": U}

_lock = threading.Lock()
_addresses: dict[str, int] = {}  # by source


class _Processor(NamedTuple):
    triple: str  # LLVM's name for the platform
    name: str
    features: str

    @classmethod
    def current(cls) -> "_Processor":
        """As numba sees it, so that NUMBA_CPU_NAME and NUMBA_CPU_FEATURES hold for all kernels."""
        return cls(*cpu_target.target_context.codegen().magic_tuple())

    @property
    def vector_width(self) -> int:
        return 8 if "+avx512f" in self.features.split(",") else 4

    def without_avx512(self) -> "_Processor":
        return self._replace(features=self.features.replace("+avx512", "-avx512"))

    def machine(self) -> llvm.TargetMachine:
        target = llvm.Target.from_triple(self.triple)
        return target.create_target_machine(self.name, self.features, jit=True)


def address_of(source: str, widest: bool) -> int:
    """That of the function in generated source, for `call_generated`. It lasts with the process.

    Unless it is to have the `widest` vectors, it does without AVX-512, whose comparisons take
    longer to give their result.
    """
    with _lock:
        if source not in _addresses:
            _addresses[source] = _load(source, widest)
        return _addresses[source]


def _load(source: str, widest: bool) -> int:
    processor = _Processor.current() if widest else _Processor.current().without_avx512()
    entry = Entry(SOURCES, llvmlite.__version__, processor, source)
    symbol = f"epitwin_{entry.name}"
    code = entry.read()
    if code is None:
        with compiling():
            code = _compile(source, symbol, processor)
        entry.write(code)
    linker = _linker()
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    return int(linker.get_function_address(symbol))


def _compile(source: str, symbol: str, processor: _Processor) -> bytes:
    """LLVM's optimiser is not run: it takes longer than the rest, and makes this code no faster."""
    instructions = str(translate(source, symbol, _NAMESPACE, processor.vector_width))
    # Where a store may leave a value as it was, LLVM would mask it, which is very slow on AMD's
    # processors. It leaves a volatile one alone, and llvmlite has no other way to ask for that.
    instructions = instructions.replace("store <", "store volatile <")
    module = llvm.parse_assembly(instructions, context=llvm.create_context())
    module.triple = processor.triple
    module.verify()
    return bytes(processor.machine().emit_object(module))


@cache
def _linker() -> llvm.ExecutionEngine:
    """It holds the memory of all the code that is loaded."""
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _Processor.current().machine())
