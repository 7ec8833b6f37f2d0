"""The processor's prefetch instruction, which numba does not offer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from timedmotif.kernel.jit import Array

_READ, _KEEP_IN_ALL_CACHES, _DATA = 0, 3, 1  # the arguments of llvm.prefetch


def _typed_prefetch(_typing: Any, array_type: Any, _index_type: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, index = arguments
        entry = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
        address = builder.bitcast(entry, ir.IntType(8).as_pointer())
        flags = [ir.IntType(32)(flag) for flag in (_READ, _KEEP_IN_ALL_CACHES, _DATA)]
        function_type = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *flags)])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], function_type), [address, *flags]
        )
        return context.get_dummy_value()

    return types.void(array_type, types.int64), generate


# In a kernel, `prefetch(array, index)` starts to load that entry of a contiguous array into the cache, and does not
# wait for it. An index outside the array does no harm.
prefetch = cast(Callable[[Array, int], None], intrinsic(_typed_prefetch))
