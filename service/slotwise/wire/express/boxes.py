"""A tuple of arrays that compiled code unpacks once. Passed as it is, each array costs a call 0.2 µs."""

from typing import Any

from numba import types
from numba.experimental import structref

from slotwise.numeric import compiled


@structref.register
class _BoxType(types.StructRef):  # type: ignore[misc]
    pass


class Box(structref.StructRefProxy):  # type: ignore[misc]
    """In compiled code, `value` is what was `boxed`. It shares the arrays' memory."""

    value: Any
    _numba_type_ = structref.StructRefProxy._type  # As the property that it replaces, with no call.


structref.define_proxy(Box, _BoxType, ["value"])


@compiled
def boxed(value: Any) -> Box:
    return Box(value)
