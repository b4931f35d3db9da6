"""Cheap calls into compiled code. A box is a tuple of arrays that is unpacked once, as each would cost 0.2 µs."""

from collections.abc import Callable
from typing import Any

from numba import typeof, types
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


def bound(function: Any, *arguments: Any) -> Callable[..., Any]:
    """The compiled function for arguments like these, which saves the 2 µs of looking at each call's types.

    So it is for the caller to keep to them: to the same kind of box, and to contiguous arrays of the same rank.
    """
    signature = tuple(map(typeof, arguments))
    if signature not in function.signatures:  # `compile` would wait for any other thread that compiles.
        function.compile(signature)
    entry: Callable[..., Any] = function.get_overload(signature)
    return entry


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
