"""The primitives of `compiled.py`, in LLVM's instructions."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from adp.models.kernel_terms import BLOCK, STACK_SIZE


def reserve_stack(_context: Any) -> Any:
    """An array on the stack."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=STACK_SIZE)

    return types.CPointer(types.float64)(), generate


def add_block(_context: Any, sums: Any, first: Any, terms: Any, source: Any, factor: Any) -> Any:
    """One multiplication and one addition of vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(at: int, bits: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            vector = ir.VectorType(ir.IntType(bits), BLOCK)
            return builder.bitcast(builder.gep(data, [arguments[at + 1]]), vector.as_pointer())

        wide = ir.VectorType(ir.IntType(32), BLOCK)
        factors = builder.insert_element(wide(None), arguments[4], ir.IntType(32)(0))
        factors = builder.shuffle_vector(factors, factors, wide(None))
        added = builder.mul(builder.sext(builder.load(pointer(2, 16), align=2), wide), factors)
        target = pointer(0, 32)
        builder.store(builder.add(builder.load(target, align=4), added), target, align=4)
        return context.get_dummy_value()

    return types.void(sums, types.uint64, terms, types.uint64, types.int32), generate
