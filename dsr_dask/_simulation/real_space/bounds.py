"""A Numba compiler that checks the indices which ``boundscheck`` leaves out.

Those are arrays of indices, masks, and indices into ``.flat``. They could crash a worker.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes


def _check_of(axis: int, part: Any) -> Callable[[Any, Any], None] | None:
    """Return the check of one part of an index, given by its Numba type, against a shape."""
    end = axis + getattr(part, "ndim", 1)

    def of_mask(shape: Any, mask: Any) -> None:
        if np.asarray(mask).shape != shape[axis:end]:
            raise IndexError("the mask has another shape than the array")

    def of_indices(shape: Any, indices: Any) -> None:
        for index in np.asarray(indices).flat:
            if not -shape[axis] <= index < shape[axis]:
                raise IndexError("index is out of bounds")

    if isinstance(part, types.SliceType):
        return None
    return of_mask if isinstance(getattr(part, "dtype", None), types.Boolean) else of_indices


class _CheckingLower(lowering.Lower):
    def lower_getitem(self, result: Any, node: Any, array: Any, index: Any, signature: Any) -> Any:
        self._check(array, index)
        return super().lower_getitem(result, node, array, index, signature)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        self._check(array, index)
        return super().lower_setitem(array, index, value, signature)

    def _check(self, array: Any, index: Any) -> None:
        """Emit a check of each part of the index, if one of them is an array or a list."""
        kind, given = self.typeof(array.name), self.typeof(index.name)
        if isinstance(kind, types.NumpyFlatType):
            raise numba.TypingError("An index into .flat is not checked: use .ravel()", self.loc)
        is_tuple = isinstance(given, types.BaseTuple)
        parts = list(given) if is_tuple else [given]
        if not any(isinstance(part, types.Array | types.List) for part in parts):
            return
        if types.ellipsis in parts or types.none in parts:
            raise numba.TypingError("An array as an index cannot go with ... or None", self.loc)
        shape = self.context.make_array(kind)(self.context, self.builder, self.loadvar(array.name))
        for axis, part in enumerate(parts):
            value = self.loadvar(index.name)
            value = self.builder.extract_value(value, axis) if is_tuple else value
            if check := _check_of(axis, part):
                signature = types.none(types.UniTuple(types.intp, kind.ndim), part)
                self.context.compile_internal(self.builder, check, signature, (shape.shape, value))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CheckingLowering(typed_passes.NativeLowering):
    _name = "dsr_dask_checking_lowering"
    lowering_class = _CheckingLower


class CheckingCompiler(compiler.CompilerBase):
    """Numba's usual passes, but for the one that generates code. It is a ``pipeline_class``."""

    def define_pipelines(self) -> list[Any]:
        """Return the one sequence of passes."""
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_CheckingLowering if one is typed_passes.NativeLowering else one, description)
            for one, description in manager.passes
        ]
        manager.finalize()
        return [manager]
