"""Call compiled functions by their address, so that a cached kernel can run code that is new.

The call follows Numba's own convention. So it needs no wrapper, and an exception passes through.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def address_of(function: Any, result: Any, *arguments: Any) -> int:
    """Compile a jitted function for those Numba types, and return the address of its code.

    The address holds as long as the function is kept.
    """
    function.compile(result(*arguments))
    compiled = function.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call(_: Any, address: Any, result: Any, arguments: Any) -> Any:
    """Call what `address_of` returned, as in ``call(address, np.float64, (x, values))``.

    Nothing checks the types. They must be exactly those that `address_of` was given.
    """
    returned = types.none if result == types.none else result.instance_type
    kinds = [types.unliteral(kind) for kind in arguments]

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        convention = context.call_conv
        code = builder.inttoptr(args[0], convention.get_function_type(returned, kinds).as_pointer())
        values = cgutils.unpack_tuple(builder, args[2])
        status, value = convention.call_function(builder, code, returned, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return returned(types.int64, result, arguments), emit


@intrinsic
def borrowed(_: Any, array: Any) -> Any:
    """Return the array without its count of references, which is slow to keep up in a loop."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        view.meminfo = cgutils.get_null_value(view.meminfo.type)
        return view._getvalue()

    return array(array), emit


@intrinsic
def assume_no_aliasing(_: Any) -> Any:
    """Promise that the calling function's arguments share no memory, which saves it many loads."""

    def emit(context: Any, builder: Any, *_: Any) -> None:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")

    return types.none(), emit
