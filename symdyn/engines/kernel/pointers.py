"""Raw memory for the stepper. Numba arrays cost reference counts and compile time."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import from_dtype, njit, types
from numba.extending import intrinsic

from symdyn.engines.kernel.layout import FLOATS, INTEGERS

Space = Annotated[Any, "the Workspace record"]
Doubles = Annotated[Any, "double *"]
Function = TypeVar("Function", bound=Callable[..., Any])

_RECORD = from_dtype(
    np.dtype([*((name, "i8") for name in INTEGERS), *((name, "f8") for name in FLOATS)], align=True)
)


_TYPES = {Space: _RECORD, Doubles: types.CPointer(types.float64)}
_TYPES |= {int: types.int64, float: types.float64, bool: types.boolean}


def compiled(function: Function) -> Function:
    """Typed by its annotations, or Numba would compile it again for every literal argument."""
    given = [kind for name, kind in function.__annotations__.items() if name != "return"]
    signature = tuple(_TYPES[kind] for kind in given)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return njit([signature], error_model="numpy", fastmath={"contract"}, **options)(function)  # type: ignore[no-any-return]


def _cast_to(kind: Any) -> Callable[[int], Any]:
    def typed(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(types.int64), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


workspace = _cast_to(_RECORD)
doubles = _cast_to(types.CPointer(types.float64))
integers = _cast_to(types.CPointer(types.int64))


def _offset(_: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


def _call(_: Any, address: Any, out: Any, z: Any, env: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.int64, out, z, env), generate


offset = intrinsic(_offset)
call = intrinsic(_call)


@compiled
def copy(target: Doubles, source: Doubles, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
