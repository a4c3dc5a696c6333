"""Explicit vector code for Numba kernels.

A function under `@vector_code` runs once, while the kernel that calls it compiles. Its arithmetic
emits generic LLVM vector instructions, which become AVX-512, AVX2, SSE or NEON, and its Python loops
unroll. Nothing is fused or reordered, so every CPU rounds alike. Nothing is bounds-checked.
"""

from collections import namedtuple
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

LANES = 16


@dataclass(frozen=True)
class Value:
    """A number or a vector. Operands that are numbers spread to every lane; integers wrap."""

    builder: Any
    code: Any

    @property
    def lanes(self) -> int:
        return self.code.type.count

    def __add__(self, other: "Operand") -> "Value":
        return self._apply("add", other)

    def __sub__(self, other: "Operand") -> "Value":
        return self._apply("sub", other)

    def __mul__(self, other: "Operand") -> "Value":
        return self._apply("mul", other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self._apply("div", other)

    def minimum(self, other: "Operand") -> "Value":
        return self._choose("<", other)

    def maximum(self, other: "Operand") -> "Value":
        return self._choose(">", other)

    def pick(self, lanes: Iterable[int], other: "Value | None" = None) -> "Value":
        """The given lanes of this vector followed by `other`."""
        order = [int(lane) for lane in lanes]
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
        return Value(self.builder, self.builder.shuffle_vector(self.code, (other or self).code, mask))

    def pair_squares(self) -> "Value":
        """From 16-bit lanes, the 32-bit sums of neighbours' squares: one instruction on x86."""
        count = self.lanes
        wide = Value(self.builder, self.builder.sext(self.code, ir.VectorType(ir.IntType(32), count)))
        squares = wide * wide
        return squares.pick(range(0, count, 2)) + squares.pick(range(1, count, 2))

    def total(self) -> "Value":
        """The sum of the lanes, in every lane."""
        count, result = self.lanes, self
        for bit in range(count.bit_length() - 1):
            result = result + result.pick(lane ^ (1 << bit) for lane in range(count))
        return result

    def filled(self, number: float) -> "Value":
        return Value(self.builder, self._like(number))

    def when(self, number: int) -> Any:
        """A `with` block whose code runs only if this integer equals `number`."""
        return self.builder.if_then(self.builder.icmp_signed("==", self.code, self._like(number)))

    def _apply(self, name: str, other: "Operand") -> "Value":
        emit = getattr(self.builder, "f" + name if self._is_float else name)
        return Value(self.builder, emit(self.code, self._like(other)))

    def _choose(self, relation: str, other: "Operand") -> "Value":
        rival = self._like(other)
        compare = self.builder.fcmp_ordered if self._is_float else self.builder.icmp_unsigned
        return Value(self.builder, self.builder.select(compare(relation, self.code, rival), self.code, rival))

    @property
    def _is_float(self) -> bool:
        return isinstance(getattr(self.code.type, "element", self.code.type), ir.FloatType)

    def _like(self, other: "Operand") -> Any:
        kind = self.code.type
        if isinstance(other, Value):
            if other.code.type == kind:
                return other.code
            first = self.builder.insert_element(ir.Constant(kind, None), other.code, ir.IntType(32)(0))
            return Value(self.builder, first).pick([0] * kind.count).code
        numbers = np.asarray(other, np.float32 if self._is_float else np.int64)
        return ir.Constant(kind, np.broadcast_to(numbers, getattr(kind, "count", ())).tolist())


Operand = Value | float | list[float]


@dataclass(frozen=True)
class Memory:
    """A contiguous array, addressed by flat element index."""

    builder: Any
    start: Any
    element: Any

    def __add__(self, offset: Value | int) -> "Memory":
        index = offset.code if isinstance(offset, Value) else ir.IntType(64)(offset)
        return Memory(self.builder, self.builder.gep(self.start, [index], inbounds=True), self.element)

    def __getitem__(self, index: Value | int) -> Value:
        return Value(self.builder, self.builder.load((self + index).start))

    def load(self, index: Value | int = 0, lanes: int = LANES) -> Value:
        return Value(self.builder, self.builder.load(self._vector(index, lanes), align=1))

    def store(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.code, self._vector(index, value.lanes), align=1)

    def _vector(self, index: Value | int, lanes: int) -> Any:
        return self.builder.bitcast((self + index).start, ir.VectorType(self.element, lanes).as_pointer())


def areas(**sizes: int) -> Any:
    """Where each named area of one block of memory starts, and `size`, where the last ends.

    A kernel takes the fields of a global named tuple as constants.
    """
    kind: Any = namedtuple("kind", [*sizes, "size"])  # type: ignore[misc]
    return kind(*accumulate(sizes.values(), initial=0))


def aligned(count: int, dtype: Any) -> NDArray[Any]:
    """Zeros of 4 bytes each that start on a cache line."""
    memory = np.zeros(count + LANES, dtype)
    return memory[-memory.ctypes.data % 64 // 4 :][:count]


class VectorCode(NamedTuple):
    function: Callable[..., None]


def vector_code(function: Callable[..., None]) -> Any:
    """Make `function` callable from a kernel: arrays arrive as `Memory`, and numbers as `Value`."""
    return VectorCode(function)
