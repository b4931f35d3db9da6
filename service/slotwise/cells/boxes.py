"""A tuple of arrays that compiled code unpacks once. Passed as it is, each array costs a call 0.2 µs."""

from typing import Any

from numba import types
from numba.experimental import structref
from numba.extending import intrinsic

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


@intrinsic  # type: ignore[untyped-decorator]
def borrowed(_typing: Any, value: Any) -> Any:
    """In compiled code, a box's value with no references counted to its arrays, which saves atomic operations.

    The box must be an argument from Python, and so outlive the call. None of these arrays may be returned.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def uncounted(kind: Any, item: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, item)
                array.meminfo = array.meminfo.type(None)
                return array._getvalue()
            if not isinstance(kind, types.BaseTuple):
                context.nrt.incref(builder, kind, item)
                return item
            for place, each in enumerate(kind):
                item = builder.insert_value(item, uncounted(each, builder.extract_value(item, place)), place)
            return item

        return uncounted(value, arguments[0])

    return value(value), generate
