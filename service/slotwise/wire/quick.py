"""A well-formed slot in MessagePack, read in a fraction of the time that its model takes.

Every check is the model's own, applied a field at a time. Whatever fails one is left to the model, which
repairs it or says what is wrong.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, get_args

import msgspec
from pydantic import TypeAdapter

from slotwise.wire.arrays import Array, Packed, to_array, unpack
from slotwise.wire.base import Message
from slotwise.wire.radio import Channel
from slotwise.wire.slots import SlotRequest

_MOST_ID_BYTES = 2**13


def _is_array(model: type[Message], name: str) -> bool:
    return Array in get_args(model.model_fields[name].annotation)


def _check_of(model: type[Message], name: str) -> Callable[[Any], Any]:
    if _is_array(model, name):
        return lambda given: unpack(given) if type(given) is Packed else to_array(given)
    field = model.model_fields[name]
    kind: Any = Annotated[field.annotation, *field.metadata, None]
    return TypeAdapter(kind, config={"strict": True, "allow_inf_nan": False}).validator.validate_python


class _Reader:
    """For one model. `special` has, for some of its fields, the type to decode and the check."""

    def __init__(self, model: type[Message], **special: tuple[Any, Callable[[Any], Any]]) -> None:
        self._model, self._checks, fields = model, [], list[Any]()
        for name, field in model.model_fields.items():
            usual = Packed | list[Any] | None if _is_array(model, name) else Any
            kind, check = special.get(name) or (usual, _check_of(model, name))
            fields.append((name, kind) if field.is_required() else (name, kind, field.default))
            self._checks.append((name, check, field.is_required()))
        self.struct = msgspec.defstruct(
            model.__name__, fields, kw_only=True, forbid_unknown_fields=True, gc=False
        )

    def read(self, decoded: msgspec.Struct) -> Any:
        values = msgspec.structs.asdict(decoded)
        for name, check, required in self._checks:
            if required or values[name] is not None:
                values[name] = check(values[name])
        return self._model.unchecked(values)


_check_ids = _check_of(SlotRequest, "users")


@lru_cache(maxsize=256)  # Most slots name the same users as the slot before.
def _known_ids(encoded: bytes) -> Any:
    return _check_ids(msgspec.msgpack.decode(encoded))


def _ids(encoded: msgspec.Raw) -> Any:
    if len(encoded) > _MOST_ID_BYTES:
        raise ValueError("the users are to be counted first")
    return _known_ids(bytes(encoded))


_channel = _Reader(Channel)
_slot = _Reader(
    SlotRequest,
    users=(msgspec.Raw, _ids),
    channel=(_channel.struct, lambda decoded: _channel.read(decoded)._exactly_one()),
)
_decode = msgspec.msgpack.Decoder(_slot.struct).decode


def read_slot(data: bytes) -> SlotRequest | None:
    """None unless it is well formed. Its `users` are shared with other requests, and must not be changed."""
    try:
        request: SlotRequest = _slot.read(_decode(data))
    except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
        return None
    return request
